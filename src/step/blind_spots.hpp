// Where an error estimate says nothing about the step: at rest, and below the spacing of t. `auto` and the
// lanes share these rules.
#pragma once

#include <algorithm>

namespace stiffrk {

/// A longer run is taken to have no end, and its length says nothing about the time scale of the problem.
inline constexpr double kEndless = 1e100;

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

/// f sees t rounded. That is noise in the stages, and reaches the error estimate magnified by up to this.
inline constexpr double kTimeNoiseGain = 8;

}  // namespace stiffrk
