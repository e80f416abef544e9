#include "step/attempt_loop.hpp"

#include <utility>

namespace stiffrk {

void reset(Work& work, State& state, double t, double t_end) {
    state = {.t = t,
             .y = work.y,
             .dense = {.t_old = t, .blocks = work.y, .stride = work.stride},
             .counters = state.counters,
             .t_start = t,
             .t_end = t_end,
             .direction = t_end < t ? -1.0 : 1.0,
             .h_max = std::min(work.settings.max_step, std::abs(t_end - t))};
    std::fill(work.y + work.n, work.y + work.stride, 0.0);
    std::fill_n(work.f0, work.stride, 0.0);
    if (work.residual.mass) work.residual.mass->load();
    work.solves = {.iterations = work.solves.iterations, .preconditionings = work.solves.preconditionings};
    work.linear->reset();
}

std::optional<Outcome> shorten(const Work& work, State& state, Verdict verdict) {
    // The attempts from one point may shorten h by this factor. Near t = 0 nothing else would end them.
    constexpr double kDeepestFall = 1e-60;
    const Setback setback = state.setback = work.solves.stopped ? Setback::stopped : verdict.setback;
    if (setback == Setback::stopped) return Outcome::stopped;
    report(work.settings, state, setback);

    const double* const evidence = std::exchange(work.evidence, nullptr);
    const bool shows =
        evidence != nullptr &&
        (setback == Setback::rhs_not_finite ? !all_finite(evidence, work.n) : setback == Setback::error_test);
    state.culprit = shows ? worst_component(work, evidence) : -1;

    const bool fixed = work.settings.fixed_step > 0;
    const bool unusable = setback == Setback::rhs_not_finite || setback == Setback::refused;
    if (state.h_failed == 0) state.h_failed = std::abs(state.h);
    if (std::abs(state.h) < kDeepestFall * state.h_failed || (unusable && !all_finite(work.f0, work.n)))
        return Outcome::step_too_small;
    if (state.jacobian_is_fresh && (fixed || setback == Setback::jacobian_not_finite))
        return setback == Setback::singular ? Outcome::singular : Outcome::step_too_small;

    if (!fixed) {
        state.h *= verdict.ratio;
        state.last = false;
    }
    state.rejected = true;
    state.entry = state.jacobian_is_fresh ? Entry::factor : Entry::jacobian;
    return std::nullopt;
}

}  // namespace stiffrk
