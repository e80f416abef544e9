// What `auto` does when Newton's iteration fails, and when it keeps failing.
//
// From one point, the remedies come in this order: a shorter step with a new J at y; then in an ODE the
// treatment of a cusp, and in a DAE the algebraic equations solved anew.
//
// Failures that go on from step to step have another cause. f turns within less than the tolerance, as in a
// rate limiter, a saturated enzyme or dry friction. What the iteration leaves then puts the stages on the
// wrong side of the turn, where J is of no use. It may also keep up an oscillation that passes for error, and
// pins h. So with a fading count c of the attempts that failed, were held back by Newton's rate or were
// pinned, the iteration is tightened:
//     kappa_in_use = kappa 2^-(c - c_0)   for c > c_0.
// The increments of differences follow. The tolerances of the error test stay as they are.
#pragma once

#include "base/rough_log.hpp"
#include "step/work.hpp"

namespace stiffrk {

class Tightening {
  public:
    /// The share of Newton's tolerance to use.
    double share() const { return is_active() ? rough_exp2(kFreeCount - count_) : 1; }
    bool is_active() const { return count_ > kFreeCount; }

    /// Follows each accepted step, with its contraction.
    void note_step(double theta, bool is_pinned) {
        count_ *= kFading;
        if (is_pinned || theta > kHinderingTheta) note_failure();
    }

    /// Where f is noisy, a tighter iteration only fails more. So one that is at its deepest starts over.
    void note_failure() {
        if (++count_ > kMostCount) count_ = 0;
    }

  private:
    /// A switch that is simply passed, such as a diode's, costs fewer failures than c_0.
    static constexpr double kFreeCount = 20;
    static constexpr double kMostCount = 48;
    static constexpr double kFading = 0.985;
    /// Near the contraction at which the planner lets h grow no further.
    static constexpr double kHinderingTheta = 0.35;

    double count_ = 0;
};

/// A component may hug zero, below its atol, where f has an infinite slope, as under a guarded square root.
/// No iteration converges there, however tight: it flips between the two sides, where J is huge and zero.
/// Then a step starts from y, J is taken just inside, and an iteration may end where it stalls well within
/// the tolerance. The residual check and the error test still apply. It is not for a DAE, where such a
/// component may decide an algebraic variable through its logarithm. The inside is the side of zero on which
/// the component started.
namespace cusp {

/// The size at which an iteration may stall, in tolerances.
inline constexpr double kBand = 0.3;
/// It begins after so many failures across zero, and is given up after twice as many.
inline constexpr int kFailures = 2;
/// It lasts for so many steps after it was last needed.
inline constexpr int kSteps = 20;

inline bool is_near(const Work& work, Index i) { return std::abs(work.y[i]) < 3 * work.atol[i]; }
inline double inward(double start) { return start < 0 ? -1 : 1; }

/// Whether y or one of the stages is outside, in a component that is near zero.
inline bool is_crossed(const Work& work, const double* start, const double* stages, int count) {
    for (Index i = 0; i < work.n; ++i)
        for (int k = -1; k < count && is_near(work, i); ++k)
            if (inward(start[i]) * (k < 0 ? work.y[i] : stages[k * work.stride + i]) < 0) return true;
    return false;
}

/// Sets `point` to y, with the components that are near zero at least a tenth of the band inside.
inline void move_inside(const Work& work, const double* start, double* point) {
    for (Index i = 0; i < work.n; ++i) {
        const double sign = inward(start[i]);
        point[i] =
            is_near(work, i) ? sign * std::max(sign * work.y[i], 0.1 * kBand * work.atol[i]) : work.y[i];
    }
}

}  // namespace cusp

struct Recovery {
    Tightening tightening;
    int cusp_steps = 0;       ///< that are left
    bool has_domain = false;  ///< f has refused a point, or was not finite there

    // Of the attempts from this point.
    int failures = 0;       ///< of the iteration
    int rejections = 0;     ///< by the error test
    double h_reusable = 0;  ///< the length of the last, if its stages are a good start for the next

    bool is_at_cusp() const { return cusp_steps > 0; }
    /// Whether predictions keep each component on its side of zero, where a domain most often ends.
    bool keeps_sides() const { return has_domain || tightening.is_active(); }

    /// A cusp that has not ended the failures was none.
    void note_step(double theta, bool is_pinned) {
        tightening.note_step(theta, is_pinned);
        cusp_steps = tightening.is_active() ? 0 : std::max(0, cusp_steps - 1);
    }
};

}  // namespace stiffrk
