// The error test of `auto`: the estimate, what is taken off it, and the step that it allows.
#pragma once

#include "methods/radau/auto/turns.hpp"

namespace stiffrk {

inline double spacing_of_time(const Work& work, const State& state) {
    return 2 * kUnitRoundoff * std::abs(work.residual.system.clock.origin + state.t + state.h);
}

/// Whether the spacing of t may show in the error. y hardly changes by more than its own size in a step, or
/// by 1e4 tolerances if it passes zero.
inline bool is_time_coarse(const Work& work, const State& state, const AutoRun& run) {
    return spacing_of_time(work, state) > 1e-6 * run.least_rtol * std::abs(state.h);
}

/// Takes from each component of the error what the rounding of t can explain. That is measured, by f at the
/// next time that exists, and is at most what y moves in that time.
[[gnu::noinline]] inline Setback discount_rounding_of_time(const Work& work, State& state, Auto& m, double t,
                                                           double& square) {
    const StageVectors& v = m.step.v;
    const Clock& clock = work.residual.system.clock;
    const double gain = kTimeNoiseGain * spacing_of_time(work, state);
    if (gain * gain * mean_square(work, m.next_slope) < 0.1 * square) return Setback::none;
    const double seen = clock.time(t);
    const UserTime next{std::nextafter(seen, seen < clock.latest ? INFINITY : -INFINITY)};
    double* const noise = v.f + v.stride;
    if (next.value < clock.earliest) return Setback::none;
    const Setback setback = evaluate(work.residual, state.counters.rhs, 1, &next, v.g, noise);
    if (setback != Setback::none || std::equal(noise, noise + work.n, v.f)) return setback;
    for (Index i = 0; i < work.n; ++i) noise[i] -= v.f[i];
    work.linear->solve_real(0, noise);
    if (!all_finite(noise, work.n)) return Setback::none;
    for (Index i = 0; i < work.n; ++i) {
        const double drift = gain * std::max(std::abs(m.end_slope[i]), std::abs(m.next_slope[i]));
        const double explained = std::min(kTimeNoiseGain * std::abs(noise[i]), drift);
        m.error[i] -= std::clamp(m.error[i], -explained, explained);
    }
    square = mean_square(work, m.error);
    return Setback::none;
}

/// Given the jump in u' as m.error, sets that and its squared norm from the defect d(x) = f(u(x)) - M u'(x) /
/// h of the collocation polynomial:
///     e = (g/h M - J)^-1 (d(probe) + c_1 g d(0)).
/// In a stiff or algebraic component the first term is the largest error of the dense output, which (8.19)
/// does not see. In the others both terms are multiples of that error, with one sign. The second term is
/// (8.19), with the last step's final slope standing in for f0; it catches a jump of f before c_1.
inline Setback measure_error(const Work& work, State& state, Auto& m, double& square) {
    const RadauMethod& method = *m.step.method;
    const StageVectors& v = m.step.v;
    const double share = method.c[0] * method.eigenvalues[0];
    const double t = state.t + method.probe * state.h;
    m.step.kernels.probe(v, m.step.per_h, share, m.error);
    tell_slope(work, m.step, method.probe_slope);
    const Setback setback = evaluate(work.residual, state.counters.rhs, t, v.g, v.f);
    if (setback != Setback::none) return setback;
    const double* rest = times_mass(work.residual, v.g + v.stride, m.step.mass_w);
    if (state.first()) {
        combine(work, 1, &share, 1, work.f0, rest, m.error);
        rest = m.error;
    }
    square = filtered_error(work, rest, v.f, m.error);
    const bool may_be_noise = is_time_coarse(work, state, m.run) && square > 1e-4;
    return may_be_noise ? discount_rounding_of_time(work, state, m, t, square) : Setback::none;
}

/// Takes the defect at the share x of the step too. The larger error counts.
[[gnu::noinline]] inline Setback probe_again(const Work& work, State& state, Auto& m, double x,
                                             double& square) {
    const RadauMethod& method = *m.step.method;
    const StageVectors& v = m.step.v;
    const int s = method.stages;
    const PolynomialRows rows = rows_at(method, x);
    combine(work, s, rows.value.data(), 1, v.w, state.y, v.g);
    tell_slope(work, m.step, rows.slope);
    const Setback setback = evaluate(work.residual, state.counters.rhs, state.t + x * state.h, v.g, v.f);
    if (setback != Setback::none) return setback;
    combine(work, s, rows.slope.data(), -m.step.per_h, v.w, nullptr, v.g + v.stride);
    const double* const rest = times_mass(work.residual, v.g + v.stride, m.step.mass_w);
    if (const double second = filtered_error(work, rest, v.f, v.g); !(second <= square)) {
        square = second;
        std::copy_n(v.g, v.stride, m.error);
    }
    return Setback::none;
}

/// The further probes of a step that has passed the first: where its polynomial turns, and between two
/// earlier nodes if the jump in u' disputes it.
inline Setback probe_further(const Work& work, State& state, Auto& m, const Turns& turns, double by_slopes,
                             double& square) {
    if (!(square < 1) || state.first() || m.run.higher_index || is_time_coarse(work, state, m.run))
        return Setback::none;
    for (size_t k = 0; turns[k] > 0 && square < 1; ++k)
        if (const Setback setback = probe_again(work, state, m, turns[k], square); setback != Setback::none)
            return setback;
    if (!(square < 1) || by_slopes <= kDisputingError * kDisputingError) return Setback::none;
    const double* const middle = &m.step.method->c[m.step.stages() / 2];
    return probe_again(work, state, m, (middle[-1] + middle[0]) / 2, square);
}

inline double understatement_of(const Auto& m) {
    return integer_power(kUnderstatementPerStage * m.step.stages(), 2);
}

/// Whether the jump in u', whose squared error is given, is enough to accept the step. It needs no call of f
/// and no solve, and so does not rest on J. But a large error of the last step could mask this one's, and
/// noise would count as error. After a wild prediction the jump may be small by chance.
inline bool passes_by_slopes(const Work& work, const State& state, const Auto& m, double square) {
    const AutoRun& run = m.run;
    if (run.is_forced || state.first() || state.rejected || state.dense.degree != m.step.stages() ||
        state.h / state.dense.h <= kLeastSteadyRatio || run.higher_index || run.rounding >= kNoisyRounding ||
        run.noise > 0 || is_time_coarse(work, state, run))
        return false;
    const double missed = std::max(kWildMiss, kWildShare / run.least_rtol) / run.kappa_in_use;
    if (m.newton.first_square > missed * missed) return false;
    return square * understatement_of(m) < 1 ||
           (square < 1 && (run.suspect_until - state.t) * state.direction <= 0 &&
            0.5 * rough_log2(square) < run.promised + kLogSurprise);
}

/// After a surprise, every step is suspect until the place is passed.
inline bool may_hold_jump(const State& state, AutoRun& run, double square, double understatement) {
    if ((run.suspect_until - state.t) * state.direction > 0) return true;
    if (understatement * square < 1 || state.first() || state.rejected ||
        0.5 * rough_log2(square) < run.promised + kLogSurprise)
        return false;
    run.suspect_until = state.t + state.h;
    return true;
}

/// m.error without its algebraic parts: each product with (g/h M - J)^-1 g/h M removes those of one index.
inline const double* projected_error(const Work& work, Auto& m) {
    double* const e = m.step.v.g;
    for (int index = 0; index < 3; ++index) {
        const double* mass_e = times_mass(work.residual, index == 0 ? m.error : e, m.step.mass_w);
        combine(work, 1, m.step.shifts.values.data(), 1, mass_e, nullptr, e);
        work.linear->solve_real(0, e);
    }
    return e;
}

/// The squared error that the step is judged by. In an algebraic variable the estimate also holds what no
/// step size can reduce: rounding, and a jump or an inconsistency, which shows when h has fallen to no avail.
inline double judged_error(const Work& work, const State& state, Auto& m, double square) {
    AutoRun& run = m.run;
    const double understatement = understatement_of(m);
    const bool suspect = may_hold_jump(state, run, square, understatement);
    const double factor = suspect ? understatement : 1;
    if (!work.problem.algebraic) return factor * square;
    const double noise = std::max(algebraic_noise(run.rounding), run.noise);
    const bool futile =
        square >= 1 && (run.broke_down || std::abs(state.h) < run.rules.futile_share * run.usual_step);
    if (!suspect && !futile && noise == 1) return square;
    const double* const projected = run.higher_index ? projected_error(work, m) : nullptr;
    return std::max(factor * differential_square(work, m.waiver, m.error, projected),
                    futile ? 0 : square / (noise * noise));
}

/// The controllers of step/controller.hpp, in logarithms: the shortest way from the error to the next h.
inline void propose_growth(const State& state, Auto& m, double log_root) {
    AutoRun& run = m.run;
    // Where the estimate is partly noise, a low aim or a trend would make h sink without end.
    const bool noisy = run.rounding > kNoisyRounding || run.edge_steps > 0;
    run.roughness += kRoughnessWeight * ((run.rejections > 0 && !state.first() ? 1 : 0) - run.roughness);
    const bool rough = run.roughness > kLeastRoughness;
    double log_quotient = log_root;
    if (run.h_accepted != 0 && !noisy && !rough) {
        const double trend = log_root + (rough_log2(run.h_accepted * m.step.per_h) - run.log_root_accepted);
        log_quotient += (trend > 0 ? kTrendWeight : run.is_forced ? 0 : kRisingTrendWeight) * trend;
    }
    run.h_accepted = state.h;
    run.log_root_accepted = std::max(run.log_error, kLeastRememberedLog) * run.per_order;
    const bool early = state.taken < kEarlySteps && !run.higher_index;
    run.log_growth = std::clamp((noisy ? kLogBoldSafety : log_safety(m.step.stages())) - log_quotient,
                                kLeastLogGrowth, early ? kMostEarlyLogGrowth : run.rules.most_log_growth);
    if (rough && run.log_growth > 0) run.log_growth *= kRoughGrowthShare;
}

inline Verdict estimate(const Work& work, State& state, Auto& m) {
    AutoRun& run = m.run;
    const double negative = negativity(work, m.step.y_new());
    double square = m.step.kernels.slopes(m.step.v, m.step.per_h, m.end_slope, m.error, m.next_slope) *
                    work.per_n * integer_power(run.per_jump * state.h, 2);
    const Turns turns =
        run.has_switched && kCollapse * std::abs(state.h) > run.longest_step ? find_turns(work, m) : Turns{};
    if (turns[0] > 0 || !passes_by_slopes(work, state, m, square)) {
        const double by_slopes = square;
        if (const Setback setback = measure_error(work, state, m, square); setback != Setback::none)
            return {setback};
        if (!state.first() && by_slopes > kForcedOverstatement * std::max(square, kLeastComparedSquare))
            run.is_forced = true;
        if (const Setback setback = probe_further(work, state, m, turns, by_slopes, square);
            setback != Setback::none)
            return {setback};
        square = judged_error(work, state, m, square);
    }
    if (std::isnan(square)) return {blame(work, m.step.v.f)};
    if (m.sensitivities && square < 1 && negative < 1)
        if (const Setback setback = m.sensitivities->follow(state, square); setback != Setback::none)
            return {setback};

    run.log_error = 0.5 * rough_log2(std::max({square, negative, 1e-30}));
    const double log_root = run.log_error * run.per_order;
    if (square >= 1 || negative >= 1) {
        const double ratio = rough_exp2(
            std::max(kLogBoldSafety - log_root, state.first() ? kLeastFirstLogGrowth : kLeastLogGrowth));
        return reject(state, state.rejected ? std::min(ratio, kRatioOnSecondRejection) : ratio,
                      std::isfinite(square) ? Setback::error_test : blame(work, m.step.v.f));
    }
    propose_growth(state, m, log_root);
    return {};
}

}  // namespace stiffrk
