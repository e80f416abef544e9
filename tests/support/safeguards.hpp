// Switches the safeguards of `auto` off, so that a test can show what each is for.
#pragma once

#include "../../capi/solver.hpp"
#include "support/solving.hpp"

namespace stiffrk::tests {

inline void switch_off(stiffrk_solver* solver, Safeguard safeguard) {
    solver->config.safeguards_off |= 1U << static_cast<unsigned>(safeguard);
}

}  // namespace stiffrk::tests
