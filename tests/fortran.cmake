if(NOT TARGET stiffrk_fortran)
  return()
endif()

# Makes a test PREFIX.NAME of each program in bindings/fortran, with the given build of the module.
function(stiffrk_fortran_tests prefix library)
  file(GLOB programs CONFIGURE_DEPENDS bindings/fortran/*.f90)
  set(modules ${CMAKE_CURRENT_BINARY_DIR}/${prefix}_checks_modules)
  add_library(${prefix}_checks STATIC bindings/fortran/support/checks.f90)
  set_target_properties(${prefix}_checks PROPERTIES Fortran_MODULE_DIRECTORY ${modules})
  target_include_directories(${prefix}_checks INTERFACE ${modules})
  target_link_libraries(${prefix}_checks PUBLIC ${library})
  foreach(program IN LISTS programs)
    get_filename_component(name ${program} NAME_WE)
    set(target ${prefix}_${name}_test)
    add_executable(${target} ${program})
    set_target_properties(${target} PROPERTIES Fortran_MODULE_DIRECTORY ${target}_modules)
    target_link_libraries(${target} PRIVATE ${prefix}_checks)
    add_test(NAME ${prefix}.${name} COMMAND ${target})
  endforeach()
endfunction()

stiffrk_fortran_tests(fortran stiffrk_fortran)

if(CMAKE_Fortran_COMPILER_ID STREQUAL GNU AND NOT CMAKE_CROSSCOMPILING)
  # The module and its callers once more, as in a Debug build: optimisation hides reads of absent arguments.
  get_target_property(sources stiffrk_fortran SOURCES)
  get_target_property(options stiffrk_fortran COMPILE_OPTIONS)
  set(modules ${CMAKE_CURRENT_BINARY_DIR}/checked_modules)
  add_library(fortran_checked STATIC ${sources})
  set_target_properties(fortran_checked PROPERTIES Fortran_MODULE_DIRECTORY ${modules})
  target_include_directories(fortran_checked INTERFACE ${modules})
  # A temporary array is no fault, and that check only prints warnings.
  target_compile_options(fortran_checked PRIVATE ${options} PUBLIC -O0 -g -fcheck=all,no-array-temps)
  target_link_libraries(fortran_checked PUBLIC stiffrk)
  stiffrk_fortran_tests(fortran_checked fortran_checked)

  foreach(target fortran_strings_test fortran_checked_strings_test)
    target_compile_options(${target} PRIVATE -fopenmp)
    target_link_options(${target} PRIVATE -fopenmp)
  endforeach()

  find_package(Python3 REQUIRED COMPONENTS Interpreter)
  add_test(NAME fortran.headers
    COMMAND Python3::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/bindings/fortran/headers.py
      ${CMAKE_Fortran_COMPILER} $<TARGET_PROPERTY:stiffrk_fortran,Fortran_MODULE_DIRECTORY>)

  # Nothing in the module, and no call of it, may need a static variable that can change.
  add_test(NAME fortran.statics
    COMMAND ${CMAKE_NM} $<TARGET_FILE:stiffrk_fortran> $<TARGET_OBJECTS:fortran_strings_test>)
  set_tests_properties(fortran.statics PROPERTIES FAIL_REGULAR_EXPRESSION " b [a-z]")
endif()
