// When to stop the simplified Newton iteration, as in the book: [HW, IV.8, "Stopping Criterion"], where [HW]
// is Hairer and Wanner, Solving Ordinary Differential Equations II. The methods call the equivalent in
// step/fast_newton.hpp, which is tested against this one.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace stiffrk {

/// If corrections shrink by theta < 1 per pass, those yet to come form a geometric series:
///     ||W - W*|| <= eta ||dW||,   eta = theta / (1 - theta).
template <class Real>
[[gnu::always_inline]] inline Real eta_of(Real theta) {
    return theta / (1.0 - theta);
}

/// A first pass has no theta, so each attempt starts from the last eta (FACCON), relaxed towards 1.
inline double relaxed(double eta, double uround) { return std::pow(std::max(eta, uround), 0.8); }

/// From this contraction on, the iteration counts as divergent.
inline constexpr double kDivergentTheta = 0.99;

/// The sizes of corrections are in units of Newton's tolerance kappa (FNEWT).
struct NewtonRule {
    int limit = 0;          ///< k_max, NIT
    bool averages = false;  ///< theta is the geometric mean of the last two rates, as in RADAU5
    double least = 0;       ///< no smaller correction is divided by
};

enum class Convergence : uint8_t { undecided, converged, diverged, too_slow, exhausted, not_finite };

struct PlainIteration {
    int passes = 0;
    double theta = 0;
    double size = 0;  ///< of the latest correction
    double rate = 0;
};

/// Judges pass k, whose correction has this size.
inline Convergence judge_by_the_book(const NewtonRule& rule, PlainIteration& it, double& eta, double size) {
    const int k = ++it.passes;
    if (!std::isfinite(size)) return Convergence::not_finite;
    // The last pass measures no theta of its own.
    if (k > 1 && k < rule.limit) {
        const double rate = size / it.size;
        it.theta = rule.averages && k > 2 ? std::sqrt(rate * it.rate) : rate;
        it.rate = rate;
        if (it.theta >= kDivergentTheta) return Convergence::diverged;
        eta = eta_of(it.theta);
        if (eta * size * std::pow(it.theta, rule.limit - 1 - k) >= 1) return Convergence::too_slow;
    }
    it.size = std::max(size, rule.least);
    if (eta * size <= 1) return Convergence::converged;
    return k < rule.limit ? Convergence::undecided : Convergence::exhausted;
}

}  // namespace stiffrk
