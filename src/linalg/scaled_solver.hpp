// Puts lambda M - J into the units of the tolerances before it is factored.
#pragma once

#include "linalg/linear_solver.hpp"

namespace stiffrk {

using MakeSolver = std::unique_ptr<LinearSolver> (*)(const Pencil&, const LinearOptions&);

/// Solves with the lower right blocks of the pencil through a solver from `make`, which gets them rescaled by
/// LinearOptions::units. Throws std::bad_alloc.
std::unique_ptr<LinearSolver> make_scaled_solver(const Pencil& pencil, const LinearOptions& options,
                                                 MakeSolver make);

}  // namespace stiffrk
