// The noise floor: the part of a correction or an error that no step size reduces.
//
// An algebraic variable can hold such errors: rounding, a jump, an inconsistent start. A
// stiff variable looks the same through (gamma / h M - J)^-1, but its error is real. So the two are told
// apart by M: what M maps to zero is algebraic, and the rest counts.
#pragma once

#include <vector>

#include "step/work.hpp"

namespace stiffrk {

/// An error that is still there when h has fallen to this share of the recent steps comes from a jump.
inline constexpr double kFutileShare = 1e-6;
/// The longest recent step fades by this factor with each step.
inline constexpr double kUsualStepFading = 0.7;
/// Rounding errors in y are taken to reach the stages magnified by at most this.
inline constexpr double kLargestMagnification = 1e7;

/// The error, in tolerances and at least 1, that rounding can leave in an algebraic variable.
inline double algebraic_noise(double rounding) {
    return std::max(1.0, 0.1 * kLargestMagnification * rounding);
}

/// Sizes are in tolerances.
struct NoiseFloor {
    double rounding = 0;    ///< of y
    double stall = 0;       ///< the size at which Newton's corrections have lately stopped shrinking
    double usual_step = 0;  ///< the longest recent step
};

/// Room for `differential_square`.
struct DifferentialPart {
    /// Throws std::bad_alloc.
    explicit DifferentialPart(const Problem& problem)
        : products(problem.algebraic ? problem.pencil.size() : 0),
          tolerances(products.size()),
          is_higher(products.size()),
          is_constrained(products.size()) {}

    std::vector<double> products;
    std::vector<double> tolerances;
    std::vector<bool> is_higher;       ///< for each variable
    std::vector<bool> is_constrained;  ///< for each equation
};

/// The mean square of M e, with each row in units of the tolerances that it spans. Needs Problem::algebraic.
///
/// With variables of index 2 or 3, constraints also fix some that M does not annul. `projected` is then e
/// without that part, or null. It stands in for e in just the equations on which such a variable acts.
double differential_square(const Work& work, DifferentialPart& w, const double* error,
                           const double* projected);

}  // namespace stiffrk
