// When the iteration for a block of stages ends: by the rule of step/newton.hpp where a step may be
// shortened, and otherwise for as long as it makes progress.
#pragma once

#include "step/fast_newton.hpp"

namespace stiffrk::tableau {

enum class Patience : uint8_t {
    prompt,    ///< it gives up as soon as a smaller step looks cheaper
    cash,      ///< it has four passes to make a correction small
    patient,   ///< h is fixed, so it goes on while it makes progress
    renewing,  ///< the same, and it evaluates J anew at the iterates
    damped,    ///< the same with shortened corrections, for stages that differ too much for one J
};
inline constexpr double kDampedStep = 0.25;

struct Watch {
    Patience patience;
    double kappa;
    int limit;
    int grace;  ///< the passes during which corrections may grow, as in a diagonal iteration

    int passes = 0;
    double ratio = 0;  ///< the latest contraction
    double theta = 0;  ///< the slowest
    double previous = 0;
    double least = INFINITY;
    int idle = 0;  ///< passes since the least correction
    Iteration newton{};
};

/// Whether the next pass should have a new J.
inline bool wants_jacobian(const Watch& w) {
    return w.patience == Patience::renewing ? w.passes == 1 || w.ratio > 0.1
                                            : w.patience == Patience::damped && w.passes % 4 == 1;
}

inline Convergence go_on_unless(bool failed) {
    return failed ? Convergence::exhausted : Convergence::undecided;
}

/// Whether corrections that have stopped shrinking are rounding errors, which no smaller step would cure.
/// Cancellation in f can raise those far above the stages' own.
inline bool is_rounding(double size, double noise) {
    return size <= std::max(100 * noise, std::min(1e4 * noise, 1.0));
}

inline Convergence judge_promptly(Watch& w, Eta& eta, double size, double noise) {
    if (w.passes == 1) eta.relax();
    // The last block's rate tells little about this one, so it may vouch for a factor of 30 at most.
    Eta* const trusted = w.passes > 1 || size <= 30 * w.kappa ? &eta : nullptr;
    const Convergence how = judge_pass({w.limit + 1}, w.newton, trusted, size * size / (w.kappa * w.kappa));
    if (how == Convergence::diverged && (size < 0.1 * w.kappa || is_rounding(size, noise)))
        return Convergence::converged;
    return how == Convergence::too_slow && w.passes == 2 ? Convergence::undecided : how;
}

inline Convergence judge_patiently(const Watch& w, double size, double noise) {
    constexpr int kMostPasses = 1000;
    constexpr int kMostIdlePasses = 20;
    if (w.passes > 1 && w.ratio < 1 && size * std::max(1.0, eta_of(w.ratio)) <= w.kappa)
        return Convergence::converged;
    if (w.idle > w.grace + 1 && is_rounding(size, noise)) return Convergence::converged;
    // A noisy f allows no more than this, which is still well within the tolerances.
    if (w.idle >= kMostIdlePasses) return size <= 1e-2 ? Convergence::converged : Convergence::exhausted;
    return go_on_unless(w.passes == kMostPasses ||
                        (w.patience == Patience::patient && size > 1e6 * w.least && size > 1));
}

/// `noise` is the size of the rounding errors in the stage values.
inline Convergence judge(Watch& w, Eta& eta, double size, double noise) {
    w.ratio = ++w.passes == 1 ? 0 : size / w.previous;
    w.previous = size;
    w.kappa = std::max(w.kappa, noise);
    if (size > 100 * noise) w.theta = std::max(w.theta, w.ratio);
    if (size <= noise) return Convergence::converged;
    if (w.patience == Patience::cash)
        return size < w.kappa ? Convergence::converged : go_on_unless(w.passes == 4);
    w.idle = size < w.least ? 0 : w.idle + 1;
    w.least = std::min(w.least, size);
    if (w.patience != Patience::prompt) return judge_patiently(w, size, noise);
    if (w.grace == 0) return judge_promptly(w, eta, size, noise);
    // The ratios of a diagonal iteration swing too much to forecast from.
    const bool stuck = w.idle > w.grace || w.passes >= w.limit;
    return size <= w.kappa || (stuck && is_rounding(size, noise)) ? Convergence::converged
                                                                  : go_on_unless(stuck);
}

}  // namespace stiffrk::tableau
