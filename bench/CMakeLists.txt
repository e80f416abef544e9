# Each FOLDER/NAME.cpp becomes the program bench_NAME. FOLDER/NAME.cmake, if there is one, adds what else it needs.

# Lets a program see the library's internals.
function(link_internals target)
  set_target_properties(${target} PROPERTIES
    LINK_LIBRARIES "stiffrk_static;stiffrk_testproblems;LAPACK::LAPACK;Threads::Threads")
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/src ${PROJECT_SOURCE_DIR})
  target_compile_definitions(${target} PRIVATE $<TARGET_PROPERTY:stiffrk_objects,INTERFACE_COMPILE_DEFINITIONS>)
endfunction()

# For a program that loads peers. Linked statically, our RADAU5, DEC and SOL stay out of their sight.
function(link_for_peers target)
  set_target_properties(${target} PROPERTIES LINK_LIBRARIES "stiffrk_static;stiffrk_testproblems;${CMAKE_DL_LIBS}")
  target_compile_definitions(${target} PRIVATE
    STIFFRK_CVODE="/usr/lib/${CMAKE_LIBRARY_ARCHITECTURE}/libsundials_cvode.so")
  if(STIFFRK_LEGACY_DEFINITIONS)  # the peers have the usual ABI
    set_target_properties(${target} PROPERTIES EXCLUDE_FROM_ALL ON)
  endif()
endfunction()

file(GLOB benchmarks CONFIGURE_DEPENDS */*.cpp)
foreach(source IN LISTS benchmarks)
  cmake_path(GET source STEM name)
  add_executable(bench_${name} ${source})
  target_link_libraries(bench_${name} PRIVATE stiffrk stiffrk_testproblems)
  cmake_path(REPLACE_EXTENSION source .cmake OUTPUT_VARIABLE extras)
  include(${extras} OPTIONAL)
endforeach()
