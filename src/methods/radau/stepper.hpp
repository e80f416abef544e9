// The steppers of Radau IIA.
#pragma once

#include "step/stepper.hpp"

namespace stiffrk {

/// Takes the steps of RADAU5.
std::unique_ptr<Stepper> make_radau5(const Problem& problem, const Settings& settings);

/// Takes the steps of RADAU, with 1, 3, 5 or 7 stages. Settings::first_stages is at most `most`,
/// and state.order is 2 s - 1.
std::unique_ptr<Stepper> make_radau(const Problem& problem, const Settings& settings, int least = 3,
                                    int most = 7);

/// Variable-order Radau IIA that chooses order, Jacobian and factors by cost, and controls the error of the
/// dense output. It accepts a zero rtol or atol, and ignores the settings that tune the legacy controllers.
std::unique_ptr<Stepper> make_auto(const Problem& problem, const Settings& settings, int most = 7);

}  // namespace stiffrk
