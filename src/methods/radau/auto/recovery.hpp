// What `auto` does when Newton's iteration fails, and when it keeps failing.
//
// From one point, the remedies come in this order: a shorter step; a new J at y; and in a DAE, the algebraic
// equations solved anew.
//
// Failures that go on from step to step have another cause. f turns within less than the tolerance, as in a
// rate limiter, a saturated enzyme or dry friction. What the iteration leaves then puts the stages on the
// wrong side of the turn, where J is of no use. So with a fading count c of the attempts that failed or were
// held back by Newton's rate, the iteration is tightened:
//     kappa_in_use = kappa 2^-(c - c_0)   for c > c_0.
// The increments of differences follow. The tolerances of the error test stay as they are.
#pragma once

#include <algorithm>

#include "base/rough_log.hpp"

namespace stiffrk {

class Tightening {
  public:
    /// The share of Newton's tolerance to use.
    double share() const { return is_active() ? rough_exp2(kFreeCount - count_) : 1; }
    bool is_active() const { return count_ > kFreeCount; }

    /// Follows each accepted step, with its contraction.
    void note_step(double theta) {
        count_ *= kFading;
        if (theta > kHinderingTheta) note_failure();
    }

    /// Where f is noisy, a tighter iteration only fails more. So one that stays at its deepest to no avail
    /// starts over, and may not go as deep again.
    void note_failure() {
        if (++count_ <= kFreeCount + most_bits_) return;
        count_ = kFreeCount + most_bits_;
        if (++futile_ < kMostFutile) return;
        count_ = futile_ = 0;
        most_bits_ = std::max(0, most_bits_ - kRetreatBits);
    }

  private:
    /// A switch that is simply passed, such as a diode's, costs fewer failures than c_0.
    static constexpr double kFreeCount = 8;
    static constexpr double kFading = 0.97;
    /// Near the contraction at which the planner lets h grow no further.
    static constexpr double kHinderingTheta = 0.35;
    static constexpr int kMostFutile = 100;
    static constexpr int kRetreatBits = 8;

    double count_ = 0;
    int futile_ = 0;
    int most_bits_ = 28;
};

struct Recovery {
    Tightening tightening;
    bool has_domain = false;  ///< f has refused a point, or was not finite there

    // Of the attempts from this point.
    int failures = 0;       ///< of the iteration
    int rejections = 0;     ///< by the error test
    double h_reusable = 0;  ///< the length of the last, if its stages are a good start for the next

    /// Whether predictions keep each component on its side of zero, where a domain most often ends.
    bool keeps_sides() const { return has_domain || tightening.is_active(); }
};

}  // namespace stiffrk
