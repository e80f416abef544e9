# The callbacks are compiled twice, since the options that a user gives them decide much of the speed.
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-march=native have_march_native)
foreach(variant 0 1)
  add_library(bench_chemistry${variant} OBJECT ensemble/chemistry/chemistry.cpp)
  target_include_directories(bench_chemistry${variant} PRIVATE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
  target_compile_definitions(bench_chemistry${variant} PRIVATE VARIANT=${variant})
  target_link_libraries(bench_ensemble PRIVATE bench_chemistry${variant})
endforeach()
target_compile_options(bench_chemistry0 PRIVATE -O2)
target_compile_options(bench_chemistry1 PRIVATE -O3 $<$<BOOL:${have_march_native}>:-march=native>)
target_link_libraries(bench_ensemble PRIVATE ${CMAKE_DL_LIBS})
if(STIFFRK_LEGACY_DEFINITIONS)  # the peers have the usual ABI
  set_target_properties(bench_ensemble PROPERTIES EXCLUDE_FROM_ALL ON)
elseif(STIFFRK_BUILD_TESTS AND NOT STIFFRK_SANITIZE)  # sanitizers refuse deep binding
  add_test(NAME bench.ensemble COMMAND bench_ensemble --fraction 0.001 --callbacks native $<TARGET_FILE:stiffrk>)
endif()
