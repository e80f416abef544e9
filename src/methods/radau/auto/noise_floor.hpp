// The noise floor: the part of a correction or an error that no step size reduces.
//
// An algebraic variable can hold such errors: rounding, a jump, an inconsistent start. A
// stiff variable looks the same through (gamma / h M - J)^-1, but its error is real. So the two are told
// apart by M: what M maps to zero is algebraic, and the rest counts.
#pragma once

#include <utility>

#include "step/work.hpp"

namespace stiffrk {

/// An error that is still there when h has fallen to this share of the recent steps comes from a jump.
inline constexpr double kFutileShare = 1e-6;
/// A variable of undeclared index 2 can jump too, but there Newton's iteration breaks down long before. So if
/// it fails within an attempt that was followed by so many rejections, the error is futile, and h leaps back
/// once to this share of that attempt.
inline constexpr int kFutileRejections = 4;
inline constexpr double kShareAfterBreakdown = 0.01;
/// The longest recent step, and the level of a stall, fade by this factor with each step.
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
    double stall = 0;       ///< below which Newton's corrections have lately been noise
    double usual_step = 0;  ///< the longest recent step
    // See kFutileRejections.
    double h_of_leap = 0;
    double leap_until = 0;
    bool broke_down = false;  ///< from this point

    /// Whether every estimate is partly noise.
    bool is_near() const { return rounding > 1e-5; }

    void note_step(double size) {
        usual_step = std::max(kUsualStepFading * usual_step, size);
        stall = stall > rounding ? kUsualStepFading * stall : 0;
    }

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

/// The mean square of M e, with each row in units of the tolerances that it spans. Overwrites two vectors.
inline double differential_square(const Work& work, const double* error, double* room) {
    double* const products = room;
    double* const tolerances = room + work.stride;
    std::fill_n(room, 2 * work.stride, 0.0);
    work.problem.pencil.mass.for_each_entry([&](Index i, Index j, double m) {
        if (m == 0) return;
        products[i] += m * error[j];
        tolerances[i] += std::abs(m) / work.weights[j];
    });
    double sum = 0;
    for (Index i = 0; i < work.n; ++i) {
        const double share = tolerances[i] > 0 ? products[i] / tolerances[i] : 0;
        sum += share * share;
    }
    return sum * work.per_n;
}

}  // namespace stiffrk
