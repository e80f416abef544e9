if(NOT TARGET stiffrk_fortran)
  return()
endif()

add_executable(fortran_module_test fortran_module.f90)
target_link_libraries(fortran_module_test PRIVATE stiffrk_fortran)
add_test(NAME fortran.module COMMAND fortran_module_test)

if(CMAKE_Fortran_COMPILER_ID STREQUAL GNU)
  find_package(Python3 REQUIRED COMPONENTS Interpreter)
  add_test(NAME fortran.headers
    COMMAND Python3::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/fortran_headers.py
      ${CMAKE_Fortran_COMPILER} $<TARGET_PROPERTY:stiffrk_fortran,Fortran_MODULE_DIRECTORY>)
endif()
