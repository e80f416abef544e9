// The rule of step/newton.hpp, on squares. The processor guesses the outcome of each test, and a wrong guess
// costs as long as it takes to find out. So most are settled by products, without a root, a division or a
// power.
#pragma once

#include <utility>

#include "base/rough_log.hpp"
#include "step/newton.hpp"
#include "step/state.hpp"

namespace stiffrk {

inline double integer_power(double x, int exponent) {
    double power = 1;
    for (; exponent > 0; exponent /= 2) {
        if (exponent % 2 == 1) power *= x;
        x *= x;
    }
    return power;
}

/// eta as it is carried from step to step. The powers of `relaxed` are put off, and all but a few comparisons
/// are settled without them, by rough logarithms in fixed point.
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

/// The squares are those of ||dW|| / kappa.
struct Iteration {
    int passes = 0;
    double theta = 0;   ///< as the method sets it, until a pass has measured one
    double square = 0;  ///< of the latest correction
    double previous_square = 0;
    double first_square = 0;
    double per_square = 0;
    double rate_square = 0;
};

/// Judges the next pass. Without an eta, a first pass is never the last.
[[gnu::always_inline]] inline Convergence judge_pass(const NewtonRule& rule, Iteration& it, Eta* eta,
                                                     double square) {
    const int k = ++it.passes;
    if (!(square < INFINITY)) return Convergence::not_finite;
    const double rate_square = square * it.per_square;
    it.previous_square = std::exchange(it.square, square);
    it.per_square = 1 / std::max(square, rule.least * rule.least);
    // eta size <= 1, or theta (size + 1) <= 1
    const auto is_within = [&] {
        const double size = std::sqrt(square);
        return it.theta * it.theta * ((size + 1) * (size + 1)) <= 1;
    };
    if (k == 1) it.first_square = square;
    if (k == 1 || k == rule.limit) {
        if (k > 2 ? is_within() : eta != nullptr && eta->allows(square)) return Convergence::converged;
        return k < rule.limit ? Convergence::undecided : Convergence::exhausted;
    }

    const bool averages = rule.averages && k > 2;
    const double theta_fourth = rate_square * (averages ? it.rate_square : rate_square);
    it.theta = std::sqrt(averages ? std::sqrt(theta_fourth) : rate_square);
    it.rate_square = rate_square;
    const auto fourth = [](double x) { return (x * x) * (x * x); };
    if (!(theta_fourth < fourth(kDivergentTheta))) return Convergence::diverged;
    if (eta != nullptr) eta->set_from(it.theta);
    // Suffices for x < 1 - theta, given x^4.
    const auto is_surely_within = [&](double x_fourth) {
        return theta_fourth < fourth(0.25) && x_fourth < fourth(0.75);
    };
    const double next = theta_fourth * (square * square);
    if (next <= 1 && (is_surely_within(next) || is_within())) return Convergence::converged;
    const int left = rule.limit - 1 - k;
    if (left >= 2 && is_surely_within((theta_fourth * square) * (theta_fourth * square) * theta_fourth))
        return Convergence::undecided;
    return std::sqrt(square) * integer_power(it.theta, left + 1) >= 1 - it.theta ? Convergence::too_slow
                                                                                 : Convergence::undecided;
}

/// Halves h, unless the iteration was only too slow. Then the error that it forecasts, taken to be at most
/// `worst` and to go like h^(order + passes left), tells what h would do.
inline Verdict newton_failure(const NewtonRule& rule, const Iteration& it, Convergence how, double worst,
                              int order) {
    if (how != Convergence::too_slow) return {Setback::newton};
    const int left = rule.limit - 1 - it.passes;
    const double forecast = eta_of(it.theta) * std::sqrt(it.square) * integer_power(it.theta, left);
    return {Setback::newton, 0.8 * std::pow(std::min(forecast, worst), -1.0 / (order + left))};
}

}  // namespace stiffrk
