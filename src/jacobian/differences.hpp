// Jacobians by one-sided differences.
#pragma once

#include "jacobian/system.hpp"
#include "linalg/linear_solver.hpp"

namespace stiffrk {

/// Fills the full or band Jacobian of a pencil. Columns that share no row share a call of f.
class Differences {
  public:
    /// Throws std::bad_alloc.
    explicit Differences(const Pencil& pencil);

    /// Sets the increments of the legacy codes, sqrt(uround max(1e-5, |y_j|)).
    void use_legacy_increments(const double* y, double uround);
    /// One for each component, to be set before `evaluate`.
    double* increments() const { return increments_; }
    /// Returns the first code from f that is not zero. y is restored in any case.
    int evaluate(System& system, const JacobianPoint& point);

  private:
    int evaluate_block(System& system, const JacobianPoint& point, const MatrixView& block,
                       Index first_column);

    const Pencil& pencil_;
    VectorPool pool_;
    double* increments_;
    double* saved_;
    double* f_;
};

}  // namespace stiffrk
