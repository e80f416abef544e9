link_internals(bench_eliminations)
if(STIFFRK_BUILD_TESTS)
  add_test(NAME bench.eliminations COMMAND bench_eliminations --only radau5/nonlocal-17)
endif()
