// What `auto` decides between attempts: the start of a run, the next step, and what to do after a setback.
#include "methods/radau/auto/error.hpp"
#include "methods/radau/auto/iteration.hpp"
#include "methods/radau/auto/predictor.hpp"
#include "methods/radau/stepper.hpp"
#include "step/attempt_loop.hpp"
#include "step/controller.hpp"

namespace stiffrk {
namespace {

void change_stages(const Work& work, State& state, Auto& m, int s) {
    AutoRun& run = m.run;
    use_stages(work, state, m.step, s);
    run.h_accepted = run.ledger.order_age = 0;
    run.per_order = 1.0 / (s + 1);
    run.per_jump = error_per_jump(*m.step.method);
    const double share = m.costs.is_declared && !m.costs.is_implicit
                             ? run.rules.costly_kappa_share
                             : std::min(run.rules.kappa_share, kappa_share_at(run.least_rtol));
    run.kappa = work.settings.newton_tolerance > 0
                    ? work.settings.newton_tolerance
                    : std::min(kappa_of(s) * share, kLargestRelativeKappa / run.least_rtol);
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

/// A bold step: if it fails, its error tells the right one.
double first_step(const Work& work, const State& state, const Auto& m) {
    const AutoRun& run = m.run;
    const Settings& settings = work.settings;
    const double span = horizon(std::abs(state.t_end - state.t), 0);
    double size = std::abs(state.h);
    if (size == 0) {
        // The time in which a component changes by its own size, or by kFirstMove if it is small.
        double rate = 0;
        for (Index i = 0; i < work.n; ++i) {
            const auto [j, mass, score] = work.residual.mass ? m.stagnation.rows[i] : Inertia{i, 1};
            const double move = kFirstMove / work.weights[j] + std::abs(state.y[j]);
            if (mass > 0) rate = std::max(rate, std::abs(work.f0[i]) / (mass * move));
        }
        size = std::min(kLargestFirstShare * span, 1 / rate) * (work.residual.mass ? kFirstShareWithMass : 1);
        if (!(size > 0)) size = kBlindFirstShare * span;
    }
    // Rounding errors reach a variable of index k divided by h^(k-1), and so set a least step.
    const double noise = std::min(kLargestFirstShare, kLeastRtol / run.least_rtol);
    if (!settings.index2.empty()) size = std::max(size, noise * std::min(1.0, span));
    if (!settings.index3.empty())
        size = std::max(size, std::min(kLargestFirstShare, std::sqrt(noise)) * std::min(1.0, span));
    return std::min(std::max({size, settings.min_step, kLeastRtol * std::abs(state.t)}), state.h_max);
}

/// The rules of step/blind_spots.hpp. A first step that the user has given is taken to be safe.
double limit_at_rest(const Work& work, const State& state, Auto& m, double size) {
    AutoRun& run = m.run;
    const Stride<double> step{std::abs(state.dense.t_old - state.t_start), std::abs(state.t - state.t_start)};
    const double reach = state.h * state.h * mean_square(work, m.end_slope);
    const bool moves = run.log_error > kLogErrorOfMotion || reach > kRestingMove * kRestingMove * work.per_n;
    if (moves) run.spells = with_motion(run.spells, step);
    if (run.has_switched) run.spells.woke_at = std::max(run.spells.woke_at, DBL_MIN);
    if (!run.has_moved) {
        constexpr double kMinusOne = -1;
        combine(work, 1, &kMinusOne, 1, m.y_start, state.y, m.error);
        const double moved = mean_square(work, m.error);
        run.has_moved = moved > work.per_n;
        if (moves && step.from == 0 && reach > kSteepnessOfWaking * kSteepnessOfWaking * moved)
            run.spells.woke_at = DBL_MIN;
    }
    if (run.has_moved && size < trusted_step(run.spells, step)) return size;
    const double limit = longest_step(run.spells, step, horizon(work.settings.span, step.to),
                                      run.has_moved ? kStepsAtRest : kStepsAtStart);
    return std::min(size, std::max({limit, run.h_given, work.settings.min_step}));
}

/// Mirrors each component that has crossed zero by less than its atol, where edge.hpp allows it.
[[gnu::noinline]] Setback return_inside(const Work& work, State& state, Auto& m) {
    const Edge edge = edge_of(work, m);
    double* const point = m.step.v.g;
    double* const f = m.step.v.f;
    for (Index i = 0; i < work.n; ++i) {
        const bool may_move = m.stagnation.inertia[i] > 0 && (!work.problem.algebraic || edge.was_inside(i));
        if (const double move = 2 * std::abs(state.y[i]);
            work.problem.algebraic && may_move && edge.has_strayed(i) &&
            m.mirrored[i] + move < kUncheckedMirroring * work.atol[i]) {
            m.mirrored[i] += move;
            state.y[i] = -state.y[i];
        }
        m.error[i] = may_move && edge.has_strayed(i) ? edge.inward(i) : 0;
        point[i] = m.error[i] != 0 ? 0 : state.y[i];
    }
    if (std::equal(point, point + work.n, state.y)) return Setback::none;
    const Setback setback = evaluate(work.residual, state.counters.rhs, state.t, point, f);
    if (setback != Setback::none) return setback == Setback::stopped ? setback : Setback::none;
    const double* const inward = times_mass(work.residual, m.error, m.step.mass_w);
    for (Index i = 0; i < work.n; ++i)
        if (m.error[i] != 0 && state.direction * inward[i] * f[i] >= 0) state.y[i] = -state.y[i];
    return Setback::none;
}

/// After a failed iteration: the last rule of edge.hpp, for the component that its last correction blames.
[[gnu::noinline]] void resolve_zero(const Work& work, Auto& m) {
    const auto blame = [&](Index j) {
        return std::abs(m.step.y_new()[j] - m.step.v.end_before[j]) * work.weights[j] *
               (edge_of(work, m).is_near(j) ? kBlameNearZero : 1);
    };
    Index i = 0;
    for (Index j = 1; j < work.n; ++j)
        if (blame(j) > blame(i)) i = j;
    if (!edge_of(work, m).is_near(i) || ++m.run.failures_near_zero <= kMostFailuresNearZero) return;
    m.run.failures_near_zero = 0;
    const double given = work.settings.atol[work.settings.atol.size() > 1 ? i : 0];
    work.atol[i] = std::max(kAtolShrinkage * work.atol[i], kLeastAtolShare * given);
}

/// As much of the wanted growth of h as a linear solver that iterates can bear, by its effort in the last
/// step.
double bearable_growth(const Work& work, AutoRun& run, double wanted) {
    const int effort = std::exchange(work.solves.effort, 0);
    if (effort == 0 || work.problem.algebraic) return wanted;
    const auto limit = [&](Tiring tiring) {
        return std::max(tiring.least_growth, tiring.iterations / effort);
    };
    const bool is_held = work.solves.is_wavy && limit(kTiringOfWaves) < wanted;
    run.held_steps = is_held ? run.held_steps + 1 : 0;
    return std::min(wanted, limit(is_held && run.held_steps <= kMostHeldSteps ? kTiringOfWaves : kTiring));
}

/// Stages that a correction has thrown further than y's own size may contract slowly too, but must not be
/// handed from attempt to attempt.
bool has_run_away(const Auto& m) {
    return m.newton.first_square * integer_power(m.run.kappa_in_use * m.run.least_rtol, 2) > 1;
}

void plan_next(const Work& work, State& state, Auto& m) {
    const Settings& settings = work.settings;
    AutoRun& run = m.run;
    const bool troubled = std::exchange(state.rejected, false);
    run.look_ahead = true;
    run.edge_steps = std::max(0, run.edge_steps - 1);
    run.usual_step = std::max(kUsualStepFading * run.usual_step, std::abs(state.h));
    run.longest_step = std::max(run.longest_step, run.usual_step);
    run.has_switched = run.has_switched || kCollapse * std::abs(state.h) < run.longest_step;
    run.failures_near_zero *= kFadingNearZero;
    if (settings.fixed_step > 0) return plan_step(settings, state, state.h, m.newton.theta);

    const int s = m.step.stages();
    const double lower =
        reviews_order(m.costs, run.ledger) ? mean_square(work, m.step.v.dense + (s - 1) * work.stride) : 0;
    const Plan next =
        make_plan(m.costs, run.ledger,
                  {s, run.log_error, run.log_growth, m.newton.theta, m.newton.first_square, troubled, lower});
    if (next.stages != s) change_stages(work, state, m, next.stages);

    const double old_size = std::abs(state.h);
    const double growth = bearable_growth(work, run, next.growth);
    double wanted = std::min(std::max(old_size * growth, settings.min_step), state.h_max);
    state.h_return = state.direction * wanted;
    wanted = limit_at_rest(work, state, m, wanted);
    const double remainder = std::abs(state.t_end - state.t);
    double size = next.entry == Entry::solve ? old_size : wanted;
    if (reaches_end(settings, state,
                    state.direction * std::min(std::max(size, kLastStretch * wanted), state.h_max))) {
        size = remainder;
        state.last = true;
    } else if (next.entry != Entry::solve && remainder < 2 * size) {
        size = std::max(remainder / 2, settings.min_step);  // two even steps, not a long one and a stub
    }
    run.promised = std::min(run.log_error + (s + 1) * rough_log2(size / old_size), (s + 1) * log_safety(s));
    state.h = state.direction * size;
    state.entry = next.entry == Entry::jacobian          ? Entry::jacobian
                  : size == old_size && next.stages == s ? Entry::solve
                                                         : Entry::factor;
}

}  // namespace

inline void begin_run(Work& work, State& state, Auto& m, double h) {
    AutoRun& run = m.run = {};
    m.costs = Costs(work.problem, work.settings, m.costs.most_stages);
    if (m.costs.is_declared && !m.frugal) m.frugal.emplace(work.stride);
    if (m.frugal) std::fill_n(m.frugal->response_at_start, work.n, 0.0);
    load_tolerances(work);
    run.higher_index = work.settings.higher_index();
    run.rules = run.higher_index ? kHigherIndex : work.problem.algebraic ? kIndex1 : kIndex0;
    if (run.higher_index) raise_unreachable_atols(work);
    for (Index i = 0; i < work.n; ++i) {
        work.rtol[i] = std::max(work.rtol[i], run.rules.least_rtol);
        run.least_rtol = std::min(run.least_rtol, work.rtol[i]);
        run.purely_relative = run.purely_relative || work.atol[i] == 0;
    }
    change_stages(work, state, m,
                  run.least_rtol < kFiveStageRtol ? std::min(5, m.costs.most_stages) : kLeastAutoStages);
    reset(work, m.stagnation);
    std::fill_n(m.end_slope, work.stride, 0.0);
    std::fill_n(m.mirrored, work.n, 0.0);
    std::copy_n(state.y, work.stride, m.y_start);
    run.h_given = std::abs(h);
    run.may_mirror = !run.higher_index && work.residual.system.implicit == nullptr &&
                     work.problem.pencil.mass.is_diagonal();
    run.largest_correction = run.rules.largest_relative / run.least_rtol;
    run.rounding = kUnitRoundoff / run.least_rtol;
    run.suspect_until = state.t;
    state.h = state.h_return = state.direction * std::min(std::abs(h), state.h_max);
}

inline Setback plan(Work& work, State& state, Auto& m) {
    AutoRun& run = m.run;
    if (!run.changes_signs && (work.problem.algebraic || keeps_sides(run)) &&
        edge_of(work, m).is_disproved(m.stagnation.inertia)) {
        run.changes_signs = true;
        run.may_mirror = false;
        run.wary_steps = 0;
    }
    if (keeps_sides(run)) {
        run.wary_steps = std::max(0, run.wary_steps - 1);
        if (run.may_mirror && return_inside(work, state, m) == Setback::stopped) return Setback::stopped;
    }
    weigh(work, m);
    run.failures = run.rejections = 0;
    run.broke_down = false;
    if (!state.first())
        plan_next(work, state, m);
    else if (const Setback setback = evaluate_f0(work, state); setback != Setback::none)
        return setback;
    else if (work.settings.fixed_step > 0)
        plan_fixed_step(work.settings, state);
    else
        plan_first_step(work.settings, state, run.usual_step = first_step(work, state, m));
    if (run.least_rtol < kRtolOfMeasuredRounding)
        run.rounding = kUnitRoundoff * std::sqrt(mean_square(work, state.y));
    return Setback::none;
}

inline std::optional<Outcome> retry(const Work& work, State& state, Auto& m, Verdict verdict) {
    AutoRun& run = m.run;
    const bool rejected = verdict.setback == Setback::error_test;
    const bool stale = run.ledger.jacobian_age > 0;
    const bool blame_age = verdict.setback == Setback::newton && stale;
    if (blame_age) verdict.ratio = std::max(verdict.ratio, kRatioWithOldJacobian);
    const bool crossed = !rejected && edge_of(work, m).is_crossed(m.step.v.g, m.step.stages(), work.stride);
    if (crossed && !run.higher_index && !run.changes_signs) run.wary_steps = kStepsAtEdge;
    if (rejected ||
        (verdict.setback == Setback::newton && run.is_slow && (run.failures == 0 || !has_run_away(m))))
        run.h_reusable = state.h;
    if (const auto end = shorten(work, state, verdict, m.newton.passes)) return end;
    run.has_domain = run.has_domain || verdict.setback == Setback::refused ||
                     verdict.setback == Setback::rhs_not_finite ||
                     verdict.setback == Setback::jacobian_not_finite;
    // A dear J gets a second chance with a shorter step, unless it is the likely cause.
    if (m.costs.jacobian > kDearJacobian * m.costs.pass(m.step.stages()) &&
        run.failures + run.rejections == 0 && !blame_age && verdict.setback != Setback::jacobian_not_finite)
        state.entry = Entry::factor;
    run.look_ahead = run.look_ahead && (rejected || blame_age);
    if (rejected) {
        if (++run.rejections == kFutileRejections) {
            run.h_of_leap = kShareAfterBreakdown * state.h_failed;
            run.leap_until = state.t + state.direction * state.h_failed;
        }
        if (!stale) state.entry = Entry::factor;
        return std::nullopt;
    }
    if (verdict.setback == Setback::newton && work.problem.algebraic && std::abs(state.h) < run.h_of_leap &&
        (run.leap_until - state.t) * state.direction > 0) {
        state.h =
            state.direction * std::min(std::exchange(run.h_of_leap, 0), std::abs(run.leap_until - state.t));
        run.broke_down = true;
    }
    ++run.failures;
    if (verdict.setback == Setback::newton && !work.problem.algebraic) resolve_zero(work, m);
    const bool enters =
        run.failures == kFailuresAtEdge && run.edge_steps == 0 && !work.problem.algebraic && crossed;
    if (enters || (run.failures == 2 * kFailuresAtEdge && run.edge_steps > 0)) {
        run.edge_steps = enters ? kStepsAtEdge : 0;
        state.entry = Entry::jacobian;
    }
    const Settings& settings = work.settings;
    if (run.failures == kFailuresBeforeRestoring && settings.restore != nullptr && !state.first()) {
        run.strictness = stricter(run.strictness);
        if (settings.restore(state.t, state.y, settings.context) == Setback::stopped) return Outcome::stopped;
        state.entry = Entry::jacobian;
        run.look_ahead = false;
    }
    return std::nullopt;
}

inline void commit(const Work& work, State& state, Auto& m) {
    std::swap(m.end_slope, m.next_slope);
    if (m.frugal) std::swap(m.frugal->response, m.frugal->response_at_start);
    state.singularities = 0;
    if (m.sensitivities) m.sensitivities->commit();
    advance(work, state, m.step);
}

std::unique_ptr<Stepper> make_auto(const Problem& problem, const Settings& settings, int most) {
    return std::make_unique<StepperFor<Auto>>(problem, settings,
                                              radau_needs(problem, most, Auto::kVectors + most), most);
}

}  // namespace stiffrk
