# Fortran 77 and C programs against the shared and the static library, and against the other two legacy ABIs.

# Adds the test caller.LIBRARY.NAME. `abi` holds its definitions; the rest are files in capi/legacy/callers/.
function(add_caller name library abi)
  set(target caller_${library}_${name})
  list(TRANSFORM ARGN PREPEND capi/legacy/callers/)
  add_executable(${target} ${ARGN})
  target_link_libraries(${target} PRIVATE ${library} m)
  target_compile_definitions(${target} PRIVATE ${abi})
  stiffrk_match_legacy_abi(${target} ${abi})
  set_target_properties(${target} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
  add_test(NAME caller.${library}.${name} COMMAND ${target})
endfunction()

function(add_callers library abi)
  set(sizes absent)
  # Without the underscore the block is /STAT_/, which the C callers cover. A portable build leaves it alone.
  if(NOT "STIFFRK_NO_UNDERSCORE" IN_LIST abi AND NOT STIFFRK_PORTABLE)
    list(APPEND sizes small large)
  endif()
  foreach(size IN LISTS sizes)
    add_caller(fortran_${size} ${library} "${abi}" solvers.f common_${size}.f)
  endforeach()
  add_caller(fortran_own_decsol ${library} "${abi}" solvers.f common_absent.f own_decsol.f)
  add_caller(fortran_own_rodas ${library} "${abi}" solvers.f common_absent.f own_rodas.f)
  add_caller(fortran_own_radau ${library} "${abi}" habits.f)
  if(NOT abi)
    add_caller(fortran_stat_routine ${library} "" solvers.f calls_stat.f)
    target_link_libraries(caller_${library}_fortran_stat_routine PRIVATE stat_routine)
  endif()
  add_caller(c ${library} "${abi}" solvers.c)
  if(STIFFRK_PORTABLE)
    return()
  endif()
  add_caller(c_common ${library} "${abi};STAT_LENGTH=7" solvers.c)
  add_caller(c_small ${library} "${abi};STAT_LENGTH=4" solvers.c)
  target_compile_options(caller_${library}_c_small PRIVATE $<$<C_COMPILER_ID:GNU>:-fno-toplevel-reorder>)
endfunction()

add_library(stat_routine STATIC capi/legacy/callers/stat_routine.f)
add_callers(stiffrk "${STIFFRK_LEGACY_DEFINITIONS}")
add_callers(stiffrk_static "${STIFFRK_LEGACY_DEFINITIONS}")

set(long_abi STIFFRK_INT64 ${STIFFRK_LEGACY_DEFINITIONS})
add_callers(stiffrk64 "${long_abi}")
add_caller(c stiffrk64_static "${long_abi}" solvers.c)
foreach(library stiffrk1989 stiffrk1989_static)
  add_caller(fortran ${library} "${STIFFRK_LEGACY_DEFINITIONS}" of_1989.f)
endforeach()
if(NOT STIFFRK_LEGACY_DEFINITIONS)
  # Each of these is linked with the wrong library, and is told which is right.
  add_caller(of_1989 stiffrk "" of_1989.f)
  set_tests_properties(caller.stiffrk.of_1989 PROPERTIES PASS_REGULAR_EXPRESSION "link -lstiffrk1989.*IDID +-1")
  add_caller(long stiffrk STIFFRK_INT64 fails.f)
  set_tests_properties(caller.stiffrk.long PROPERTIES PASS_REGULAR_EXPRESSION "link -lstiffrk64")
  add_caller(short stiffrk64 "" fails.f)
  set_tests_properties(caller.stiffrk64.short PROPERTIES PASS_REGULAR_EXPRESSION "link -lstiffrk in.*IDID +-1 +7")
endif()

# The ABI options reach only the entry points, so a library with one of them reuses all other objects.
foreach(abi STIFFRK_INT64 STIFFRK_NO_UNDERSCORE)
  string(TOLOWER ${abi} library)
  stiffrk_add_objects(${library}_objects ${STIFFRK_ENTRIES})
  target_compile_definitions(${library}_objects PRIVATE ${abi})
  target_compile_options(${library}_objects PRIVATE -O0)
  set_target_properties(${library}_objects PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
  stiffrk_add_library(${library} SHARED $<TARGET_OBJECTS:${library}_objects>
    $<TARGET_OBJECTS:stiffrk_objects>)
  add_callers(${library} ${abi})
endforeach()

add_test(NAME exported_symbols.no_underscore
  COMMAND ${CMAKE_COMMAND} -DNM=${CMAKE_NM} -DLIBRARY=$<TARGET_FILE:stiffrk_no_underscore> -DNO_UNDERSCORE=ON
    -P ${PROJECT_SOURCE_DIR}/cmake/check_symbols.cmake)
