# Linked statically, our RADAU5, DEC and SOL stay out of sight of the peers, which have their own.
set_target_properties(bench_auto PROPERTIES LINK_LIBRARIES "stiffrk_static;stiffrk_testproblems;${CMAKE_DL_LIBS}")
target_compile_definitions(bench_auto PRIVATE
  STIFFRK_CVODE="/usr/lib/${CMAKE_LIBRARY_ARCHITECTURE}/libsundials_cvode.so")
if(STIFFRK_LEGACY_DEFINITIONS)  # the peers have the usual ABI
  set_target_properties(bench_auto PROPERTIES EXCLUDE_FROM_ALL ON)
elseif(STIFFRK_BUILD_TESTS)
  add_test(NAME bench.auto COMMAND bench_auto --only hires --effort quick $<TARGET_FILE:stiffrk>)
endif()
