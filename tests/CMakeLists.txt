# Every *_test.cpp under tests/ goes into one GoogleTest program, which sees the library's internals.
# Helpers are in tests/support/. Tests of other kinds are defined in tests/*.cmake.

find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)
include(GoogleTest)

set(STIFFRK_TEST_GLOB "*_test.cpp" CACHE STRING "Patterns of the files in tests/ that make up stiffrk_tests")
file(GLOB_RECURSE test_sources CONFIGURE_DEPENDS ${STIFFRK_TEST_GLOB})
if(test_sources)
  file(GLOB support_sources CONFIGURE_DEPENDS support/*.cpp)
  add_executable(stiffrk_tests ${test_sources} ${support_sources})
  target_include_directories(stiffrk_tests PRIVATE .)
  stiffrk_precompile(stiffrk_tests functional random thread gmock/gmock.h)
  # The tests spend their time in the library; optimising them further only slows the build.
  target_compile_options(stiffrk_tests PRIVATE $<$<CONFIG:Release>:-O1>)
  target_compile_definitions(stiffrk_tests PRIVATE STIFFRK_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
  target_link_libraries(stiffrk_tests PRIVATE
    stiffrk_objects stiffrk_entries stiffrk_testproblems GTest::gmock GTest::gtest_main rapidcheck)
  # A portable build does not know the size of the memory, and leaves no counters of SDIRK4 in /STAT/.
  set(filter "")
  if(STIFFRK_PORTABLE)
    string(JOIN : unfit Memory.* ApiProblems.LegacyMethodsGiveTheLegacyCounters
      Traps.TheCatalogueThroughTheLegacyDoor LegacyOrder.IsThatOfEachMethodAndItsDenseOutput
      LegacyResults.MatchTheFortranCodes/sdirk4 LegacyContract.GoesOnFromWhatTheLastCallLeft/sdirk4
      LegacyContract.ReturnsTheStepTakenAfterASingleStep/sdirk4)
    set(filter TEST_FILTER -${unfit})
  endif()
  gtest_discover_tests(stiffrk_tests ${filter} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES
    PROPERTIES TIMEOUT 300)
endif()

add_test(NAME exported_symbols
  COMMAND ${CMAKE_COMMAND} -DNM=${CMAKE_NM} -DLIBRARY=$<TARGET_FILE:stiffrk>
    -DNO_UNDERSCORE=${STIFFRK_NO_UNDERSCORE} -P ${PROJECT_SOURCE_DIR}/cmake/check_symbols.cmake)

file(GLOB test_scripts CONFIGURE_DEPENDS *.cmake)
foreach(script IN LISTS test_scripts)
  include(${script})
endforeach()
