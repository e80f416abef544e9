// When to stop the simplified Newton iteration [HW, IV.8, "Stopping Criterion"].
#pragma once

#include <algorithm>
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

/// eta (FACCON), carried from step to step for the first pass, which has no theta of its own.
/// Each attempt relaxes it to max(eta, uround)^0.8. Most attempts overwrite it in their second pass,
/// so the power is put off until its value is needed.
class Eta {
  public:
    void relax(double uround) {
        value_ = std::max(pending_ ? std::pow(value_, 0.8) : value_, uround);
        pending_ = true;
    }
    void set(double eta) {
        value_ = eta;
        pending_ = false;
    }
    /// Whether eta * x <= 1. For the pending power this is value^4 x^5 <= 1.
    bool times_is_at_most_one(double x) const {
        const double product = value_ * x;
        return (pending_ ? (product * product) * (product * product) * x : product) <= 1.0;
    }

  private:
    double value_ = 1;
    bool pending_ = false;
};

inline double integer_power(double x, int exponent) {
    double power = 1;
    for (; exponent > 0; exponent /= 2, x *= x)
        if (exponent % 2 == 1) power *= x;
    return power;
}

/// The error that would be left after `passes_left` more passes, in units of kappa. `size` is ||dW|| / kappa.
inline double newton_forecast(double theta, double size, int passes_left) {
    return eta_of(theta) * size * integer_power(theta, passes_left);
}

/// How an iteration ended.
struct NewtonResult {
    Setback setback = Setback::none;
    int iterations = 0;
    double theta = 0;    ///< the latest contraction
    double ratio = 0.5;  ///< after a setback: what to multiply h by
};

}  // namespace stiffrk
