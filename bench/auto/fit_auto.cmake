# The sources that read the constants are compiled again, with variables in their place.
link_internals(bench_fit_auto)
foreach(name planner policy)
  target_sources(bench_fit_auto PRIVATE ${PROJECT_SOURCE_DIR}/src/methods/radau/auto/${name}.cpp)
endforeach()
target_compile_definitions(bench_fit_auto PRIVATE "STIFFRK_FITTED=inline double")
if(STIFFRK_BUILD_TESTS)
  add_test(NAME bench.fit_auto COMMAND bench_fit_auto --rounds 1 --only kTrendWeight)
endif()
