if(NOT TARGET stiffrk_fortran)
  return()
endif()

foreach(name module ensemble diode strings algebra derivatives)
  add_executable(fortran_${name}_test bindings/fortran/${name}.f90)
  target_link_libraries(fortran_${name}_test PRIVATE stiffrk_fortran)
  add_test(NAME fortran.${name} COMMAND fortran_${name}_test)
endforeach()

if(CMAKE_Fortran_COMPILER_ID STREQUAL GNU AND NOT CMAKE_CROSSCOMPILING)
  target_compile_options(fortran_strings_test PRIVATE -fopenmp)
  target_link_options(fortran_strings_test PRIVATE -fopenmp)

  find_package(Python3 REQUIRED COMPONENTS Interpreter)
  add_test(NAME fortran.headers
    COMMAND Python3::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/bindings/fortran/headers.py
      ${CMAKE_Fortran_COMPILER} $<TARGET_PROPERTY:stiffrk_fortran,Fortran_MODULE_DIRECTORY>)

  # Nothing in the module, and no call of it, may need a static variable that can change.
  add_test(NAME fortran.statics
    COMMAND ${CMAKE_NM} $<TARGET_FILE:stiffrk_fortran> $<TARGET_OBJECTS:fortran_strings_test>)
  set_tests_properties(fortran.statics PROPERTIES FAIL_REGULAR_EXPRESSION " b [a-z]")
endif()
