if(NOT TARGET stiffrk_fortran)
  return()
endif()

foreach(name module ensemble diode)
  add_executable(fortran_${name}_test fortran_${name}.f90)
  target_link_libraries(fortran_${name}_test PRIVATE stiffrk_fortran)
  add_test(NAME fortran.${name} COMMAND fortran_${name}_test)
endforeach()

if(CMAKE_Fortran_COMPILER_ID STREQUAL GNU)
  find_package(Python3 REQUIRED COMPONENTS Interpreter)
  add_test(NAME fortran.headers
    COMMAND Python3::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/fortran_headers.py
      ${CMAKE_Fortran_COMPILER} $<TARGET_PROPERTY:stiffrk_fortran,Fortran_MODULE_DIRECTORY>)
endif()
