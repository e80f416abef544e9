// Solves a scenario without the features that are on trial.
#pragma once

#include "scenario.hpp"

namespace stiffrk::campaign {

struct Solution {
    const char* flaw = nullptr;   ///< why the scenario is no fair test, if it is none
    std::vector<Vector> samples;  ///< at the times that the run reached
    std::vector<Occurrence> occurrences;
    Path path;  ///< with the samples, and both sides of each jump
    int64_t steps = 0;
};

/// Makes a plain run of `auto`, with the exact J, from each cue to the next, in the family's units. The plain
/// campaign holds such runs to an independent method. Crossings are found here, by bisection on the dense
/// output, and f keeps one branch throughout each run.
Solution solve_piecewise(const Scenario& scenario, double rtol, double max_step, const Vector& times);

}  // namespace stiffrk::campaign
