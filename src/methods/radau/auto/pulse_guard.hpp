// A pulse of f between the stages leaves no trace in a step. Unless f is declared autonomous, `auto` limits h
// at rest, by step/blind_spots.hpp, and samples the defect in every wide gap between stages (defect.hpp).
#pragma once

#include "step/blind_spots.hpp"
#include "step/work.hpp"

namespace stiffrk {

struct PulseGuard {
    Spells<double> spells;
    double h_given = 0;      ///< a first step that the user has given is taken to be safe
    bool has_moved = false;  ///< y has left its start

    /// What the step just accepted has shown.
    struct Motion {
        const double* y_start;
        const double* slope;
        double log_error;
        bool has_switched;
    };

    /// Limits the size of the next step. Overwrites `room`.
    double limit(const Work& work, const State& state, const Motion& motion, double size, double* room) {
        const Stride<double> step{std::abs(state.dense.t_old - state.t_start),
                                  std::abs(state.t - state.t_start)};
        const double reach = state.h * state.h * mean_square(work, motion.slope);
        const bool moves =
            motion.log_error > kLogErrorOfMotion || reach > kRestingMove * kRestingMove * work.per_n;
        if (moves) spells = with_motion(spells, step);
        if (motion.has_switched) spells.woke_at = std::max(spells.woke_at, DBL_MIN);
        if (!has_moved) {
            constexpr double kMinusOne = -1;
            combine(work, 1, &kMinusOne, 1, motion.y_start, state.y, room);
            const double moved = mean_square(work, room);
            has_moved = moved > work.per_n;
            if (moves && step.from == 0 && reach > kSteepnessOfWaking * kSteepnessOfWaking * moved)
                spells.woke_at = DBL_MIN;
        }
        if (has_moved && size < trusted_step(spells, step)) return size;
        const double longest = longest_step(spells, step, horizon(work.settings.span, step.to),
                                            has_moved ? kStepsAtRest : kStepsAtStart);
        return std::min(size, std::max({longest, h_given, work.settings.min_step}));
    }
};

}  // namespace stiffrk
