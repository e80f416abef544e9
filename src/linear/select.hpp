// The one place where a linear solver is chosen.
#pragma once

#include <optional>

#include "linear/core/solver.hpp"

namespace stiffrk {

/// "auto", "lapack", "klu" or "gmres", in any case.
std::optional<LinearLibrary> linear_library_named(const char* name);

/// A sparse J needs kHaveSparseSolver. Throws std::bad_alloc, which is
/// TooLarge where the factors could never fit.
std::unique_ptr<LinearSolver> make_linear_solver(const Pencil& pencil, const LinearOptions& options);

}  // namespace stiffrk
