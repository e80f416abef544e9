// Tests with f alone that the error estimates mean something.
//
// They come through (lambda M - J)^-1 with the J of the step's start. Where the stiffness collapses within
// the step, as when a valve closes, that J holds y still and makes every estimate tiny. The right side r of a
// stage shows it. But a stiff equation has a large r at any accuracy, so equation i counts as settled if a
// move v of a few tolerances makes up for it:
//     |r_i| <= |lambda M v - (f(u + v) - f(u))|_i.
#pragma once

#include "methods/rosenbrock/step.hpp"

namespace stiffrk {

inline constexpr Index kResidualCheckVectors = 4;

/// For an attempt that has kept the f of each stage, and whose estimates have passed. Gives
/// Setback::error_test if an equation is not settled at the last stage or at the probe.
Setback check_residuals(const Work& work, State& state, RosenbrockStep& step, double* room);

}  // namespace stiffrk
