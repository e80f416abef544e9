// What `auto` decides between attempts: the start of a run, the next step, and what to do after a setback.
#include "methods/radau/auto/error.hpp"
#include "methods/radau/auto/iteration.hpp"
#include "methods/radau/auto/predictor.hpp"
#include "methods/radau/stepper.hpp"
#include "step/attempt_loop.hpp"
#include "step/controller.hpp"

namespace stiffrk {
namespace {

/// The first step lets a small component change by so many tolerances, and covers at most this share of the
/// run.
constexpr double kFirstMove = 300;
constexpr double kLargestFirstShare = 0.01;

/// Sets Newton's tolerance too. The error at the end of a step has order 2 s, far below the tolerance that
/// the dense output is held to, and Newton's error should not swamp it. The tighter the tolerance, the
/// further below it that error is. So like RADAU5's, kappa follows the root of rtol, here from 1e-3 to 1e-5.
/// That does not pay with a costly f.
void change_stages(const Work& work, State& state, Auto& m, int s) {
    const Regime& regime = m.regime;
    use_stages(work, state, m.step, s);
    m.controller.h_accepted = m.ledger.order_age = 0;
    m.controller.per_order = 1.0 / (s + 1);
    m.per_jump = error_per_jump(*m.step.method);
    const double share =
        m.costs.is_declared && work.residual.system.implicit == nullptr
            ? regime.rules.costly_kappa_share
            : std::min(std::clamp(std::sqrt(1e3 * regime.least_rtol), 0.1, 1.0), regime.rules.kappa_share);
    const double kappa = s == 3 ? 0.03 : s == 5 ? 0.015 : 0.005;
    m.corrector.kappa = work.settings.newton_tolerance > 0 ? work.settings.newton_tolerance : kappa * share;
}

/// Rounding reaches a variable of index 2 or 3 from all the others, also while it passes zero. Where its rtol
/// is raised, so is an atol below that share of y, but by no more than the same factor.
void raise_unreachable_atols(Work& work) {
    double largest = 0;
    for (Index i = 0; i < work.n; ++i) largest = std::max(largest, std::abs(work.y[i]));
    for (const auto variables : {work.settings.index2, work.settings.index3})
        for (const Index i : variables)
            if (work.rtol[i] > 0)
                work.atol[i] = std::max(
                    work.atol[i], kHigherIndex.least_rtol * std::min(largest, work.atol[i] / work.rtol[i]));
}

/// The reciprocal of the time in which a component changes by its own size, or by kFirstMove if it is small.
double rate_at_start(const Work& work, const State& state, const Auto& m) {
    double rate = 0;
    for (Index i = 0; i < work.n; ++i) {
        const auto [j, mass, score] = work.residual.mass ? m.stagnation.rows[i] : Inertia{i, 1};
        const double move = kFirstMove / work.weights[j] + std::abs(state.y[j]);
        if (mass > 0) rate = std::max(rate, std::abs(work.f0[i]) / (mass * move));
    }
    return rate;
}

/// A bound on the rates of the modes: the lesser of two norms of J, in the rows that have a derivative.
double fastest_mode(const Work& work, Auto& m) {
    double* const plain = m.error;
    double* const weighted = m.next_slope;
    std::fill_n(plain, work.n, 0.0);
    std::fill_n(weighted, work.n, 0.0);
    work.problem.pencil.jacobian.for_each_entry([&](Index i, Index j, double entry) {
        const double rate = m.stagnation.inertia[i] > 0 ? std::abs(entry) / m.stagnation.inertia[i] : 0;
        plain[i] += rate;
        weighted[i] += rate * work.weights[i] / work.weights[j];
    });
    return std::min(*std::max_element(plain, plain + work.n), *std::max_element(weighted, weighted + work.n));
}

/// A bold step: if it fails, its error tells the right one.
double first_step(const Work& work, const State& state, const Auto& m, double rate) {
    const Settings& settings = work.settings;
    const double span = horizon(std::abs(state.t_end - state.t), 0);
    double size = std::abs(state.h);
    if (size == 0) {
        // M may hide faster modes than f shows.
        size = std::min(kLargestFirstShare * span, 1 / rate) * (work.residual.mass ? 0.1 : 1);
        if (!(size > 0)) size = 1e-6 * span;  // f says nothing of y'
    }
    // Rounding errors reach a variable of index k divided by h^(k-1), and so set a least step.
    const double noise = std::min(kLargestFirstShare, kLeastRtol / m.regime.least_rtol);
    if (!settings.index2.empty()) size = std::max(size, noise * std::min(1.0, span));
    if (!settings.index3.empty())
        size = std::max(size, std::min(kLargestFirstShare, std::sqrt(noise)) * std::min(1.0, span));
    return std::min(std::max({size, settings.min_step, kLeastRtol * std::abs(state.t)}), state.h_max);
}

/// A run is short if neither y nor any mode of J can change by much in it. Then it is tried in one step. One
/// that starts at rest is waiting for something, and is never short.
Setback plan_first(Work& work, State& state, Auto& m) {
    constexpr double kShortShare = 0.1;
    const double rate = rate_at_start(work, state, m);
    const double whole = std::abs(state.t_end - state.t);
    const bool may_be_short = state.h == 0 && (rate > 0 || work.settings.is_autonomous) &&
                              rate * whole < kShortShare && whole <= state.h_max && !m.regime.higher_index &&
                              !work.problem.is_matrix_free();
    plan_first_step(work.settings, state, first_step(work, state, m, rate));
    if (may_be_short) {
        if (const Setback setback = renew_jacobian(work, state, m); setback != Setback::none) return setback;
        state.entry = Entry::factor;
        if (fastest_mode(work, m) * whole < kShortShare) plan_first_step(work.settings, state, whole);
    }
    m.floor.usual_step = std::abs(state.h);
    return Setback::none;
}

/// Extrapolation errs far more than the step itself. So an error that holds h still, although the prediction
/// was within the tolerance, is not the method's own.
bool is_pinned(const Auto& m) {
    return m.newton.first_square * integer_power(m.corrector.kappa_in_use, 2) < 1 &&
           std::abs(m.controller.log_growth) < 0.5;
}

/// Trouble that lasts in a DAE may be the rounding of y, as of a pressure that is large beside its flow. It
/// reaches the stages as (g/h M - J)^-1 g/h M y times the unit roundoff.
void measure_floor(const Work& work, Auto& m) {
    const double* const mass_y = times_mass(work.residual, work.y, m.step.mass_w);
    combine(work, 1, m.step.shifts.values.data(), kUnitRoundoff, mass_y, nullptr, m.error);
    work.linear->solve_real(0, m.error);
    m.floor.stall = std::max(m.floor.stall, kRoundingGain * std::sqrt(mean_square(work, m.error)));
}

void plan_next(const Work& work, State& state, Auto& m) {
    const Settings& settings = work.settings;
    const bool troubled = std::exchange(state.rejected, false);
    const double old_size = std::abs(state.h);
    m.corrector.look_ahead = true;
    m.floor.note_step(old_size);
    m.smoothness.note_step(old_size);
    const bool is_fixed = settings.fixed_step > 0;
    m.recovery.note_step(is_fixed ? 0 : m.newton.theta, !is_fixed && !troubled && is_pinned(m));
    if (work.problem.algebraic && m.recovery.tightening.is_active()) measure_floor(work, m);
    if (is_fixed) return plan_step(settings, state, state.h, m.newton.theta);

    const int s = m.step.stages();
    const double lower = reviews_order(m.costs, m.ledger)
                             ? std::max(mean_square(work, m.step.v.dense + (s - 1) * work.stride),
                                        m.sensitivities ? m.sensitivities->lower_square() : 0)
                             : 0;
    const Plan next = make_plan(m.costs, m.ledger,
                                {s, m.controller.log_error, m.controller.log_growth, m.newton.theta,
                                 m.newton.first_square, troubled, lower});
    if (next.stages != s) change_stages(work, state, m, next.stages);

    double wanted = std::min(std::max(old_size * next.growth, settings.min_step), state.h_max);
    // A step that was cut short by an end says less than the plan before it.
    if (state.has_moved_end && !troubled && next.growth > 1)
        wanted = std::max(wanted, std::min(std::abs(state.h_return), state.h_max));
    state.h_return = state.direction * wanted;
    if (!settings.is_autonomous)
        wanted = m.guard.limit(work, state,
                               {m.y_start, m.end_slope, m.controller.log_error, m.smoothness.has_switched},
                               wanted, m.error);
    const double remainder = std::abs(state.t_end - state.t);
    double size = next.entry == Entry::solve ? old_size : wanted;
    if (reaches_end(settings, state,
                    state.direction * std::min(std::max(size, kLastStretch * wanted), state.h_max))) {
        // Equal intervals differ by the rounding of t, which is no reason for new factors.
        size = std::abs(remainder - old_size) <= 4 * kEpsilon * std::abs(state.t_end) && state.has_moved_end
                   ? old_size
                   : remainder;
        state.last = true;
    } else if (next.entry != Entry::solve && remainder < 2 * size) {
        size = std::max(remainder / 2, settings.min_step);  // two even steps, not a long one and a stub
    }
    m.smoothness.promised =
        std::min(m.controller.log_error + (s + 1) * rough_log2(size / old_size), (s + 1) * kLogSafety);
    state.h = state.direction * size;
    state.has_moved_end = false;
    state.entry = next.entry == Entry::jacobian          ? Entry::jacobian
                  : size == old_size && next.stages == s ? Entry::solve
                                                         : Entry::factor;
}

/// Follows a failed iteration in an ODE, and may begin or give up the treatment of a cusp.
void review_cusp(const Work& work, State& state, Auto& m) {
    Recovery& recovery = m.recovery;
    const bool was_at_cusp = recovery.is_at_cusp();
    if (recovery.failures == 2 * cusp::kFailures) recovery.cusp_steps = 0;
    if (recovery.failures == cusp::kFailures && !was_at_cusp &&
        cusp::is_crossed(work, m.y_start, m.step.v.g, m.step.stages()))
        recovery.cusp_steps = cusp::kSteps;
    if (recovery.is_at_cusp() != was_at_cusp) state.entry = Entry::jacobian;
}

}  // namespace

inline void begin_run(Work& work, State& state, Auto& m, double h) {
    Regime& regime = m.regime = {};
    m.corrector = {};
    m.recovery = {};
    m.smoothness = {.suspect_until = state.t};
    m.controller = {};
    m.guard = {.spells = {}, .h_given = std::abs(h)};
    m.ledger = {};
    m.crossings.reset();
    m.costs = Costs(work.problem, work.settings, m.costs.most_stages);
    load_tolerances(work);
    regime.higher_index = work.settings.higher_index();
    regime.rules = regime.higher_index ? kHigherIndex : work.problem.algebraic ? kIndex1 : kIndex0;
    if (regime.higher_index) raise_unreachable_atols(work);
    for (Index i = 0; i < work.n; ++i) {
        work.rtol[i] = std::max(work.rtol[i], regime.rules.least_rtol);
        regime.least_rtol = std::min(regime.least_rtol, work.rtol[i]);
        regime.purely_relative = regime.purely_relative || work.atol[i] == 0;
    }
    m.floor = {.rounding = kUnitRoundoff / regime.least_rtol};
    change_stages(work, state, m,
                  regime.least_rtol < kFiveStageRtol ? std::min(5, m.costs.most_stages) : kLeastAutoStages);
    reset(work, m.stagnation);
    std::fill_n(m.end_slope, work.stride, 0.0);
    std::copy_n(state.y, work.stride, m.y_start);
    state.h = state.h_return = state.direction * std::min(std::abs(h), state.h_max);
}

inline Setback plan(Work& work, State& state, Auto& m) {
    weigh(work, m);
    m.recovery.failures = m.recovery.rejections = 0;
    m.floor.broke_down = false;
    // At looser tolerances, the bound that rtol gives for the rounding is far below kappa.
    if (m.regime.least_rtol < 1e-8) m.floor.rounding = kUnitRoundoff * std::sqrt(mean_square(work, state.y));
    if (!state.first()) return plan_next(work, state, m), Setback::none;
    if (const Setback setback = evaluate_f0(work, state); setback != Setback::none) return setback;
    if (work.settings.fixed_step == 0) return plan_first(work, state, m);
    plan_fixed_step(work.settings, state);
    return Setback::none;
}

inline Verdict compute_stages(const Work& work, State& state, Auto& m) {
    const Verdict verdict = iterate(work, state, m);
    return verdict.setback == Setback::none ? check(work, state, m) : verdict;
}

/// See recovery.hpp.
inline std::optional<Outcome> retry(const Work& work, State& state, Auto& m, Verdict verdict) {
    const Settings& settings = work.settings;
    Recovery& recovery = m.recovery;
    const Setback setback = verdict.setback;
    const bool rejected = setback == Setback::error_test;
    if (rejected || (setback == Setback::newton && m.corrector.is_slow && recovery.failures == 0))
        recovery.h_reusable = state.h;
    if (const auto end = shorten(work, state, verdict)) return end;
    if (rejected) {
        if (++recovery.rejections == kFutileRejections) m.floor.prepare_leap(state);
        state.entry = Entry::factor;
        return std::nullopt;
    }
    ++recovery.failures;
    m.corrector.look_ahead = false;
    if (setback != Setback::newton) recovery.has_domain = true;
    if (settings.fixed_step == 0 && !state.first()) recovery.tightening.note_failure();
    if (setback == Setback::newton && work.problem.algebraic) m.floor.leap(state);
    if (!work.problem.algebraic && !recovery.tightening.is_active()) review_cusp(work, state, m);
    if (recovery.failures == kFailuresBeforeRestoring && settings.restore != nullptr && !state.first() &&
        acts(settings, state, Safeguard::restoration)) {
        if (settings.restore(state.t, state.y, settings.context) == Setback::stopped) return Outcome::stopped;
        state.entry = Entry::jacobian;
    }
    return std::nullopt;
}

inline void commit(const Work& work, State& state, Auto& m) {
    std::swap(m.end_slope, m.next_slope);
    state.singularities = 0;
    if (m.sensitivities) m.sensitivities->commit(state);
    advance(work, state, m.step);
}

std::unique_ptr<Stepper> make_auto(const Problem& problem, const Settings& settings, int most) {
    return std::make_unique<StepperFor<Auto>>(problem, settings,
                                              radau_needs(problem, most, Auto::kVectors + most), most);
}

}  // namespace stiffrk
