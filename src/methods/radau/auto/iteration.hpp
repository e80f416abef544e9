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
    if (m.recovery.cusp.is_active()) {
        Cusp::move_inside(cusp_vectors(work, m), m.error);
        state.jacobian_is_fresh = false;
        m.corrector.t_jacobian = state.t;
        const double* const slope = find_slope(work, m.step, m.step.method->start_slope);
        Setback setback = differences
                              ? evaluate(work.residual, state.counters.rhs, state.t, m.error, slope, v.f)
                              : Setback::none;
        if (setback == Setback::none) setback = evaluate_jacobian(work, state, state.t, m.error, slope, v.f);
        if (setback == Setback::none || setback == Setback::stopped) return setback;
    } else if (m.corrector.look_ahead) {
        const int stage = m.step.stages() / 2 + (m.step.stages() > 3 ? 1 : 0);
        const double t = m.corrector.t_jacobian = state.t + m.step.method->c[stage] * state.h;
        const double* const slope = find_stage_slope(work, m.step, stage);
        Setback setback = Setback::none;
        if (differences) {
            setback = evaluate_stages(work, state, m.step, stage_times(work, state, m.step));
            m.corrector.has_first_f = setback == Setback::none;
        }
        if (setback == Setback::none)
            setback = evaluate_jacobian(work, state, t, v.g + stage * v.stride, slope, v.f + stage * v.stride,
                                        strictness);
        if (setback == Setback::none || setback == Setback::stopped) return setback;
        state.setback = setback;
        m.recovery.has_domain = true;
    }
    m.corrector.t_jacobian = state.t;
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
        return false;
    }
    m.ledger.held_loss = 0;
    if (m.ledger.jacobian_age == 0)
        m.costs.update(work.linear->costs(), work.residual.system.calls_per_jacobian);
    return true;
}

/// The share of Newton's tolerance for this attempt. See recovery.hpp and kPurgingPeriod.
inline double strictness_of(const Work& work, State& state, const Auto& m) {
    const bool is_purging = m.costs.saves_calls && state.taken % kPurgingPeriod < kPurgingSteps &&
                            std::abs(state.h) < kPinnedShare * m.smoothness.longest_step;
    const double share = std::min(is_purging ? kPurgingShare : 1, m.recovery.tightening.share());
    return share < 1 && acts(work.settings, state, Safeguard::tightening) ? share : 1;
}

/// No eta is carried over. A correction within kappa ends the iteration whatever the rate, which at that size
/// may be rounding; but a first one only if the residual is small too.
inline Verdict iterate(const Work& work, State& state, Auto& m) {
    Corrector& corrector = m.corrector;
    const IndexRules& rules = m.regime.rules;
    NoiseFloor& floor = m.floor;
    const double kappa = corrector.kappa_in_use =
        std::max({strictness_of(work, state, m) * corrector.kappa, kLeastKappaInRoundings * floor.rounding,
                  floor.stall});
    const double per_kappa = 1 / kappa;
    const double largest_last =
        std::min(rules.largest_last, rules.largest_relative / m.regime.least_rtol * per_kappa);
    // Only algebraic variables may stall above their tolerance. With an old J, an iteration that stalls says
    // more about J than about rounding.
    const double rounding =
        std::min(work.problem.algebraic ? rules.largest_noise : 1, rules.magnification * floor.rounding);
    const double noise = m.ledger.jacobian_age > 0
                             ? 0
                             : std::max(m.recovery.cusp.is_active() ? Cusp::kBand : 0, rounding) * per_kappa;
    const NewtonRule rule{std::max(work.settings.max_newton, 7 + m.step.stages()), true,
                          work.settings.uround * per_kappa};

    Iteration& newton = m.newton = {.theta = kIdleTheta};
    double stalled_at = 0;
    const auto judge = [&](double square) {
        const double theta_before = newton.theta;
        const Convergence how = judge_pass(rule, newton, nullptr, square);
        if (how == Convergence::not_finite || newton.passes == rule.limit) return how;
        if (newton.passes == 1) {
            corrector.is_tested = square <= 1 && is_plainly_settled(work, m.step, m.stagnation, kappa);
            return corrector.is_tested ? Convergence::converged : how;
        }
        // A correction within the rounding of y shows no rate.
        if (square * kappa * kappa <= floor.rounding * floor.rounding)
            newton.theta = std::min(newton.theta, theta_before);
        if (how == Convergence::converged && square <= largest_last * largest_last &&
            work.solves.error <= kappa)
            return how;
        if (square <= 1 || (square <= noise * noise && newton.rate_square > kStalledRate * kStalledRate &&
                            acts(work.settings, state, Safeguard::noise_floor))) {
            stalled_at = square > 1 ? std::sqrt(square) : 0;
            newton.theta = theta_before;
            return Convergence::converged;
        }
        return how == Convergence::converged || newton.passes <= rules.grace ? Convergence::undecided : how;
    };
    const bool accelerates = m.costs.saves_calls && !m.recovery.cusp.is_active();
    ask_accuracy(work, kappa, accelerates ? 0 : kInexactShare);
    if (m.acceleration) begin_iteration(m.step, *m.acceleration);
    Setback failure = Setback::none;
    corrector.is_tested = corrector.is_slow = false;
    const Verdict verdict = solve_stages<true>(
        work, state, m.step, rule, newton, per_kappa, corrector.has_first_f, [&](double square) {
            const Convergence how = judge(square);
            corrector.is_slow = (how == Convergence::too_slow || how == Convergence::exhausted) &&
                                square < newton.first_square;
            return accelerates ? accelerate(work, state, m, how, largest_last, failure) : how;
        });
    ask_accuracy(work, kappa, kEstimateShare);
    if (stalled_at > 0) m.recovery.cusp.note_stall();
    floor.stall = std::max(floor.stall > 1e-6 ? kNoiseFading * floor.stall : 0, stalled_at * kappa);
    return failure != Setback::none ? Verdict{failure} : verdict;
}

inline Verdict check(const Work& work, State& state, Auto& m) {
    if (m.corrector.is_tested || needs_no_look(work, m)) return {};
    if (work.residual.system.implicit != nullptr)
        if (const Setback setback = measure_inertia(work, state, m.step, m.stagnation);
            setback != Setback::none)
            return {setback};
    if (look_beyond(work, state, m.step, m.stagnation, m.corrector.kappa_in_use, 1).setback ==
        Setback::stopped)
        return {Setback::stopped};
    return {test_stagnation(work, state, m.step, m.stagnation, sizes_of(m))};
}

}  // namespace stiffrk
