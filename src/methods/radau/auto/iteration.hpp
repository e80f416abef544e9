// How `auto` solves the stage equations: starting values, where J is taken, and when to stop.
#pragma once

#include "methods/radau/auto/auto.hpp"

namespace stiffrk {

/// Extrapolates the last polynomial, whatever its degree, unless the new step is far longer than the last.
inline void prepare(Work& work, const State& state, Auto& m) {
    if (m.run.higher_index) {
        weigh(work, m);
        weight_by_index(work, std::min(1.0, 0.5 * std::abs(state.h)));
    }
    set_shifts(m.step, state.h);
    const DenseOutput& dense = state.dense;
    const RadauMethod& method = *m.step.method;
    const StageVectors& v = m.step.v;
    const int s = method.stages;
    const bool from_zero = state.first() || m.run.edge_steps > 0 ||
                           std::abs(state.h) > kFarthestExtrapolation * std::abs(dense.h);
    if (from_zero || dense.degree == s) return predict(state, m.step, from_zero);
    for (int i = 0; i < s; ++i) {
        RadauMethod::Row basis{};
        const double x = 1 + method.c[i] * state.h / dense.h;
        basis[0] = x - 1;
        for (int k = 1; k < dense.degree; ++k) basis[k] = basis[k - 1] * (x - dense.nodes[k]);
        combine(work, dense.degree, basis.data(), 1, dense.blocks + v.stride, nullptr, v.g + i * v.stride);
    }
    for (int i = 0; i < s; ++i)
        combine(work, s, method.t_inverse[i].data(), 1, v.g, nullptr, v.w + i * v.stride);
    for (int i = 0; i < s; ++i) add(work, state.y, v.g + i * v.stride, v.g + i * v.stride);
}

/// Newton contracts by how far J is from the Jacobians at the stages, so J is taken at a predicted stage in
/// the later part of the step, where the prediction needs most correction. If anything goes wrong with that,
/// it is taken at (t, y).
inline Setback renew_jacobian(Work& work, State& state, Auto& m) {
    const bool differences = work.problem.differences;
    const StageVectors& v = m.step.v;
    m.run.ledger.stale_loss = m.run.ledger.jacobian_age = 0;
    if (m.run.look_ahead || m.run.edge_steps > 0) {
        const int stage = m.step.stages() / 2 + (m.step.stages() > 3 ? 1 : 0);
        double t = state.t + m.step.method->c[stage] * state.h;
        double* y = v.g + stage * v.stride;
        if (m.run.edge_steps > 0) {
            t = state.t;
            y = m.error;
            edge_of(work, m).move_inside(y);
            state.jacobian_is_fresh = false;
        }
        Setback setback =
            differences ? evaluate(work.residual, state.counters.rhs, t, y, v.f) : Setback::none;
        if (setback == Setback::none) setback = evaluate_jacobian(work, state, t, y, v.f);
        if (setback == Setback::none || setback == Setback::stopped) return setback;
        state.setback = setback;
    }
    const Setback setback = differences && !state.first() ? evaluate_f0(work, state) : Setback::none;
    return setback == Setback::none ? refresh_jacobian(work, state) : setback;
}

inline bool factor(Work& work, State& state, Auto& m) {
    if (!factor_shifts(work, state.counters, m.step.shifts)) {
        m.run.look_ahead = false;
        return false;
    }
    m.run.ledger.held_loss = 0;
    if (m.run.ledger.jacobian_age == 0) m.costs.linear = work.linear->costs();
    return true;
}

/// The test for stagnation needs two passes, so no eta is carried over. In return, a correction within kappa
/// ends the iteration whatever the rate, which at that size may be rounding.
inline Verdict iterate(const Work& work, State& state, Auto& m) {
    AutoRun& run = m.run;
    const double kappa = run.kappa_in_use =
        std::max({run.strictness * run.kappa, kLeastKappaInRoundings * run.rounding, run.noise});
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
    const Verdict verdict =
        solve_stages<true>(work, state, m.step, rule, newton, per_kappa, [&](double square) {
            const double theta_before = newton.theta;
            const Convergence how = judge_pass(rule, newton, nullptr, square);
            if (how == Convergence::not_finite || newton.passes == 1 || newton.passes == rule.limit)
                return how;
            if (how == Convergence::converged && square <= largest_last * largest_last) return how;
            if (square <= 1 ||
                (square <= noise * noise && newton.rate_square > kStalledRate * kStalledRate)) {
                stalled_at = square > 1 ? std::sqrt(square) : 0;
                newton.theta = theta_before;
                return Convergence::converged;
            }
            return how == Convergence::converged || newton.passes <= run.rules.grace ? Convergence::undecided
                                                                                     : how;
        });
    if (run.edge_steps > 0 && stalled_at > 0) run.edge_steps = kStepsAtEdge;
    run.noise = std::max(run.noise > 1e-6 ? kNoiseFading * run.noise : 0, stalled_at * kappa);
    return verdict;
}

inline Verdict check(const Work& work, State& state, Auto& m) {
    const double kappa = m.run.kappa_in_use;
    return {test_stagnation(work, state, m.step, m.stagnation,
                            {kappa, kappa * std::sqrt(m.newton.previous_square), m.run.rounding})};
}

}  // namespace stiffrk
