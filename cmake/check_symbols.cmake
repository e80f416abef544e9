# Compares the symbols that LIBRARY exports with the lists in capi/*.symbols.
#   cmake -DNM=nm -DLIBRARY=libstiffrk.so [-DNO_UNDERSCORE=ON] -P check_symbols.cmake

file(GLOB lists ${CMAKE_CURRENT_LIST_DIR}/../capi/*.symbols)
foreach(list IN LISTS lists)
  file(STRINGS ${list} names REGEX "^[A-Za-z_]")
  list(APPEND pinned ${names})
endforeach()
if(NO_UNDERSCORE)
  list(TRANSFORM pinned REPLACE "_$" "")
  list(TRANSFORM pinned REPLACE "^stat$" "stat_")  # stat belongs to the C library
endif()

execute_process(COMMAND ${NM} --dynamic --defined-only --format=posix ${LIBRARY}
  OUTPUT_VARIABLE table COMMAND_ERROR_IS_FATAL ANY)
string(REGEX REPLACE "[ @][^\n]*\n" ";" exported "${table}")
list(FILTER exported EXCLUDE REGEX "^(__odr_asan.*|STIFFRK)?$")

set(missing ${pinned})
list(REMOVE_ITEM missing ${exported})
list(REMOVE_ITEM exported ${pinned})
if(missing OR exported)
  message(FATAL_ERROR "Listed but not exported: ${missing}\nExported but not listed: ${exported}")
endif()
