// Looks at the user's Jacobian, in a run whose Newton iteration keeps stagnating.
//
// With a J that is far too large, every step loses up to a tolerance, and passes all tests. The losses add
// up.
#pragma once

#include "driver/user_system.hpp"

namespace stiffrk {

/// A row in which J v is far above the change of f on both sides of y, and above M v / h, for an irregular v.
/// Otherwise -1, or -2 if a callback asks to stop. Throws std::bad_alloc.
Index find_overstated_row(const Config& config, UserSystem& system, double tau, const double* y, double h);

}  // namespace stiffrk
