link_internals(bench_kernels)
# Its own code, which measures the peak, is compiled for this processor.
include(CheckCXXCompilerFlag)
check_cxx_compiler_flag(-march=native have_march_native)
target_compile_options(bench_kernels PRIVATE -ffp-contract=fast $<$<BOOL:${have_march_native}>:-march=native>)
if(STIFFRK_BUILD_TESTS)
  add_test(NAME bench.kernels COMMAND bench_kernels --part band 3)
endif()
