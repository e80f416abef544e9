# The seeded campaigns: one of plain solves, and one of the features. The tests run a part of each.
file(GLOB shared_sources CONFIGURE_DEPENDS *.cpp)
list(FILTER shared_sources EXCLUDE REGEX "/(main|trial)\\.cpp$")
add_library(campaign_shared OBJECT ${shared_sources})
target_include_directories(campaign_shared PUBLIC ${PROJECT_SOURCE_DIR})
target_compile_options(campaign_shared PUBLIC $<$<CONFIG:Release>:-O2>)

add_executable(campaign main.cpp trial.cpp)
target_link_libraries(campaign PRIVATE campaign_shared stiffrk Threads::Threads)
add_test(NAME campaign COMMAND campaign --groups 1 --solvers "auto|costly|gmres|matrix-free|varying-mass|implicit")
# The lanes take no samples between their stages, and can miss a first pulse in the two families of hydrology.
set(circuits "peak detector|rectifier|diode ladder|voltage doubler|bipolar inverters|MOS inverters|inrush|Jiles-Atherton")
set(reactions "voltammetry|electrode|ignition|flame|Hill cascade|enzymes|titration|Gompertz")
set(machines "contact|friction|tanks|valve|rate limiter|servo drive|thermostat|stick-slip|LuGre")
set(bodies "infusions|target binding|squid axon")
add_test(NAME campaign.lanes
  COMMAND campaign --groups 1 --solvers lanes --only "^(${circuits}|${reactions}|${machines}|${bodies})$")

file(GLOB feature_sources CONFIGURE_DEPENDS features/*.cpp)
add_executable(feature_campaign ${feature_sources})
target_link_libraries(feature_campaign PRIVATE campaign_shared stiffrk)
add_test(NAME feature_campaign COMMAND feature_campaign --scenarios 2)
# Differences would straddle the jump of f from which this run goes on.
add_test(NAME feature_campaign.jump_in_a_dae COMMAND feature_campaign --seed 10 --case 11035)
# Single cases, each named for what it needs.
function(add_feature_case name seed case)
  add_test(NAME feature_campaign.${name} COMMAND feature_campaign --seed ${seed} --case ${case})
  set_tests_properties(feature_campaign.${name} PROPERTIES PASS_REGULAR_EXPRESSION "(^|\n)right ")
endfunction()
add_feature_case(narrower_products 13 13095)
add_feature_case(algebraic_jump_in_time 17 6025)
add_feature_case(polished_iteration 14 4115)
add_feature_case(users_product 15 17018)
add_feature_case(steep_valve 13 17141)
add_feature_case(peak_of_an_impact 1 9117)
add_feature_case(stairs_in_time 17 9104)
add_feature_case(slope_before_a_jump 17 21)
add_test(NAME feature_campaign.refused_jump COMMAND feature_campaign --seed 18 --case 10024)
set_tests_properties(feature_campaign.refused_jump PROPERTIES PASS_REGULAR_EXPRESSION "refused .*Store the Jacobian")
