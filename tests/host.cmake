# The library in a host that has small stacks, forks, unloads it, ends its threads, or has a LAPACK of its own.
# The sanitizers replace the very calls that are on trial, and a portable build makes none of them.
if(STIFFRK_SANITIZE OR STIFFRK_PORTABLE OR STIFFRK_NO_UNDERSCORE)
  return()
endif()

add_executable(guest platform/guest.c)
add_executable(guest_wide_lapack platform/guest.c platform/wide_lapack.c)
target_compile_definitions(guest_wide_lapack PRIVATE WIDE_LAPACK)
set_target_properties(guest_wide_lapack PROPERTIES ENABLE_EXPORTS ON)
foreach(target guest guest_wide_lapack)
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR}/include)
  target_compile_definitions(${target} PRIVATE ${STIFFRK_LEGACY_DEFINITIONS})
  target_link_libraries(${target} PRIVATE Threads::Threads ${CMAKE_DL_LIBS} m)
  add_dependencies(${target} stiffrk)
endforeach()

foreach(scene small_stack unload fork thread_exit own_stat wide_lapack)
  set(program guest)
  if(TARGET guest_${scene})
    set(program guest_${scene})
  endif()
  add_test(NAME host.${scene} COMMAND ${program} ${scene} $<TARGET_FILE:stiffrk>)
  set_tests_properties(host.${scene} PROPERTIES ENVIRONMENT OPENBLAS_NUM_THREADS=2 TIMEOUT 600)
endforeach()
# QEMU itself aborts when the child of a threaded process starts a thread.
set_tests_properties(host.fork PROPERTIES DISABLED ${CMAKE_CROSSCOMPILING})

if(CMAKE_CROSSCOMPILING)
  return()
endif()

if(STIFFRK_WITH_OPENMP)
  find_package(OpenMP REQUIRED COMPONENTS C)
  add_executable(guest_late platform/late_guest.c)
  target_include_directories(guest_late PRIVATE ${PROJECT_SOURCE_DIR}/include)
  target_link_libraries(guest_late PRIVATE OpenMP::OpenMP_C Threads::Threads ${CMAKE_DL_LIBS} m)
  add_dependencies(guest_late stiffrk)
  add_test(NAME host.load_after_fork COMMAND guest_late $<TARGET_FILE:stiffrk>)
endif()

# Debian's libopenblas64 has the usual names, so it captures the calls of the library as it is built.
find_library(STIFFRK_WIDE_OPENBLAS libopenblas64.so.0)
find_package(Python3 REQUIRED COMPONENTS Interpreter)
add_executable(guest_lapack_calls platform/lapack_calls.c)
target_link_libraries(guest_lapack_calls PRIVATE stiffrk m)
add_test(NAME host.wide_openblas
  COMMAND Python3::Interpreter ${CMAKE_CURRENT_SOURCE_DIR}/platform/wide_openblas.py ${CMAKE_C_COMPILER} ${CMAKE_NM}
    ${STIFFRK_WIDE_OPENBLAS} $<TARGET_FILE:stiffrk> $<TARGET_FILE:guest_lapack_calls>)
if(NOT STIFFRK_WIDE_OPENBLAS OR BLA_STATIC)
  set_tests_properties(host.wide_openblas PROPERTIES DISABLED ON)
endif()
