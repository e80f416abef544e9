// The error test of `auto`: which estimate counts, and what is taken off it.
#pragma once

#include "methods/radau/auto/defect.hpp"

namespace stiffrk {

/// A jump of f may make the error 1.5 s times its estimate. This is the square of that.
inline double understatement_of(const Auto& m) { return integer_power(1.5 * m.step.stages(), 2); }

/// Whether the jump in u', whose squared error is given, is enough to accept the step. It needs no call of f
/// and no solve, and so does not rest on J. But the error of a much longer last step could mask this one's,
/// and the rounding of t would count as error.
inline bool passes_by_slopes(const Work& work, const State& state, const Auto& m, double square) {
    constexpr double kLeastSteadyRatio = 0.6;
    if (m.smoothness.is_forced || state.first() || state.rejected || state.dense.degree != m.step.stages() ||
        state.h / state.dense.h <= kLeastSteadyRatio || m.regime.higher_index ||
        is_time_coarse(work, state, m))
        return false;
    return square * understatement_of(m) < 1 ||
           (square < 1 && !m.smoothness.is_suspect(state) && !m.smoothness.is_surprising(square));
}

/// The squared error that the step is judged by. In an algebraic variable the estimate also holds what no
/// step size can reduce: rounding, and a jump or an inconsistency, which shows when h has fallen to no avail.
inline double judged_error(const Work& work, State& state, Auto& m, double square) {
    const double understatement = understatement_of(m);
    const bool suspect = m.smoothness.may_hold_jump(state, square, understatement);
    const double factor = suspect ? understatement : 1;
    if (!work.problem.algebraic) return factor * square;
    const double noise = std::max(algebraic_noise(m.floor.rounding), kRoundingGain * m.floor.stall);
    const bool futile = square >= 1 && (m.floor.broke_down ||
                                        std::abs(state.h) < m.regime.rules.futile_share * m.floor.usual_step);
    if (!suspect && !futile && noise == 1) return square;
    const double judged = std::max(factor * differential_square(work, m.error, m.step.v.g),
                                   futile ? 0 : square / (noise * noise));
    return judged < 1 && square >= 1 && !acts(work.settings, state, Safeguard::noise_floor) ? square : judged;
}

/// Sets the squared error of the step, by the cheapest estimate that can be trusted.
inline Setback find_error(const Work& work, State& state, Auto& m, double& square) {
    const double by_slopes = square =
        m.step.kernels.slopes(m.step.v, m.step.per_h, m.end_slope, m.error, m.next_slope) * work.per_n *
        integer_power(m.per_jump * state.h, 2);
    const bool has_switch =
        m.smoothness.has_switched && kCollapse * std::abs(state.h) > m.smoothness.longest_step;
    Extrema extrema = has_switch && !state.first() ? find_extrema(work, state, m) : Extrema{};
    if (const std::optional<double> zero = m.crossings.find(work, m.step.y_new())) extrema.add(*zero);
    if (extrema.count > 0 || !passes_by_slopes(work, state, m, square)) {
        if (const Setback setback = measure_error(work, state, m, square); setback != Setback::none)
            return setback;
        if (!state.first()) m.smoothness.compare(by_slopes, square);
        if (const Setback setback = sample_doubts(work, state, m, extrema, square); setback != Setback::none)
            return setback;
        square = judged_error(work, state, m, square);
    }
    const double parts = kSamplesPerHorizon * std::abs(state.h) /
                         horizon(work.settings.span, std::abs(state.t - state.t_start));
    if (parts < 2 || !(square < 1) || work.settings.is_autonomous || m.regime.higher_index)
        return Setback::none;
    double in_gaps = 0;
    const Setback setback = sample_gaps(work, state, m, parts, in_gaps);
    if (!(in_gaps < 1)) square = judged_error(work, state, m, in_gaps);
    return setback;
}

inline Verdict estimate(const Work& work, State& state, Auto& m) {
    const double negative = negativity(work, m.step.y_new());
    double square = 0;
    if (const Setback setback = find_error(work, state, m, square); setback != Setback::none)
        return {setback};
    if (std::isnan(square)) return {blame(work, m.step.v.f)};
    work.evidence = square >= 1 ? m.error : nullptr;
    if (m.sensitivities && square < 1 && negative < 1)
        if (const Setback setback = m.sensitivities->follow(state, square); setback != Setback::none)
            return {setback};

    m.controller.log_error = 0.5 * rough_log2(std::max({square, negative, 1e-30}));
    if (square >= 1 || negative >= 1)
        return reject(state, m.controller.retreat(state),
                      std::isfinite(square) ? Setback::error_test : blame(work, m.step.v.f));
    m.controller.propose_growth(state.h, m.regime.rules.most_log_growth,
                                m.floor.is_near() || (m.sensitivities && m.sensitivities->is_noisy()));
    return {};
}

}  // namespace stiffrk
