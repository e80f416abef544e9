// The noise floor: the part of a correction or an error that no step size reduces.
//
// An algebraic variable can hold such errors: rounding, a jump, an inconsistent start. A
// stiff variable looks the same through (gamma / h M - J)^-1, but its error is real. So the two are told
// apart by M: what M maps to zero is algebraic, and the rest counts.
#pragma once

#include <utility>
#include <vector>

#include "step/work.hpp"

namespace stiffrk {

/// An error that is still there when h has fallen to this share of the recent steps comes from a jump.
inline constexpr double kFutileShare = 1e-6;
/// A variable of undeclared index 2 can jump too, but there Newton's iteration breaks down long before. So if
/// it fails within an attempt that was followed by so many rejections, the error is futile, and h leaps back
/// once to this share of that attempt.
inline constexpr int kFutileRejections = 4;
inline constexpr double kShareAfterBreakdown = 0.01;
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
    // See kFutileRejections.
    double h_of_leap = 0;
    double leap_until = 0;
    bool broke_down = false;  ///< from this point

    void prepare_leap(const State& state) {
        h_of_leap = kShareAfterBreakdown * state.h_failed;
        leap_until = state.t + state.direction * state.h_failed;
    }
    /// Follows a failed iteration in a DAE.
    void leap(State& state) {
        const double left = (leap_until - state.t) * state.direction;
        if (!(std::abs(state.h) < h_of_leap && left > 0)) return;
        state.h = state.direction * std::min(std::exchange(h_of_leap, 0), left);
        broke_down = true;
    }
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
