// Whether the solution is smooth enough for the error estimate that costs nothing.
//
// While it is, the jump in u' between two steps measures the error, and that follows the last step's promise,
// err (h_new / h)^(s + 1). An error far above the promise may come from a jump of f, which every estimate
// understates. Then the defect is measured and magnified, until the place is passed.
#pragma once

#include "base/rough_log.hpp"
#include "step/blind_spots.hpp"
#include "step/state.hpp"

namespace stiffrk {

struct Smoothness {
    /// log2 of the excess over the promise that is a surprise.
    static constexpr double kLogSurprise = 4.5;
    /// A stiff or algebraic component that moves faster than the others makes the jump overstate the squared
    /// error by this much. Its own jump vanishes wherever a derivative changes sign, however large the error.
    /// So from then on a run measures every error. Smaller squares are too noisy to compare.
    static constexpr double kForcedOverstatement = 100;
    static constexpr double kLeastComparedSquare = 1e-4;

    double suspect_until = 0;   ///< f may jump before this time
    double promised = 0;        ///< log2 of the error that a smooth solution would give
    double longest_step = 0;    ///< of the run
    bool has_switched = false;  ///< see kCollapse
    bool is_forced = false;

    bool is_suspect(const State& state) const { return (suspect_until - state.t) * state.direction > 0; }
    bool is_surprising(double square) const { return 0.5 * rough_log2(square) >= promised + kLogSurprise; }

    /// Takes the squared errors by the jump in u' and by the defect.
    void compare(double by_slopes, double by_defect) {
        is_forced = is_forced || by_slopes > kForcedOverstatement * std::max(by_defect, kLeastComparedSquare);
    }

    /// `understatement` is that of the squared error, for a jump.
    bool may_hold_jump(const State& state, double square, double understatement) {
        if (is_suspect(state)) return true;
        if (understatement * square < 1 || state.first() || state.rejected || !is_surprising(square))
            return false;
        suspect_until = state.t + state.h;
        return true;
    }

    void note_step(double size) {
        longest_step = std::max(longest_step, size);
        has_switched = has_switched || kCollapse * size < longest_step;
    }
};

}  // namespace stiffrk
