# The build options, and the compiler settings that all of the project's targets share.

option(STIFFRK_WITH_KLU "Sparse Jacobians through SuiteSparse's KLU" ON)
option(STIFFRK_WITH_OPENMP "Threads through OpenMP" ON)
option(STIFFRK_WITH_XBYAK "Native code through Xbyak, on x86-64 and if its header is found" ON)
option(STIFFRK_PORTABLE "Standard C++ in place of every call of the operating system" OFF)
option(STIFFRK_INT64 "The legacy routines take 64-bit INTEGERs" OFF)
option(STIFFRK_NO_UNDERSCORE "The legacy routines' symbols have no trailing underscore" OFF)
option(STIFFRK_BUILD_BENCHMARKS "Build the programs in bench/" OFF)
option(STIFFRK_WERROR "Treat compiler warnings as errors" OFF)
set(STIFFRK_SANITIZE "" CACHE STRING "Value of -fsanitize=, such as address,undefined or thread")

# A parent project's BUILD_TESTING is about its own tests, so ours stay out of its build.
set(STIFFRK_BUILD_TESTS OFF)
if(PROJECT_IS_TOP_LEVEL AND NOT SKBUILD)
  option(BUILD_TESTING "Build the tests and the examples" ON)
  set(STIFFRK_BUILD_TESTS ${BUILD_TESTING})
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
endif()

set(have_fortran OFF)
if(NOT SKBUILD)
  include(CheckLanguage)
  check_language(Fortran)
  if(CMAKE_Fortran_COMPILER)
    set(have_fortran ON)
  endif()
endif()
option(STIFFRK_BUILD_FORTRAN "Build the Fortran module" ${have_fortran})

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)

# Precompiles the standard headers, and any that are named, for a target. Parsing them is a third of the build.
function(stiffrk_precompile target)
  foreach(header algorithm array atomic bit cmath complex memory numeric optional span string vector ${ARGN})
    target_precompile_headers(${target} PRIVATE "$<$<COMPILE_LANGUAGE:CXX>:<${header}$<ANGLE-R>>")
  endforeach()
endfunction()

add_compile_options("$<$<COMPILE_LANGUAGE:C,CXX>:-Wall;-Wextra>")
if(STIFFRK_WERROR)
  add_compile_options(-Werror)
endif()
if(STIFFRK_SANITIZE)
  add_compile_options(-fsanitize=${STIFFRK_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${STIFFRK_SANITIZE})
endif()
