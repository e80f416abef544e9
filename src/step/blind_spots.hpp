// Where an error estimate says nothing about the step: at rest, and below the spacing of t. `auto` and the
// lanes share these rules. As in controller.hpp, the formulas are templates for numbers and vectors alike.
#pragma once

#include <algorithm>
#include <cfloat>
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

/// No gap between the points at which f is looked at exceeds the horizon over this.
inline constexpr double kSamplesPerHorizon = 32;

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

/// A first step that ends this many times as steep as it was on the whole has woken the system too.
inline constexpr double kSteepnessOfWaking = 3;
/// A run whose h has once fallen by this factor is taken to have a switch, such as a diode or a contact. That
/// may close again, so a system that has been in motion since the start then counts as woken there.
inline constexpr double kCollapse = 16;
/// Noise can pass for a series of ever shorter spells. So a move is never held to more steps than this.
inline constexpr double kMostStepsAwake = 500;
/// An error above 2 to this power, in tolerances, needs a move above kRestingMove.
inline constexpr int kLogErrorOfMotion = -6;

inline double if_less(double a, double b, double then, double otherwise) { return a < b ? then : otherwise; }

/// The latest spell of motion, in elapsed time.
template <class Real>
struct Spells {
    Real woke_at = 0.0;  ///< 0 until the system has been woken
    Real moved_until = 0.0;
};

/// An accepted step, in elapsed time.
template <class Real>
struct Stride {
    Real from;
    Real to;
};

/// The spells after a step in which y has moved.
template <class Real>
[[gnu::always_inline]] inline Spells<Real> with_motion(const Spells<Real>& spells, const Stride<Real>& step) {
    const Real pause = step.from - spells.moved_until;
    return {if_less(kShortestRest * (spells.moved_until - spells.woke_at), pause, step.from, spells.woke_at),
            step.to};
}

/// The length below which the next step needs no limit, once y has left its start. There is none at rest, and
/// none after the step that woke the system, which may have met only the foot of a pulse.
template <class Real>
[[gnu::always_inline]] inline Real trusted_step(const Spells<Real>& spells, const Stride<Real>& step) {
    using std::max;
    const Real zero = 0.0;
    const Real grown = kBlindGrowth * (step.to - step.from);
    return if_less(spells.moved_until, step.to, zero,
                   if_less(spells.woke_at, max(step.from, Real(DBL_MIN)), grown, zero));
}

/// The limit for a step that is not trusted. The horizon `whole` takes at least so many `steps`.
template <class Real>
[[gnu::always_inline]] inline Real longest_step(const Spells<Real>& spells, const Stride<Real>& step,
                                                const Real& whole, const Real& steps) {
    using std::max;
    using std::min;
    const Real zero = 0.0;
    const Real awake = max(max(trusted_step(spells, step), step.to - step.from), whole / kMostStepsAwake);
    const Real wary =
        max(kShareOfSpell * (spells.moved_until - spells.woke_at),
            if_less(spells.moved_until, step.to, kShareOfRest * (step.to - spells.moved_until), awake));
    return min(whole / steps, if_less(zero, spells.woke_at, wary, whole));
}

/// The rounding of t or y is noise in the stages, and reaches the error estimate magnified by up to this.
inline constexpr double kRoundingGain = 8;

}  // namespace stiffrk
