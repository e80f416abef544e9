# The library, the headers and the Fortran module against each release; and that a break of each kind is seen.
if(STIFFRK_NO_UNDERSCORE OR NOT CMAKE_Fortran_COMPILER_ID STREQUAL GNU)
  return()
endif()

find_package(Python3 REQUIRED COMPONENTS Interpreter)
foreach(name Releases Breaks)
  string(TOLOWER compatibility.${name} test)
  add_test(NAME ${test}
    COMMAND ${Python3_EXECUTABLE} -B ${CMAKE_CURRENT_SOURCE_DIR}/compatibility/check.py $<TARGET_FILE:stiffrk>
      ${CMAKE_READELF} ${CMAKE_C_COMPILER} ${CMAKE_Fortran_COMPILER} ${name})
endforeach()
