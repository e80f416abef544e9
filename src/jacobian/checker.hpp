// Compares a Jacobian with differences of f.
#pragma once

#include "jacobian/differences.hpp"

namespace stiffrk {

/// The entry on which the two disagree most.
struct Discrepancy {
    int code = 0;  ///< from f, if it failed; nothing else is then valid
    bool f_is_finite = true;
    Index row = 0;
    Index column = 0;
    double error = 0;  ///< relative, less what the differences cannot resolve
    double given = 0;
    double estimate = 0;
    bool stored = true;  ///< the entry lies inside the band or the pattern
};

/// Looks at all n^2 entries, or with `structure_only` at those that the matrix does not store.
/// Throws std::bad_alloc.
Discrepancy compare_jacobian(System& system, double t, const double* y, const MatrixView& jacobian,
                             const Tolerances& tolerances, bool structure_only);

}  // namespace stiffrk
