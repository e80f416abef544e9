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
    m.ledger.stale_loss = m.ledger.jacobian_age = 0;
    const double strictness = m.recovery.tightening.share();
    if (m.recovery.is_at_cusp()) {
        cusp::move_inside(work, m.y_start, m.error);
        state.jacobian_is_fresh = false;
        const double* const slope = find_slope(work, m.step, m.step.method->start_slope);
        Setback setback = differences
                              ? evaluate(work.residual, state.counters.rhs, state.t, m.error, slope, v.f)
                              : Setback::none;
        if (setback == Setback::none) setback = evaluate_jacobian(work, state, state.t, m.error, slope, v.f);
        if (setback == Setback::none || setback == Setback::stopped) return setback;
    } else if (m.corrector.look_ahead) {
        const int stage = m.step.stages() / 2 + (m.step.stages() > 3 ? 1 : 0);
        const double t = state.t + m.step.method->c[stage] * state.h;
        const double* const slope = find_stage_slope(work, m.step, stage);
        Setback setback = Setback::none;
        if (differences) {
            setback = evaluate_stages(work, state, m.step, stage_times(work, state, m.step));
            m.corrector.has_first_f = setback == Setback::none;
            if (m.corrector.has_first_f && !all_finite(v.f + stage * v.stride, work.n))
                setback = Setback::rhs_not_finite;
        }
        if (setback == Setback::none)
            setback = evaluate_jacobian(work, state, t, v.g + stage * v.stride, slope, v.f + stage * v.stride,
                                        strictness);
        if (setback == Setback::none || setback == Setback::stopped) return setback;
        state.setback = setback;
        m.recovery.has_domain = true;
    }
    const Setback setback = differences && !state.first() ? evaluate_f0(work, state) : Setback::none;
    return setback == Setback::none ? refresh_jacobian(work, state, strictness) : setback;
}

inline Setback renew_jacobian(Work& work, State& state, Auto& m) {
    const Setback setback = take_jacobian(work, state, m);
    if (work.residual.system.implicit != nullptr) reset(work, m.stagnation);
    return setback;
}

inline bool factor(Work& work, State& state, Auto& m) {
    if (!factor_shifts(work, state.counters, m.step.shifts)) {
        m.corrector.look_ahead = false;
        if (work.settings.fixed_step == 0 && !state.first()) m.recovery.tightening.note_failure();
        return false;
    }
    m.ledger.held_loss = 0;
    if (m.ledger.jacobian_age == 0)
        m.costs.update(work.linear->costs(), work.residual.system.calls_per_jacobian);
    return true;
}

/// No eta is carried over. A correction within kappa ends the iteration whatever the rate, which at that size
/// may be rounding; but a first one only if the residual is small too. A larger one may end it by stalling,
/// up to `noise` kappas.
[[gnu::always_inline]] inline Convergence judge(const Work& work, State& state, Auto& m,
                                                const NewtonRule& rule, double noise, double square) {
    Iteration& newton = m.newton;
    const double theta_before = newton.theta;
    const Convergence how = judge_pass(rule, newton, nullptr, square);
    if (how == Convergence::not_finite || newton.passes == rule.limit) return how;
    if (newton.passes == 1) {
        m.corrector.is_tested =
            square <= 1 && is_plainly_settled(work, m.step, m.stagnation, m.corrector.kappa_in_use);
        return m.corrector.is_tested ? Convergence::converged : how;
    }
    // A rate between corrections that do not matter must not hold h back.
    if (newton.previous_square <= 1) newton.theta = std::min(newton.theta, theta_before);
    // A rate says nothing of what follows a correction that is a good share of y, as up a diode's
    // exponential.
    const double largest = m.regime.rules.largest_last / (m.corrector.kappa_in_use * m.regime.least_rtol);
    if (how == Convergence::converged && square <= largest * largest &&
        work.solves.error <= m.corrector.kappa_in_use)
        return how;
    const bool has_stalled = square > 1 && square <= noise * noise && 4 * newton.rate_square > 1 &&
                             acts(work.settings, state, Safeguard::noise_floor);
    if (has_stalled) m.floor.stall = std::sqrt(square) * m.corrector.kappa_in_use;
    if (has_stalled && m.recovery.is_at_cusp()) m.recovery.cusp_steps = cusp::kSteps;
    if (square <= 1 || has_stalled) return newton.theta = theta_before, Convergence::converged;
    return how == Convergence::converged || newton.passes == 2 ? Convergence::undecided : how;
}

inline Verdict iterate(const Work& work, State& state, Auto& m) {
    // The contraction that is assumed until one is measured.
    constexpr double kIdleTheta = 1e-3;
    // The share of a correction that a linear solver which iterates may get wrong.
    constexpr double kInexactShare = 0.05;
    const Tightening& tightening = m.recovery.tightening;
    const bool tightens = tightening.is_active() && acts(work.settings, state, Safeguard::tightening);
    // As in RADAU5, kappa is at least ten roundings of y.
    const double kappa = m.corrector.kappa_in_use = std::max(
        {(tightens ? tightening.share() : 1) * m.corrector.kappa, 10 * m.floor.rounding, m.floor.stall});
    const double per_kappa = 1 / kappa;
    // Only algebraic variables may stall above their tolerance. With an old J, an iteration that stalls says
    // more about J than about rounding.
    const double rounding =
        std::min(work.problem.algebraic ? HUGE_VAL : 1, m.regime.rules.magnification * m.floor.rounding);
    const double band = m.recovery.is_at_cusp() ? cusp::kBand : 0;
    const double noise = m.ledger.jacobian_age > 0 ? 0 : std::max(band, rounding) * per_kappa;
    const NewtonRule rule{std::max(work.settings.max_newton, 7 + m.step.stages()), true,
                          work.settings.uround * per_kappa};

    m.newton = {.theta = kIdleTheta};
    m.corrector.is_tested = false;
    ask_accuracy(work, kappa, kInexactShare);
    const Verdict verdict = solve_stages<true>(
        work, state, m.step, rule, m.newton, per_kappa, m.corrector.has_first_f, [&](double square) {
            const Convergence how = judge(work, state, m, rule, noise, square);
            m.corrector.is_slow = (how == Convergence::too_slow || how == Convergence::exhausted) &&
                                  square < m.newton.first_square;
            return how;
        });
    ask_accuracy(work, kappa, 2 * kInexactShare);
    return verdict;
}

/// The test for stagnation. Without its call of f the last correction goes unchecked, so that must be within
/// the tolerance.
inline Verdict check(const Work& work, State& state, Auto& m) {
    const double kappa = m.corrector.kappa_in_use;
    if (m.corrector.is_tested ||
        (kappa * kappa * m.newton.square < 1 && is_plainly_settled(work, m.step, m.stagnation, kappa)))
        return {};
    if (work.residual.system.implicit != nullptr)
        if (const Setback setback = measure_inertia(work, state, m.step, m.stagnation);
            setback != Setback::none)
            return {setback};
    const double moved =
        m.newton.passes > 1 ? std::max(kappa * std::sqrt(m.newton.previous_square), m.floor.rounding) : 0;
    return {test_stagnation(work, state, m.step, m.stagnation, reach_of(kappa), moved)};
}

}  // namespace stiffrk
