# The program loads libstiffrk as it does its peers. Linked in, our DEC and SOL would take the place of theirs.
set_target_properties(bench_legacy PROPERTIES
  LINK_LIBRARIES "stiffrk_testproblems;${CMAKE_DL_LIBS}" ENABLE_EXPORTS ON)
target_include_directories(bench_legacy PRIVATE ${PROJECT_SOURCE_DIR}/include)
target_compile_definitions(bench_legacy PRIVATE STIFFRK_LIBRARY="$<TARGET_FILE:stiffrk>")
add_dependencies(bench_legacy stiffrk)
if(STIFFRK_LEGACY_DEFINITIONS)  # the peers have the usual ABI
  set_target_properties(bench_legacy PROPERTIES EXCLUDE_FROM_ALL ON)
elseif(STIFFRK_BUILD_TESTS)
  add_test(NAME bench.legacy COMMAND bench_legacy --only radau5/hires $<TARGET_FILE:stiffrk>)
endif()
