// The decisions of rodas3, rodas4 and rodas5p.
#include "methods/rosenbrock/controller.hpp"
#include "methods/rosenbrock/derivatives.hpp"
#include "methods/rosenbrock/opening.hpp"
#include "methods/rosenbrock/residual_check.hpp"
#include "methods/rosenbrock/rules.hpp"
#include "methods/rosenbrock/stepper.hpp"
#include "step/attempt_loop.hpp"
#include "step/blind_spots.hpp"
#include "step/zero_crossings.hpp"

namespace stiffrk {
namespace {

struct Rosenbrock {
    static constexpr int kMostSingularities = 5;
    static constexpr Index kRoom = std::max(DerivativeCheck::kVectors, kResidualCheckVectors);

    Rosenbrock(Work& work, const RosenbrockMethod* method, int stages)
        : named(method), step(work, stages, true), room(work.pool.take(kRoom)), crossings(work.n) {}

    bool is_opening() const { return named == nullptr; }
    bool gives_way() const { return is_opening() && roughness.is_rough; }
    int stages() const { return step.v.method->stages; }

    const RosenbrockMethod* const named;
    RosenbrockStep step;
    double* const room;  ///< for the two checks
    ZeroCrossings crossings;
    DerivativeCheck check;
    RosenbrockController controller;
    Roughness roughness;
    double widest_gap = 0;            ///< between the times at which a step looks at f, as a share of it
    double h_given = 0;               ///< a first step that the user has given is taken to be safe
    int failures = 0;                 ///< from this point
    bool is_purely_relative = false;  ///< some atol is zero
};

void begin_run(Work& work, State& state, Rosenbrock& m, double h) {
    load_tolerances(work);
    for (Index i = 0; i < work.n; ++i) work.rtol[i] = std::max(work.rtol[i], rosenbrock::kLeastRtol);
    m.is_purely_relative = std::count(work.atol, work.atol + work.n, 0.0) > 0;
    begin_run(work, state, m.step, m.is_opening() ? opening_method(work.settings) : *m.named);
    m.widest_gap = rosenbrock::widest_gap(*m.step.v.method);
    m.controller = {work.settings, state.order, rosenbrock::kMostGrowth};
    m.check = {};
    m.crossings.reset();
    m.roughness = {};
    m.h_given = std::abs(h);
    state.h = state.h_return = state.direction * std::min(m.h_given, state.h_max);
}

/// The time in which some component moves as far as a first step should let it. Algebraic equations have no
/// say.
double time_to_move(const Work& work, const State& state, const Rosenbrock& m) {
    const auto move = [&](Index j) {
        return rosenbrock::kFirstTolerances / work.weights[j] +
               rosenbrock::kFirstShare * std::abs(state.y[j]);
    };
    const MatrixView& mass = work.problem.pencil.mass;
    double* const reach = m.room;
    for (Index i = 0; i < work.n; ++i) reach[i] = mass.exists() ? 0 : move(i);
    mass.for_each_entry([&](Index i, Index j, double entry) { reach[i] += std::abs(entry) * move(j); });
    double rate = 0;
    for (Index i = 0; i < work.n; ++i)
        if (reach[i] > 0) rate = std::max(rate, std::abs(work.f0[i]) / reach[i]);
    return std::max(1 / rate, rosenbrock::kLeastRtol * std::abs(state.t));
}

/// An opening has loose tolerances, and so tries a long step.
double first_size(const Work& work, const State& state, const Rosenbrock& m) {
    if (m.h_given > 0) return m.h_given;
    const double whole = horizon(work.settings.span, 0);
    const double gap = whole / kSamplesPerHorizon;
    const double guess = time_to_move(work, state, m);
    return work.settings.is_autonomous ? std::clamp(guess, m.is_opening() ? gap : 0, whole)
                                       : std::min(guess, gap);
}

/// Radau IIA has the better guard for a system that waits for a pulse, and takes a short run in one step.
bool starts_at_rest(const Work& work, const State& state, const Rosenbrock& m) {
    return state.first() && !work.settings.is_autonomous &&
           time_to_move(work, state, m) > horizon(work.settings.span, 0);
}

/// A pulse of f between the stages leaves no trace in a step, so their gaps are limited.
double longest_size(const Work& work, const State& state, const Rosenbrock& m) {
    if (work.settings.is_autonomous) return INFINITY;
    const double whole = horizon(work.settings.span, std::abs(state.t - state.t_start));
    return std::max(m.h_given, whole / (kSamplesPerHorizon * m.widest_gap));
}

Setback plan(Work& work, State& state, Rosenbrock& m) {
    const Settings& settings = work.settings;
    if (!state.first()) m.roughness.note_step(state);
    if (m.gives_way()) return Setback::error_test;
    compute_weights(work);
    if (m.is_purely_relative) borrow_scales(work);
    if (const Setback setback = evaluate_f0(work, state); setback != Setback::none) return setback;
    if (m.is_opening() && starts_at_rest(work, state, m)) return Setback::error_test;
    if (settings.fixed_step > 0) {
        plan_fixed_step(settings, state);
    } else {
        const double wanted = state.first() ? first_size(work, state, m) : m.controller.next_size(state);
        const double size = std::min(
            std::max(std::min(wanted, longest_size(work, state, m)), settings.min_step), state.h_max);
        state.h = state.h_return = state.direction * size;
        if (reaches_end(settings, state, state.direction * std::min(kLastStretch * size, state.h_max)))
            aim_at_end(state);
    }
    state.entry = Entry::jacobian;
    state.rejected = false;
    state.singularities = m.failures = 0;
    return Setback::none;
}

Setback renew_jacobian(Work& work, State& state, Rosenbrock& m) {
    System& system = work.residual.system;
    const Setback setback = refresh_jacobian(work, state);
    if (setback != Setback::none || work.settings.is_autonomous || !system.has_time_derivative)
        return setback;
    m.step.v.f_t = m.step.f_t;
    return setback_of(system.time_derivative(state.t, state.y, m.step.f_t));
}

bool factor(Work& work, State& state, Rosenbrock& m) { return factor(work, state, m.step); }

/// Equal steps have no use for the probe.
Verdict compute_stages(const Work& work, State& state, Rosenbrock& m) {
    const Settings& settings = work.settings;
    if (!settings.is_autonomous && !work.residual.system.has_time_derivative)
        if (const Setback setback = difference_in_time(work, state, m.step); setback != Setback::none)
            return {setback};
    const Setback setback =
        compute_stages(work, state, m.step, m.stages() + (settings.fixed_step > 0 ? 0 : 1));
    if (setback != Setback::none || std::isfinite(m.step.square)) return {setback};
    return {blame(work, m.step), settings.min_ratio};
}

/// What the rounding of J takes from a conserved quantity stays, however small y becomes later.
bool loses_atol(const Work& work, const RosenbrockStep& step) {
    const double* const loss = step.solver.loss();
    for (Index i = 0; loss != nullptr && i < work.n; ++i)
        if (std::abs(loss[i]) > work.atol[i]) return true;
    return false;
}

/// The larger of two errors counts: that of the embedded solution, and that of the dense output at the probe.
Verdict estimate(const Work& work, State& state, Rosenbrock& m) {
    RosenbrockStep& step = m.step;
    const double* const defect = step.stage(m.stages());
    const double at_probe =
        work.kernels.sum_of_squares(work.stride, defect, step.v.error_weights) * work.per_n;
    if (!std::isfinite(at_probe)) return {blame(work, step), work.settings.min_ratio};
    if (at_probe > step.square) work.evidence = defect;
    const double square =
        std::max({step.square, at_probe, negativity(work, step.y_new()), kLeastErrorSquare});
    if (square > 1) return reject(state, m.controller.shrinkage(square));
    // Radau IIA looks at f where a component passes zero.
    if (m.is_opening() && m.crossings.find(work, step.y_new())) {
        m.roughness.is_rough = true;
        return reject(state, work.settings.min_ratio);
    }
    if (const Setback setback = check_residuals(work, state, step, m.room); setback != Setback::none) {
        m.roughness.is_rough = true;
        return reject(state, work.settings.min_ratio, setback);
    }

    const bool has_given =
        !work.problem.differences || (step.v.f_t != nullptr && work.residual.system.has_time_derivative);
    if (has_given && !work.problem.model_costs && state.taken >= m.check.due)
        if (const Setback setback = check_derivatives(work, state, step, m.check, m.room);
            setback != Setback::none)
            return {setback};
    if (m.is_opening() && (m.check.doubts > 0 || loses_atol(work, step))) return {Setback::wrong_jacobian};
    m.controller.accept(work.settings, state.h, square);
    return {};
}

/// What an earlier step has left in an algebraic variable shows at the probe, however short this one is.
std::optional<Outcome> retry(Work& work, State& state, Rosenbrock& m, Verdict verdict) {
    const Settings& settings = work.settings;
    m.roughness.note_failure(state, verdict.setback, ++m.failures);
    if (verdict.setback == Setback::wrong_jacobian ||
        (m.gives_way() && verdict.setback != Setback::stopped)) {
        report(settings, state, verdict.setback);
        return dead_end(state, verdict.setback);
    }
    // Until a step resolves a transient, its error hardly falls with h.
    if (m.failures > 1 || state.first()) {
        const double guess = state.first() ? time_to_move(work, state, m) : INFINITY;
        const double size = std::min(settings.min_ratio * std::abs(state.h), guess);
        verdict.ratio = std::min(verdict.ratio, std::max(size, 2 * settings.min_step) / std::abs(state.h));
    }
    if (const auto end = shorten(work, state, verdict)) return end;
    if (m.failures != rosenbrock::kFailuresBeforeRestoring || settings.restore == nullptr ||
        state.counters.accepted == 0 || !acts(settings, state, Safeguard::restoration))
        return std::nullopt;
    Setback setback = settings.restore(state.t, state.y, settings.context);
    if (setback == Setback::none) setback = evaluate_f0(work, state);
    state.entry = Entry::jacobian;
    return setback == Setback::none ? std::nullopt : std::optional(dead_end(state, setback));
}

void commit(const Work& /*work*/, State& state, const Rosenbrock& m) { advance(state, m.step); }

}  // namespace

std::unique_ptr<Stepper> make_rosenbrock(const Problem& problem, const Settings& settings,
                                         const RosenbrockMethod* method) {
    const int stages = method != nullptr ? method->stages + 1 : kMostRosenbrockStages;
    const Needs needs{1, 0, RosenbrockStep::vectors(stages, true) + Rosenbrock::kRoom};
    return std::make_unique<StepperFor<Rosenbrock>>(problem, settings, needs, method, stages);
}

}  // namespace stiffrk
