// Where an error estimate says nothing about the step: at rest, and below the spacing of t. `auto` and the
// lanes share these rules.
#pragma once

#include <algorithm>
#include <cmath>

namespace stiffrk {

/// A longer run is taken to have no end, and its length says nothing about the time scale of the problem.
inline constexpr double kEndless = 1e30;

/// Such a run looks ahead by this many times the time that has elapsed.
inline constexpr double kHorizonAhead = 8;

/// The stretch of time that first steps and steps at rest are measured against.
inline double horizon(double span, double elapsed) {
    return span < kEndless ? span : std::max(1.0, kHorizonAhead * elapsed);
}

/// While nothing moves, a step has no error whatever lies between its stages, and h would grow until it
/// passes over any pulse. So until y has left its start by a tolerance, the horizon takes at least this many
/// steps. Their stages are at most 1.6% of it apart.
inline constexpr double kStepsAtStart = 32;
/// Later, the same holds with fewer steps after one that has moved y by less than this many tolerances.
inline constexpr double kStepsAtRest = 10;
inline constexpr double kRestingMove = 0.01;
/// And after one whose error would let the next be this many times as long, as on a straight line.
inline constexpr double kBlindGrowth = 4;

/// A system that has once been woken from a rest may be woken again. So in its later rests a step is no
/// longer than a share of its last spell of motion, or of the rest so far. A spell includes the step that
/// woke it, so with a share of 1 each could outlast the one before.
inline constexpr double kShareOfSpell = 0.5;
inline constexpr double kShareOfRest = 0.25;
/// A pause of less than this share of a spell does not end the spell.
inline constexpr double kShortestRest = 0.1;

/// The latest spell of motion, in elapsed time.
struct Spells {
    double woke_at = 0;  ///< 0 until the system has been woken
    double moved_until = 0;

    void note_motion(double from, double to) {
        if (from - moved_until > kShortestRest * (moved_until - woke_at)) woke_at = from;
        moved_until = to;
    }
    double longest_step(double elapsed) const {
        return woke_at > 0
                   ? std::max(kShareOfSpell * (moved_until - woke_at), kShareOfRest * (elapsed - moved_until))
                   : HUGE_VAL;
    }
};

/// f sees t rounded. That is noise in the stages, and reaches the error estimate magnified by up to this.
inline constexpr double kTimeNoiseGain = 8;

}  // namespace stiffrk
