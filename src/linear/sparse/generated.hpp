// The solvers that run an Elimination, for a sparse J beside M = I. They swap no rows. They allocate when
// they meet a new pattern, and so may throw std::bad_alloc from `accepts` and `factor` too.
#pragma once

#include "linear/core/backend.hpp"
#include "linear/sparse/elimination.hpp"

namespace stiffrk {

/// Unless its pattern is declared, J is in full storage.
std::unique_ptr<Backend> make_generated_backend(const Capacity& capacity,
                                                std::shared_ptr<const Elimination> declared);
/// For compressed columns, with another solver in reserve.
std::unique_ptr<LinearSolver> make_declared_solver(const Pencil& pencil, const LinearOptions& options,
                                                   std::shared_ptr<const Elimination> elimination,
                                                   SolverMaker reserve);

}  // namespace stiffrk
