// Judges the sizes of Newton's corrections, pass by pass.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "step/newton.hpp"

namespace stiffrk::tableau {

/// When Newton's iteration ends.
enum class Policy : uint8_t {
    prompt,    ///< it gives up as soon as a smaller step looks cheaper
    cash,      ///< it has four passes to make a correction small
    patient,   ///< h is fixed, so it goes on while it makes progress
    renewing,  ///< the same, and it evaluates J anew at the iterates
    damped,    ///< the same with shortened corrections, for stages that differ too much for one J
};

class Convergence {
  public:
    enum class Verdict : uint8_t { go_on, converged, failed };

    /// `grace` is the number of passes during which corrections may grow, as in a diagonal iteration.
    Convergence(Policy policy, double kappa, int limit, int grace, Eta& eta)
        : policy_(policy), kappa_(kappa), limit_(limit), grace_(grace), eta_(eta) {}

    /// `noise` is the size of the rounding errors in the stage values.
    Verdict judge(double size, double noise) {
        ++passes;
        ratio = passes == 1 ? 0 : size / previous_;
        previous_ = size;
        kappa_ = std::max(kappa_, noise);
        if (size > 100 * noise) theta = std::max(theta, ratio);
        if (size <= noise) return Verdict::converged;
        if (policy_ == Policy::cash) return size < kappa_ ? Verdict::converged : go_on_unless(passes == 4);
        idle_ = size < least_ ? 0 : idle_ + 1;
        least_ = std::min(least_, size);
        if (policy_ != Policy::prompt) return judge_patiently(size, noise);
        if (grace_ == 0) return judge_promptly(size, noise);
        // The ratios of a diagonal iteration swing too much to forecast from.
        const bool stuck = idle_ > grace_ || passes >= limit_;
        return size <= kappa_ || (stuck && is_rounding(size, noise)) ? Verdict::converged
                                                                     : go_on_unless(stuck);
    }

    /// Whether the next pass should have a new J.
    bool wants_jacobian() const {
        return policy_ == Policy::renewing ? passes == 1 || ratio > 0.1
                                           : policy_ == Policy::damped && passes % 4 == 1;
    }
    /// The part of each correction that is applied.
    double step_length() const { return policy_ == Policy::damped ? 0.25 : 1; }

    int passes = 0;
    double ratio = 0;  ///< the latest contraction
    double theta = 0;  ///< the slowest

  private:
    static Verdict go_on_unless(bool failed) { return failed ? Verdict::failed : Verdict::go_on; }

    /// Whether corrections that have stopped shrinking are rounding errors, which no smaller step would cure.
    /// Cancellation in f can raise those far above the stages' own.
    static bool is_rounding(double size, double noise) {
        return size <= std::max(100 * noise, std::min(1e4 * noise, 1.0));
    }

    Verdict judge_promptly(double size, double noise) {
        if (passes == 1) {
            eta_.relax();
            // The last block's rate tells little about this one, so it may vouch for a factor of 30 at most.
            return size <= 30 * kappa_ && eta_.allows(size * size / (kappa_ * kappa_)) ? Verdict::converged
                                                                                       : Verdict::go_on;
        }
        if (!(ratio < kDivergentTheta))
            return size < 0.1 * kappa_ || is_rounding(size, noise) ? Verdict::converged : Verdict::failed;
        eta_.set_from(ratio);
        if (eta_of(ratio) * size <= kappa_) return Verdict::converged;
        return go_on_unless(passes >= limit_ ||
                            (passes > 2 && newton_forecast(ratio, size, limit_ - passes) > kappa_));
    }

    Verdict judge_patiently(double size, double noise) {
        constexpr int kMostPasses = 1000;
        constexpr int kMostIdlePasses = 20;
        if (passes > 1 && ratio < 1 && size * std::max(1.0, eta_of(ratio)) <= kappa_)
            return Verdict::converged;
        if (idle_ > grace_ + 1 && is_rounding(size, noise)) return Verdict::converged;
        // A noisy f allows no more than this, which is still well within the tolerances.
        if (idle_ >= kMostIdlePasses) return size <= 1e-2 ? Verdict::converged : Verdict::failed;
        return go_on_unless(passes == kMostPasses ||
                            (policy_ == Policy::patient && size > 1e6 * least_ && size > 1));
    }

    const Policy policy_;
    double kappa_;
    const int limit_;
    const int grace_;
    Eta& eta_;
    double previous_ = 0;
    double least_ = INFINITY;
    int idle_ = 0;  ///< passes since the least correction
};

}  // namespace stiffrk::tableau
