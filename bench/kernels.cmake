# The program sees the library's internals. Its own code, which measures the peak, is compiled for this processor.
set_target_properties(bench_kernels PROPERTIES LINK_LIBRARIES "stiffrk_static;LAPACK::LAPACK;Threads::Threads")
target_include_directories(bench_kernels PRIVATE ${PROJECT_SOURCE_DIR}/src ${PROJECT_SOURCE_DIR})
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-march=native have_march_native)
target_compile_options(bench_kernels PRIVATE -ffp-contract=fast $<$<BOOL:${have_march_native}>:-march=native>)
if(STIFFRK_BUILD_TESTS)
  add_test(NAME bench.kernels COMMAND bench_kernels --part band 3)
endif()
