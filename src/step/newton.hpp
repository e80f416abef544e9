// When to stop the simplified Newton iteration [HW, IV.8, "Stopping Criterion"].
#pragma once

#include <algorithm>
#include <bit>
#include <cmath>

#include "step/problem.hpp"

namespace stiffrk {

/// If corrections shrink by theta < 1 per pass, those yet to come form a geometric series:
///     ||W - W*|| <= eta ||dW||,   eta = theta / (1 - theta).
template <class Real>
[[gnu::always_inline]] inline Real eta_of(Real theta) {
    return theta / (1.0 - theta);
}

/// From this contraction on, the iteration counts as divergent.
inline constexpr double kDivergentTheta = 0.99;

inline constexpr double kRoughLog2Error = 0.0431;
/// The bits of a positive double, read as an integer, are a piecewise linear interpolant of its logarithm.
inline double rough_log2(double x) {
    return static_cast<double>(std::bit_cast<int64_t>(x)) * 0x1p-52 - (1023 - kRoughLog2Error);
}

/// 2^x within 1%, for |x| < 1000.
inline double rough_exp2(double x) {
    const auto bits = static_cast<int64_t>((x + 1023) * 0x1p52);
    const double fraction =
        std::bit_cast<double>((bits & ((int64_t{1} << 52) - 1)) | int64_t{1023} << 52) - 1;
    return std::bit_cast<double>(bits) * (1 - 0.2346 * fraction * (1 - fraction) * (1.25 - 0.55 * fraction));
}

/// eta (FACCON), carried from step to step for the first pass, which has no theta of its own.
/// Each attempt relaxes it to max(eta, uround)^0.8. The powers are put off, and all but a few comparisons are
/// settled without them, by rough logarithms.
class Eta {
  public:
    void relax(double uround) {
        if (exponent_ == 1) {
            base_ = std::max(base_, uround);
            log_square_ = 2 * rough_log2(base_);
        }
        if (exponent_ < 1e-20) return;
        exponent_ *= 0.8;
        log_square_ *= 0.8;
    }
    void set_from(double theta) {
        base_ = eta_of(theta);
        exponent_ = 1;
    }
    /// Whether eta * x <= 1, given x^2. Valid after `relax`.
    bool allows(double x_square) const {
        const double estimate = log_square_ + rough_log2(x_square);
        if (estimate > 3 * kRoughLog2Error) return false;
        return estimate < -3 * kRoughLog2Error || std::pow(base_, 2 * exponent_) * x_square <= 1;
    }

  private:
    double log_square_ = 0;  ///< roughly log2(eta^2)
    double base_ = 1;
    double exponent_ = 1;
};

/// The stopping test eta ||dW|| <= kappa without a division or a root. `size` is ||dW|| / kappa.
template <class Real>
[[gnu::always_inline]] inline auto newton_has_converged(Real theta_square, Real size) {
    return theta_square * ((size + 1.0) * (size + 1.0)) <= 1.0;
}

inline double integer_power(double x, int exponent) {
    double power = 1;
    for (; exponent > 0; exponent /= 2) {
        if (exponent % 2 == 1) power *= x;
        x *= x;
    }
    return power;
}

/// The error that would be left after `passes_left` more passes, in units of kappa. `size` is ||dW|| / kappa.
inline double newton_forecast(double theta, double size, int passes_left) {
    return eta_of(theta) * size * integer_power(theta, passes_left);
}

/// Whether that forecast is at least 1.
inline bool newton_is_too_slow(double theta, double size, int passes_left) {
    return size * integer_power(theta, passes_left + 1) >= 1 - theta;
}

/// How an iteration ended.
struct NewtonResult {
    Setback setback = Setback::none;
    int iterations = 0;
    double theta = 0;         ///< the latest contraction
    double first_square = 0;  ///< of the first correction, in units of kappa
    double stalled_at = 0;    ///< the size of a last correction that was put down to rounding
    double ratio = 0.5;       ///< after a setback: what to multiply h by
};

}  // namespace stiffrk
