#pragma once

#include "step/stepper.hpp"

namespace stiffrk {

struct RosenbrockMethod;

// For both, the problem has no index above 1, and its linear solver is a direct one.

/// Takes the steps of RODAS, with the coefficients that Settings::coefficient_set names. State::dense is
/// followed by a further block, the y from which the step began.
std::unique_ptr<Stepper> make_rodas(const Problem& problem, const Settings& settings);
/// Holds the dense output to the tolerance too, and checks the user's derivatives. Without a method it is
/// the opening of `auto`, which fails as soon as the run turns rough or it doubts them.
std::unique_ptr<Stepper> make_rosenbrock(const Problem& problem, const Settings& settings,
                                         const RosenbrockMethod* method);

}  // namespace stiffrk
