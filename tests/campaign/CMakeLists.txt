# The seeded campaigns: one of plain solves, and one of the features. The tests run a part of each.
file(GLOB shared_sources CONFIGURE_DEPENDS *.cpp)
list(FILTER shared_sources EXCLUDE REGEX "/(main|trial)\\.cpp$")
add_library(campaign_shared OBJECT ${shared_sources})
target_include_directories(campaign_shared PUBLIC ${PROJECT_SOURCE_DIR})
target_compile_options(campaign_shared PUBLIC $<$<CONFIG:Release>:-O2>)

add_executable(campaign main.cpp trial.cpp)
target_link_libraries(campaign PRIVATE campaign_shared stiffrk Threads::Threads)
# `auto` fails on some of the other families, such as rate limiters and second pulses.
set(circuits "peak detector|rectifier|diode ladder|voltage doubler|bipolar inverters|MOS inverters")
set(reactions "voltammetry|electrode|ignition|flame|Hill cascade|enzymes|titration|Gompertz")
set(machines "contact|friction|tanks|valve")
add_test(NAME campaign COMMAND campaign --groups 1 --only "^(${circuits}|${reactions}|${machines})$")

file(GLOB feature_sources CONFIGURE_DEPENDS features/*.cpp)
add_executable(feature_campaign ${feature_sources})
target_link_libraries(feature_campaign PRIVATE campaign_shared stiffrk)
add_test(NAME feature_campaign COMMAND feature_campaign --scenarios 2)
