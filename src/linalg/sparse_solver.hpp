// Factor and solve for a Jacobian in compressed columns.
#pragma once

#include "linalg/linear_solver.hpp"

namespace stiffrk {

#ifdef STIFFRK_WITH_KLU
inline constexpr bool kHaveSparseSolver = true;
#else
inline constexpr bool kHaveSparseSolver = false;
#endif

/// Needs kHaveSparseSolver. The patterns are fixed for the solver's life. KLU allocates when it chooses
/// pivots, so unlike other solvers this one may throw std::bad_alloc from `factor`.
std::unique_ptr<LinearSolver> make_sparse_solver(const Pencil& pencil, const LinearOptions& options);

}  // namespace stiffrk
