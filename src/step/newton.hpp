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

/// A point within tolerance may still be too far from steep algebraic equations for J there to serve, and
/// then no h helps. So after this many failed iterations from one point, `auto` and the lanes solve those
/// equations anew.
inline constexpr int kFailuresBeforeRestoring = 4;
/// Newton's tolerance was then too loose for those equations. This is the share of it to go on with.
inline double stricter(double share) { return std::max(1.0 / 32, share / 2); }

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

/// eta (FACCON), carried from step to step for the first pass, which has no theta of its own.
/// Each attempt relaxes it to max(eta, uround)^0.8. The powers are put off, and all but a few comparisons are
/// settled without them, by rough logarithms in fixed point.
class Eta {
  public:
    explicit Eta(double uround = 1e-16) : uround_(uround) {}

    void relax() {
        constexpr int64_t kFourFifths = 52429;  // of 2^16
        log_ = std::max(log_, fixed_log2(uround_)) * kFourFifths >> 16;
        ++age_;
    }
    /// theta is below 1.
    void set_from(double theta) {
        theta_ = theta;
        log_ = fixed_log2(theta) - fixed_log2(1 - theta);
        age_ = 0;
    }
    /// Whether eta * x <= 1, given x^2. Valid after `relax`.
    bool allows(double x_square) const {
        // Each logarithm is off by up to kRoughLog2Error, and four of the five have been relaxed.
        constexpr auto kDoubt = static_cast<int64_t>(4.3 * kRoughLog2Error * kOne);
        const int64_t estimate = 2 * log_ + fixed_log2(x_square);
        return estimate <= kDoubt && (estimate < -kDoubt || allows_exactly(x_square));
    }

  private:
    static constexpr int64_t kOne = 1 << 20;
    static int64_t fixed_log2(double x) {
        return (std::bit_cast<int64_t>(x) >> 32) - static_cast<int64_t>((1023 - kRoughLog2Error) * kOne);
    }
    [[gnu::noinline]] bool allows_exactly(double x_square) const {
        const double exponent = integer_power(0.8, static_cast<int>(std::min<int64_t>(age_, 200)));
        return std::pow(std::max(eta_of(theta_), uround_), 2 * exponent) * x_square <= 1;
    }

    double uround_;
    double theta_ = 0.5;
    int64_t log_ = 0;  ///< roughly log2(eta)
    int64_t age_ = 0;  ///< relaxations since theta was set
};

/// The error that would be left after `passes_left` more passes, in units of kappa. `size` is ||dW|| / kappa.
inline double newton_forecast(double theta, double size, int passes_left) {
    return eta_of(theta) * size * integer_power(theta, passes_left);
}

/// A pass after the first. Its tests are mostly settled by products of squares: the processor guesses their
/// outcome, and a wrong guess costs as long as it takes to find out.
struct NewtonPass {
    double square;  ///< (||dW|| / kappa)^2
    double theta_fourth;
    double theta;

    double size() const { return std::sqrt(square); }
    bool contracts() const { return theta_fourth < fourth_power(kDivergentTheta); }
    /// theta (size + 1) <= 1
    bool has_converged() const {
        const double next = theta_fourth * (square * square);
        return next <= 1 && (surely_within(next) || newton_has_converged(theta * theta, size()));
    }
    /// Whether the forecast is at least 1.
    bool is_too_slow(int passes_left) const {
        if (passes_left >= 2 &&
            surely_within((theta_fourth * square) * (theta_fourth * square) * theta_fourth))
            return false;
        return size() * integer_power(theta, passes_left + 1) >= 1 - theta;
    }
    double forecast(int passes_left) const { return newton_forecast(theta, size(), passes_left); }

  private:
    static constexpr double fourth_power(double x) { return (x * x) * (x * x); }
    /// Suffices for x < 1 - theta, given x^4.
    bool surely_within(double x_fourth) const {
        return theta_fourth < fourth_power(0.25) && x_fourth < fourth_power(0.75);
    }
};

/// How an iteration ended.
struct NewtonResult {
    Setback setback = Setback::none;
    int iterations = 0;
    double theta = 0;         ///< the latest contraction
    double first_square = 0;  ///< of the first correction, in units of kappa
    double moved_square = 0;  ///< alike, of the correction between the last two evaluations of f
    double stalled_at = 0;    ///< the size of a last correction that was put down to rounding
    double ratio = 0.5;       ///< after a setback: what to multiply h by
};

}  // namespace stiffrk
