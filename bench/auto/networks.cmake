link_for_peers(bench_networks)
if(STIFFRK_BUILD_TESTS AND NOT STIFFRK_LEGACY_DEFINITIONS)
  add_test(NAME bench.networks COMMAND bench_networks --only ^6$ --count 1 $<TARGET_FILE:stiffrk>)
endif()
