// The rules for h that have nothing to do with the error: the end of the run, rounding, and equal steps.
#pragma once

#include <optional>

#include "step/state.hpp"

namespace stiffrk {

/// t + h can hardly be told from t.
inline bool below_rounding(const Settings& settings, double t, double h) {
    return 0.1 * std::abs(h) <= settings.uround * std::abs(t);
}

/// Whether a step h reaches t_end, or leaves a remainder too small to step over.
inline bool reaches_end(const Settings& settings, const State& state, double h) {
    const double remainder = state.t_end - (state.t + h);
    return remainder * state.direction <= 0 || below_rounding(settings, state.t + h, remainder);
}

/// Makes the next step the last.
inline void aim_at_end(State& state) {
    state.h = state.t_end - state.t;
    state.last = true;
}

/// Sets h for Settings::fixed_step.
inline void plan_fixed_step(const Settings& settings, State& state) {
    // The step may be t_end - t_start divided by a count, and rounded.
    constexpr double kSlack = 1 + 1e-6;
    state.h = state.h_return = state.direction * settings.fixed_step;
    if (reaches_end(settings, state, kSlack * state.h)) aim_at_end(state);
}

/// Takes a first step of this size, or the whole way if that is no more.
inline void plan_first_step(const Settings& settings, State& state, double size) {
    state.h = state.h_return = state.direction * std::min(size, state.h_max);
    if (reaches_end(settings, state, state.h)) aim_at_end(state);
}

/// The first step of the legacy codes: h, or 1e-6 if that is next to nothing. It is stretched to the end if
/// `stretch` times it would get there.
inline void plan_legacy_first_step(const Settings& settings, State& state, double h, double stretch) {
    state.h =
        state.direction * std::min(std::abs(h) <= 10 * settings.uround ? 1e-6 : std::abs(h), state.h_max);
    if (settings.fixed_step > 0)
        plan_fixed_step(settings, state);
    else if (reaches_end(settings, state, stretch * state.h))
        aim_at_end(state);
}

/// The three cases after an accepted step: go to the end, keep h and the factors (8.22), or take h_new.
/// theta is the contraction of Newton's iteration. A method without one gets a new J for every step.
inline void plan_step(const Settings& settings, State& state, double h_new,
                      std::optional<double> theta = {}) {
    const bool keep_jacobian = theta && *theta <= settings.keep_jacobian;
    state.entry = keep_jacobian ? Entry::factor : Entry::jacobian;
    if (settings.fixed_step > 0) {
        plan_fixed_step(settings, state);
        if (keep_jacobian && !state.last) state.entry = Entry::solve;
    } else if (reaches_end(settings, state, h_new / settings.keep_step_low)) {
        aim_at_end(state);
    } else if (const double ratio = h_new / state.h;
               keep_jacobian && ratio >= settings.keep_step_low && ratio <= settings.keep_step_high) {
        state.entry = Entry::solve;
    } else {
        state.h = h_new;
    }
}

}  // namespace stiffrk
