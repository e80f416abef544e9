// The one loop that makes attempts at a step: RADCOR, RADCOV and SDICOR [HW, IV.8].
//
// A method is a plain struct, and its phases are free functions of (Work&, State&, Method&):
//     begin_run      sets up a run, given h
//     plan           chooses h and the entry for the first attempt from a point
//     factor         false if a matrix is singular
//     compute_stages by an iteration, whose passes it counts in the state, or by linear solves alone
//     estimate       tests the error, and proposes the next h
//     commit         moves y, and builds the dense output
// It may also replace those that have a default below.
#pragma once

#include "step/step_length.hpp"
#include "step/stepper.hpp"

namespace stiffrk {

/// Resets the state and the linear algebra, and reads M. Sets h_max, but not h.
void reset(Work& work, State& state, double t, double t_end);

/// Gives up the attempt and prepares another with a shorter h. Returns an outcome if there is to be none.
std::optional<Outcome> shorten(const Work& work, State& state, Verdict verdict);

inline void report(const Settings& settings, const State& state, Setback setback) {
    if (settings.observe_attempt != nullptr)
        settings.observe_attempt({state.t, state.h, state.order, state.passes, setback}, settings.context);
}

/// Moves t.
inline Outcome accept(const Settings& settings, State& state) {
    report(settings, state, Setback::none);
    state.dense.t_old = state.t;
    state.dense.h = state.h;
    ++state.taken;
    ++state.counters.accepted;
    state.h_failed = 0;
    state.jacobian_is_fresh = false;
    if (!state.rejected) state.setback = Setback::none;
    // A step that was kept or retried may end within rounding of t_end without being aimed at it.
    if (state.last || reaches_end(settings, state, state.h)) {
        state.t = state.t_end;
        return Outcome::finished;
    }
    state.t = settings.fixed_step > 0 ? state.t_start + static_cast<double>(state.taken) * state.h
                                      : state.t + state.h;
    return Outcome::accepted;
}

/// After a callback has failed at the accepted point, where a smaller step changes nothing.
inline Outcome dead_end(State& state, Setback setback) {
    state.setback = setback;
    return setback == Setback::stopped ? Outcome::stopped : Outcome::step_too_small;
}

/// Comes first in each attempt.
void prepare(const Work&, const State&, const auto& /*method*/) {}
Setback renew_jacobian(Work& work, State& state, const auto& /*method*/) {
    return refresh_jacobian(work, state);
}
/// Counts an attempt, and returns an outcome if it is not to be made. A last step may be as short as it
/// likes.
std::optional<Outcome> admit(const Work& work, State& state, const auto& /*method*/) {
    const Settings& settings = work.settings;
    if (++state.counters.steps > settings.max_steps) return Outcome::too_many_steps;
    if (!state.last && (below_rounding(settings, state.t, state.h) || std::abs(state.h) < settings.min_step))
        return Outcome::step_too_small;
    return std::nullopt;
}
/// Stands in for `estimate` with equal steps.
Verdict follow([[maybe_unused]] State& state, [[maybe_unused]] auto& method) {
    if constexpr (requires { method.sensitivities; }) {
        double square = 0;
        if (method.sensitivities) return {method.sensitivities->follow(state, square)};
    }
    return {};
}
std::optional<Outcome> retry(const Work& work, State& state, const auto& /*method*/, Verdict verdict) {
    return shorten(work, state, verdict);
}

template <class Method>
[[gnu::always_inline]] inline Outcome take_step(Work& work, State& state, Method& method) {
    if (const Setback setback = plan(work, state, method); setback != Setback::none)
        return dead_end(state, setback);
    for (;;) {
        state.passes = 0;
        prepare(work, state, method);
        if (state.entry == Entry::jacobian)
            if (const Setback setback = renew_jacobian(work, state, method); setback != Setback::none)
                return dead_end(state, setback);
        if (state.entry != Entry::solve && !factor(work, state, method)) {
            state.setback = Setback::singular;
            if (++state.singularities >= Method::kMostSingularities && !work.solves.stopped)
                return Outcome::singular;
            if (const auto end = shorten(work, state, {Setback::singular})) return *end;
            continue;
        }
        if (const auto end = admit(work, state, method)) return *end;

        Verdict verdict = compute_stages(work, state, method);
        if (verdict.setback == Setback::none)
            verdict = work.settings.fixed_step == 0 ? estimate(work, state, method) : follow(state, method);
        if (verdict.setback == Setback::none) {
            commit(work, state, method);
            return accept(work.settings, state);
        }
        if (const auto end = retry(work, state, method, verdict)) return *end;
    }
}

/// The stepper of a method, which is constructed from the work and the further arguments.
template <class Method>
struct StepperFor final : Stepper {
    StepperFor(const Problem& problem, const Settings& settings, Needs needs, const auto&... arguments)
        : Stepper(problem, settings, needs), method(work, arguments...) {}

    void start(double t, double t_end, double h) override {
        reset(work, state, t, t_end);
        begin_run(work, state, method, h);
    }
    Outcome step() override { return take_step(work, state, method); }

    Method method;
};

}  // namespace stiffrk
