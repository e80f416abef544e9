// Compares a Jacobian with differences of f.
#pragma once

#include "jacobian/extrapolation.hpp"
#include "problem/problem.hpp"

namespace stiffrk {

/// Sets `product` to J v, and compares that with the derivative which was `found` along v. `excess` is by how
/// much they differ beyond the doubt of the derivative, and this share of the terms of J v.
void compare_product(const MatrixView& jacobian, const double* v, const Extrapolation& found, double share,
                     double* product, double* excess);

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

/// With a J that is far too large, every step loses up to a tolerance, and passes all tests. Gives a row in
/// which J v is far above the change of f on both sides of y, and above M v / h, for an irregular v. The
/// error is 0 if there is none. Throws std::bad_alloc.
Discrepancy find_overstated_row(System& system, double t, const double* y, const MatrixView& jacobian,
                                const MatrixView& mass, const Tolerances& tolerances, double h);

}  // namespace stiffrk
