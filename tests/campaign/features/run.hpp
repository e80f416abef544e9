// Runs a combination through the C API.
#pragma once

#include "combination.hpp"

namespace stiffrk::campaign {

/// What the library gave, in the family's units. Derivatives are times the size of their column.
struct Result {
    stiffrk_status status = STIFFRK_OK;
    std::string message;
    int64_t steps = 0;
    double t = 0;  ///< the last, with y
    Vector y;
    int terminal_cue = -1;
    bool went_negative = false;   ///< a declared component did, at an output
    bool mistook_a_stop = false;  ///< the handler was told of a wrong one, or of one that is to be ignored
    std::vector<Vector> outputs;
    std::vector<Occurrence> events;
    std::vector<std::vector<Vector>> sensitivities;  ///< for each column and each output
    std::vector<Vector> peaks;  ///< for each column and each component, over the ends of all steps
    /// For each column and each event: those of the components, and then that of its time.
    std::vector<std::vector<Vector>> event_sensitivities;
};

Result run_combination(const Scenario& scenario, const Combination& combination, const std::string& method,
                       int64_t max_steps);

}  // namespace stiffrk::campaign
