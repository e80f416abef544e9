// J and df/dt enter the result of a linearly implicit step, and no iteration corrects them. So df/dt is
// differenced with care, and what the user gives is compared with f as the run goes.
#pragma once

#include "methods/rosenbrock/step.hpp"

namespace stiffrk {

/// Sets the step's df/dt by differences that suit the h of this attempt: one call of f if it is zero, else
/// two.
Setback difference_in_time(const Work& work, const State& state, RosenbrockStep& step);

/// Looks at the first steps, then at ever fewer, and at each step after a doubt.
struct DerivativeCheck {
    static constexpr Index kVectors = 4;

    int64_t due = 0;  ///< the number of accepted steps at which it looks next
    int doubts = 0;   ///< at consecutive steps
};

/// For an attempt that has passed the error test. Gives Setback::wrong_jacobian, with State::culprit, once
/// the derivatives have spoilt several steps in a row.
Setback check_derivatives(const Work& work, State& state, RosenbrockStep& step, DerivativeCheck& check,
                          double* room);

}  // namespace stiffrk
