// A component that hugs zero, below its atol, where f has a kink or an infinite slope: a square root, say.
//
// The tolerances ask nothing of it, but Newton's iteration does. It flips between the two sides, where J is
// huge and zero, and the last step's polynomial is noise. There are two sets of rules.
//
// Once an iteration has failed across zero, or f has refused a point, predictions keep to the inside, and a
// component that ends a step just outside is mirrored. One call of f checks that the solution cannot leave
// there. A mirror would feed an oscillation, so these rules end once a differential variable has changed its
// sign. In a DAE it also upsets the constraints, which an undeclared index 2 does not survive. So there it is
// only for a component that has run out. And f at zero is then off the constraints and often points out, so
// moves that add up to a small part of atol over the whole run need no check.
//
// If failures go on, a step starts from y, J is taken just inside, and an iteration may end in a band that is
// well within tolerance. The stagnation test and the error test still apply. These rules are not for a DAE,
// where such a component may decide an algebraic variable through its logarithm.
//
// f may also be smooth, but turn within less than atol, as a saturated enzyme's rate does. Then the component
// swings about its rest and the iteration fails every few steps, for good. So one that is to blame again and
// again gets a smaller atol.
#pragma once

#include <cmath>

#include "base/storage.hpp"

namespace stiffrk {

/// The second rules begin after so many failed iterations from one point, and are given up after twice as
/// many.
inline constexpr int kFailuresAtEdge = 2;
/// The rules last for so many steps after they were last needed.
inline constexpr int kStepsAtEdge = 20;
/// What the unchecked mirrorings of one component may add up to, in atols.
inline constexpr double kUncheckedMirroring = 0.25;
/// The width of the band, in tolerances.
inline constexpr double kEdgeBand = 0.3;

/// After so many failures near zero, which fade with each step, the culprit's atol shrinks, down to a least
/// share of the user's.
inline constexpr double kMostFailuresNearZero = 4;
inline constexpr double kFadingNearZero = 0.97;
inline constexpr double kAtolShrinkage = 0.25;
inline constexpr double kLeastAtolShare = 1e-4;
/// Its own stiffness damps the culprit's corrections, but not those of the components that it feeds. So they
/// count this many times.
inline constexpr double kBlameNearZero = 1000;

/// The inside of a component is the side of zero on which it started.
struct Edge {
    Index n;
    const double* y;
    const double* start;
    const double* atol;

    static constexpr double kReach = 3;  ///< in atols

    bool is_near(Index i) const { return std::abs(y[i]) < kReach * atol[i]; }
    bool was_inside(Index i) const { return std::abs(start[i]) >= kReach * atol[i]; }
    double inward(Index i) const { return start[i] < 0 ? -1 : 1; }

    bool has_strayed(Index i) const { return inward(i) * y[i] < 0 && std::abs(y[i]) < atol[i]; }

    /// Whether a component with inertia is well outside, so that zero is no edge to this model.
    bool is_disproved(const double* inertia) const {
        for (Index i = 0; i < n; ++i)
            if (inertia[i] > 0 && inward(i) * y[i] < 0 && !is_near(i)) return true;
        return false;
    }

    /// Whether a component that is near zero lies outside, at y or at one of `count` stages.
    bool is_crossed(const double* stages, int count, Index stride) const {
        for (Index i = 0; i < n; ++i)
            for (int k = -1; k < count && is_near(i); ++k)
                if (inward(i) * (k < 0 ? y[i] : stages[k * stride + i]) < 0) return true;
        return false;
    }

    /// y, with the components that are near zero at least a little inside.
    void move_inside(double* point) const {
        constexpr double kDepth = 0.03;  // in atols
        for (Index i = 0; i < n; ++i)
            point[i] =
                is_near(i) && inward(i) * y[i] < kDepth * atol[i] ? inward(i) * kDepth * atol[i] : y[i];
    }
};

}  // namespace stiffrk
