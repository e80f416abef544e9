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
#include <cmath>

#include "base/rough_log.hpp"
#include "base/storage.hpp"

namespace stiffrk {

class Tightening {
  public:
    /// The share of Newton's tolerance to use.
    double share() const { return is_active() ? rough_exp2(kFreeCount - count_) : 1; }
    bool is_active() const { return count_ > kFreeCount; }

    /// Follows each accepted step, with its contraction. Stages that hop across a turn may also converge, and
    /// only keep h far below its longest. So a long spell of such steps tries a tight iteration now and then.
    void note_step(double theta, bool is_pinned) {
        pinned_ = is_pinned ? (pinned_ + 1) % kTrialPeriod : 0;
        if (pinned_ == kTrialPeriod - 1) count_ = std::max(count_, kFreeCount + 0.5 * most_bits_);
        count_ *= kFading;
        if (!is_active()) futile_ = 0;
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
    static constexpr double kFreeCount = 20;
    static constexpr double kFading = 0.985;
    /// Near the contraction at which the planner lets h grow no further.
    static constexpr double kHinderingTheta = 0.35;
    static constexpr int kTrialPeriod = 256;
    static constexpr int kMostFutile = 100;
    static constexpr int kRetreatBits = 8;

    double count_ = 0;
    int pinned_ = 0;
    int futile_ = 0;
    int most_bits_ = 28;
};

/// A component may hug zero, below its atol, where f has an infinite slope, as under a guarded square root.
/// No iteration converges there, however tight: it flips between the two sides, where J is huge and zero.
/// Then a step starts from y, J is taken just inside, and an iteration may end where it stalls well within
/// the tolerance. The residual check and the error test still apply. It is not for a DAE, where such a
/// component may decide an algebraic variable through its logarithm. The inside is the side of zero on which
/// the component started.
class Cusp {
  public:
    /// The size at which an iteration may stall, in tolerances.
    static constexpr double kBand = 0.3;

    struct Vectors {
        Index n;
        const double* y;
        const double* start;
        const double* atol;

        bool is_near(Index i) const { return std::abs(y[i]) < 3 * atol[i]; }
        double inward(Index i) const { return start[i] < 0 ? -1 : 1; }
    };

    bool is_active() const { return steps_left_ > 0; }
    void note_step() { steps_left_ = std::max(0, steps_left_ - 1); }
    void end() { steps_left_ = 0; }
    void note_stall() { steps_left_ = is_active() ? kSteps : 0; }

    /// Follows a failed iteration, with its number among those from this point, and its stages. Returns
    /// whether J must be taken anew.
    bool note_failure(int number, const Vectors& v, const double* stages, int count, Index stride) {
        if (number == 2 * kFailures && is_active()) return steps_left_ = 0, true;
        if (number != kFailures || is_active()) return false;
        for (Index i = 0; i < v.n; ++i)
            for (int k = -1; k < count && v.is_near(i); ++k)
                if (v.inward(i) * (k < 0 ? v.y[i] : stages[k * stride + i]) < 0) steps_left_ = kSteps;
        return is_active();
    }

    /// Sets `point` to y, with the components that are near zero at least a little inside.
    static void move_inside(const Vectors& v, double* point) {
        constexpr double kDepth = 0.03;  // in atols
        for (Index i = 0; i < v.n; ++i)
            point[i] =
                v.is_near(i) ? v.inward(i) * std::max(v.inward(i) * v.y[i], kDepth * v.atol[i]) : v.y[i];
    }

  private:
    /// It begins after so many failures across zero, and is given up after twice as many.
    static constexpr int kFailures = 2;
    /// It lasts for so many steps after it was last needed.
    static constexpr int kSteps = 20;

    int steps_left_ = 0;
};

struct Recovery {
    Tightening tightening;
    Cusp cusp;
    bool has_domain = false;  ///< f has refused a point, or was not finite there

    // Of the attempts from this point.
    int failures = 0;       ///< of the iteration
    int rejections = 0;     ///< by the error test
    double h_reusable = 0;  ///< the length of the last, if its stages are a good start for the next

    /// A cusp that has not ended the failures was none.
    void note_step(double theta, bool is_pinned) {
        tightening.note_step(theta, is_pinned);
        cusp.note_step();
        if (tightening.is_active()) cusp.end();
    }
    /// Whether predictions keep each component on its side of zero, where a domain most often ends.
    bool keeps_sides() const { return has_domain || tightening.is_active(); }
};

}  // namespace stiffrk
