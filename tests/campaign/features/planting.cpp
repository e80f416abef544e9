#include "planting.hpp"

namespace stiffrk::campaign {
namespace {

bool shift_state(const Scenario& scenario, Result& result) {
    for (Vector& y : result.outputs) y.back() += 0.1 * scenario.sizes.back();
    return !result.outputs.empty();
}

bool delay_event(const Scenario& scenario, Result& result) {
    if (result.events.empty()) return false;
    result.events.back().t += 0.05 * scenario.family->t_end;
    return true;
}

bool lose_event(const Scenario& /*scenario*/, Result& result) {
    if (result.events.empty()) return false;
    result.events.pop_back();
    return true;
}

bool spoil_sensitivities(const Scenario& /*scenario*/, Result& result) {
    if (result.sensitivities.empty() || result.outputs.empty()) return false;
    for (Vector& column : result.sensitivities.back()) column.front() = NAN;
    return true;
}

bool scale_sensitivities(const Scenario& /*scenario*/, Result& result) {
    for (auto& column : result.sensitivities)
        for (Vector& output : column)
            for (double& value : output) value *= 1.02;
    return !result.sensitivities.empty();
}

bool shift_event_sensitivities(const Scenario& scenario, Result& result) {
    if (result.event_sensitivities.empty() || result.events.empty()) return false;
    double& of_time = result.event_sensitivities[0].back().back();
    of_time += std::abs(of_time) + 0.1 * scenario.family->t_end;
    return true;
}

}  // namespace

const std::vector<PlantedError>& planted_errors() {
    // The last goes unnoticed at loose tolerances, and where the columns have next to no effect.
    static const std::vector<PlantedError> errors{
        {"a component off by 10%", 0.99, shift_state},
        {"an event late by 5%", 1, delay_event},
        {"a lost event", 1, lose_event},
        {"a sensitivity of NaN", 0.99, spoil_sensitivities},
        {"a wrong derivative of an event's time", 0.95, shift_event_sensitivities},
        {"sensitivities off by 2%", 0.6, scale_sensitivities}};
    return errors;
}

}  // namespace stiffrk::campaign
