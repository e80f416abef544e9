// The decisions of RODAS.
#include "methods/rosenbrock/controller.hpp"
#include "methods/rosenbrock/step.hpp"
#include "methods/rosenbrock/stepper.hpp"
#include "step/attempt_loop.hpp"

namespace stiffrk {
namespace {

constexpr std::array kSets{&kRodas4, &kRodas4Second, &kRodas4Third};

struct Rodas {
    static constexpr int kMostSingularities = 5;
    static constexpr int kStages = kRodas4.stages;

    explicit Rodas(Work& work) : step(work, kStages, false) {}

    RosenbrockStep step;
    RosenbrockController controller;
};

void begin_run(Work& work, State& state, Rodas& m, double h) {
    const Settings& settings = work.settings;
    load_tolerances(work);
    begin_run(work, state, m.step, *kSets[settings.coefficient_set - 1]);
    if (!settings.is_autonomous) m.step.v.f_t = m.step.f_t;
    m.controller = {settings, state.order, settings.max_ratio};
    plan_legacy_first_step(settings, state, h, 0);
}

/// An attempt counts once it is made, and only the first from a point is held to NMAX.
std::optional<Outcome> admit(const Work& work, State& state, const Rodas& /*m*/) {
    if (!state.rejected && state.counters.steps > work.settings.max_steps) return Outcome::too_many_steps;
    if (!state.last && below_rounding(work.settings, state.t, state.h)) return Outcome::step_too_small;
    return std::nullopt;
}

Setback plan(Work& work, State& state, Rodas& m) {
    constexpr double kStretch = 1.0001;
    if (!state.first()) state.h = state.direction * m.controller.next_size(state);
    state.h_return = state.h;
    state.rejected = false;
    if (state.counters.steps <= work.settings.max_steps &&
        reaches_end(work.settings, state, kStretch * state.h))
        aim_at_end(state);
    // A step that will not be admitted gets no f, no J and no factors.
    state.entry = admit(work, state, m) ? Entry::solve : Entry::jacobian;
    if (state.entry == Entry::solve) return Setback::none;
    compute_weights(work);
    return evaluate_f0(work, state);
}

Setback take_time_derivative(const Work& work, const State& state, double* f_t) {
    System& system = work.residual.system;
    if (system.has_time_derivative) return setback_of(system.time_derivative(state.t, state.y, f_t));
    const double increment = std::sqrt(work.settings.uround * std::max(1e-5, std::abs(state.t)));
    const int code = system.extra_rhs(state.t + increment, state.y, nullptr, f_t);
    constexpr double kMinusOne = -1;
    const double per_increment = 1 / increment;
    combine(work, 1, &kMinusOne, 1, work.f0, f_t, f_t);
    combine(work, 1, &per_increment, 1, f_t, nullptr, f_t);
    return setback_of(code);
}

Setback renew_jacobian(Work& work, State& state, Rodas& m) {
    const Setback setback = refresh_jacobian(work, state);
    if (setback != Setback::none || work.settings.is_autonomous) return setback;
    return take_time_derivative(work, state, m.step.f_t);
}

bool factor(Work& work, State& state, Rodas& m) { return factor(work, state, m.step); }

Verdict compute_stages(const Work& work, State& state, Rodas& m) {
    ++state.counters.steps;
    // The difference looks ahead of x, so it is a trial like any other. RODAS's callbacks cannot refuse.
    if (state.rejected && !all_finite(m.step.f_t, work.n)) take_time_derivative(work, state, m.step.f_t);
    return {compute_stages(work, state, m.step, Rodas::kStages)};
}

Verdict estimate(const Work& work, State& state, Rodas& m) {
    const double square = m.step.square;
    if (!std::isfinite(square)) return reject(state, work.settings.min_ratio, blame(work, m.step));
    if (square > 1) return reject(state, m.controller.shrinkage(square));
    m.controller.accept(work.settings, state.h, square);
    return {};
}

void commit(const Work& /*work*/, State& state, const Rodas& m) { advance(state, m.step); }

}  // namespace

std::unique_ptr<Stepper> make_rodas(const Problem& problem, const Settings& settings) {
    return std::make_unique<StepperFor<Rodas>>(problem, settings,
                                               Needs{1, 0, RosenbrockStep::vectors(Rodas::kStages, false)});
}

}  // namespace stiffrk
