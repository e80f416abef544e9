#pragma once

#include "step/stepper.hpp"

namespace stiffrk {

/// Takes the steps of SDIRK4. The problem has no higher-order structure, and no index above 1.
std::unique_ptr<Stepper> make_sdirk4(const Problem& problem, const Settings& settings);

}  // namespace stiffrk
