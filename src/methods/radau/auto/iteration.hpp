// How `auto` solves the stage equations: where J is taken, and when to stop.
#pragma once

#include "methods/radau/auto/auto.hpp"

namespace stiffrk {

/// Newton contracts by how far J is from the Jacobians at the stages, so J is taken at a predicted stage in
/// the later part of the step, where the prediction needs most correction. If anything goes wrong with that,
/// it is taken at (t, y).
inline Setback take_jacobian(Work& work, State& state, Auto& m) {
    const bool differences = work.problem.differences;
    const StageVectors& v = m.step.v;
    m.run.ledger.stale_loss = m.run.ledger.jacobian_age = 0;
    if (m.run.look_ahead || m.run.edge_steps > 0) {
        const int stage = m.step.stages() / 2 + (m.step.stages() > 3 ? 1 : 0);
        double t = state.t + m.step.method->c[stage] * state.h;
        double* y = v.g + stage * v.stride;
        double* const f = v.f + stage * v.stride;
        if (m.run.edge_steps > 0) {
            t = state.t;
            y = m.error;
            edge_of(work, m).move_inside(y);
            state.jacobian_is_fresh = false;
        }
        m.run.t_jacobian = t;
        if (work.residual.system.implicit != nullptr)
            tell_slope(work, m.step, stage_slope_row(*m.step.method, stage));
        const bool may_update = m.run.edge_steps == 0 && m.run.ledger.fresh_theta < kSlowestForUpdates;
        Setback setback = Setback::none;
        if (differences && m.run.edge_steps > 0) {
            setback = evaluate(work.residual, state.counters.rhs, t, y, f);
        } else if (differences) {
            setback = evaluate_stages(work, state, m.step, stage_times(work, state, m.step));
            m.run.has_first_f = setback == Setback::none;
        }
        if (setback == Setback::none) setback = evaluate_jacobian(work, state, t, y, f, may_update);
        if (setback == Setback::none || setback == Setback::stopped) return setback;
        state.setback = setback;
        m.run.has_domain = true;
    }
    m.run.t_jacobian = state.t;
    const Setback setback = differences && !state.first() ? evaluate_f0(work, state) : Setback::none;
    return setback == Setback::none ? refresh_jacobian(work, state) : setback;
}

inline Setback renew_jacobian(Work& work, State& state, Auto& m) {
    const Setback setback = take_jacobian(work, state, m);
    if (work.residual.system.implicit != nullptr) reset(work, m.stagnation);
    return setback;
}

inline bool factor(Work& work, State& state, Auto& m) {
    if (!factor_shifts(work, state.counters, m.step.shifts)) {
        m.run.look_ahead = false;
        return false;
    }
    m.run.ledger.held_loss = 0;
    if (m.run.ledger.jacobian_age == 0)
        m.costs.update(work.linear->costs(), work.residual.system.calls_per_jacobian);
    return true;
}

/// See kPurgingPeriod.
inline bool is_purging(const State& state, const Auto& m) {
    return m.costs.is_frugal && state.taken % kPurgingPeriod < kPurgingSteps &&
           std::abs(state.h) < kPinnedShare * m.run.longest_step;
}

/// No eta is carried over. A correction within kappa ends the iteration whatever the rate, which at that size
/// may be rounding; but a first one only if the residual is small too.
inline Verdict iterate(const Work& work, State& state, Auto& m) {
    AutoRun& run = m.run;
    const double kappa = run.kappa_in_use =
        std::max({(is_purging(state, m) ? kPurgingShare : 1) * run.strictness * run.kappa,
                  kLeastKappaInRoundings * run.rounding, run.noise});
    const double per_kappa = 1 / kappa;
    const double largest_last = std::min(run.rules.largest_last, run.largest_correction * per_kappa);
    // Only algebraic variables may stall above their tolerance. With an old J, an iteration that stalls says
    // more about J than about rounding.
    const double rounding = std::min(work.problem.algebraic ? run.rules.largest_noise : 1,
                                     run.rules.magnification * run.rounding);
    const double noise =
        run.ledger.jacobian_age > 0 ? 0 : std::max(run.edge_steps > 0 ? kEdgeBand : 0, rounding) * per_kappa;
    const NewtonRule rule{std::max(work.settings.max_newton, 7 + m.step.stages()), true,
                          work.settings.uround * per_kappa};

    Iteration& newton = m.newton = {.theta = kIdleTheta};
    double stalled_at = 0;
    const auto judge = [&](double square) {
        const double theta_before = newton.theta;
        const Convergence how = judge_pass(rule, newton, nullptr, square);
        if (how == Convergence::not_finite || newton.passes == rule.limit) return how;
        if (newton.passes == 1) {
            run.is_tested = square <= 1 && is_plainly_settled(work, m.step, m.stagnation, kappa);
            return run.is_tested ? Convergence::converged : how;
        }
        // A correction within the rounding of y shows no rate.
        if (square * kappa * kappa <= run.rounding * run.rounding)
            newton.theta = std::min(newton.theta, theta_before);
        if (how == Convergence::converged && square <= largest_last * largest_last &&
            work.solves.error <= kappa)
            return how;
        if (square <= 1 || (square <= noise * noise && newton.rate_square > kStalledRate * kStalledRate)) {
            stalled_at = square > 1 ? std::sqrt(square) : 0;
            newton.theta = theta_before;
            return Convergence::converged;
        }
        return how == Convergence::converged || newton.passes <= run.rules.grace ? Convergence::undecided
                                                                                 : how;
    };
    const bool frugal = m.costs.is_frugal && run.edge_steps == 0;
    ask_accuracy(work, kappa, frugal ? 0 : kInexactShare);
    if (m.frugal) begin_iteration(m.step, *m.frugal);
    Setback failure = Setback::none;
    run.is_tested = run.is_slow = false;
    const Verdict verdict =
        solve_stages<true>(work, state, m.step, rule, newton, per_kappa, run.has_first_f, [&](double square) {
            const Convergence how = judge(square);
            run.is_slow = (how == Convergence::too_slow || how == Convergence::exhausted) &&
                          square < newton.first_square;
            return frugal ? economise(work, state, m, how, largest_last, failure) : how;
        });
    ask_accuracy(work, kappa, kEstimateShare);
    if (run.edge_steps > 0 && stalled_at > 0) run.edge_steps = kStepsAtEdge;
    run.noise = std::max(run.noise > 1e-6 ? kNoiseFading * run.noise : 0, stalled_at * kappa);
    return failure != Setback::none ? Verdict{failure} : verdict;
}

inline Verdict check(const Work& work, State& state, Auto& m) {
    if (m.run.is_tested || needs_no_look(work, m)) return {};
    if (work.residual.system.implicit != nullptr)
        if (const Setback setback = measure_inertia(work, state, m.step, m.stagnation);
            setback != Setback::none)
            return {setback};
    if (look_beyond(work, state, m.step, m.stagnation, m.run.kappa_in_use, 1).setback == Setback::stopped)
        return {Setback::stopped};
    return {test_stagnation(work, state, m.step, m.stagnation, sizes_of(m))};
}

}  // namespace stiffrk
