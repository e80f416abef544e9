# The seeded campaign. scripts/campaign runs all of it, and the test a part.
file(GLOB campaign_sources CONFIGURE_DEPENDS *.cpp)
add_executable(campaign ${campaign_sources})
target_include_directories(campaign PRIVATE ${PROJECT_SOURCE_DIR})
target_compile_options(campaign PRIVATE $<$<CONFIG:Release>:-O2>)
target_link_libraries(campaign PRIVATE stiffrk Threads::Threads)
add_test(NAME campaign COMMAND campaign --groups 1)
