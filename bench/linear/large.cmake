link_for_peers(bench_large)
if(STIFFRK_BUILD_TESTS AND STIFFRK_WITH_KLU AND NOT STIFFRK_LEGACY_DEFINITIONS)
  add_test(NAME bench.large COMMAND bench_large ignition-6 front-13 ozone-8)
endif()
