link_for_peers(bench_auto)
if(STIFFRK_BUILD_TESTS AND NOT STIFFRK_LEGACY_DEFINITIONS)
  add_test(NAME bench.auto COMMAND bench_auto --only hires --effort quick $<TARGET_FILE:stiffrk>)
endif()
