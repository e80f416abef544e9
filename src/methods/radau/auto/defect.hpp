// Measures the error by the defect of the collocation polynomial u: at the point where interpolation errs
// most, and wherever else something may hide between the stages.
#pragma once

#include "methods/radau/auto/extrema.hpp"

namespace stiffrk {

inline double spacing_of_time(const Work& work, const State& state) {
    return 2 * kUnitRoundoff * std::abs(work.residual.system.clock.origin + state.t + state.h);
}

/// Whether the spacing of t may show in the error. y hardly changes by more than its own size in a step, or
/// by 1e4 tolerances if it passes zero.
inline bool is_time_coarse(const Work& work, const State& state, const Auto& m) {
    return spacing_of_time(work, state) > 1e-6 * m.regime.least_rtol * std::abs(state.h);
}

/// Takes from each component of the error what the rounding of t can explain. That is measured, by f at the
/// next time that exists, and is at most what y moves in that time.
[[gnu::noinline]] inline Setback discount_rounding_of_time(const Work& work, State& state, Auto& m, double t,
                                                           const double* slope, double& square) {
    const StageVectors& v = m.step.v;
    const Clock& clock = work.residual.system.clock;
    const double gain = kRoundingGain * spacing_of_time(work, state);
    if (gain * gain * mean_square(work, m.next_slope) < 0.1 * square) return Setback::none;
    const double seen = clock.time(t);
    const UserTime next{std::nextafter(seen, seen < clock.latest ? INFINITY : -INFINITY)};
    double* const noise = v.f + v.stride;
    if (next.value < clock.earliest) return Setback::none;
    const Setback setback = evaluate(work.residual, state.counters.rhs, 1, &next, v.g, slope, noise);
    if (setback != Setback::none || std::equal(noise, noise + work.n, v.f)) return setback;
    for (Index i = 0; i < work.n; ++i) noise[i] -= v.f[i];
    work.linear->solve_real(0, noise);
    if (!all_finite(noise, work.n) || (square >= 1 && !acts(work.settings, state, Safeguard::noise_floor)))
        return Setback::none;
    for (Index i = 0; i < work.n; ++i) {
        const double drift = gain * std::max(std::abs(m.end_slope[i]), std::abs(m.next_slope[i]));
        const double explained = std::min(kRoundingGain * std::abs(noise[i]), drift);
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
    const double* const slope = find_slope(work, m.step, method.probe_slope);
    const Setback setback = evaluate(work.residual, state.counters.rhs, t, v.g, slope, v.f);
    if (setback != Setback::none) return setback;
    const double* rest = times_mass(work.residual, v.g + v.stride, m.step.mass_w);
    if (state.first()) {
        combine(work, 1, &share, 1, work.f0, rest, m.error);
        rest = m.error;
    }
    square = filtered_error(work, rest, v.f, m.error);
    const bool may_be_noise = is_time_coarse(work, state, m) && square > 1e-4;
    return may_be_noise ? discount_rounding_of_time(work, state, m, t, slope, square) : Setback::none;
}

/// Takes the defect at the share x of the step too. The larger error counts, with this weight on the square.
[[gnu::noinline]] inline Setback sample_defect(const Work& work, State& state, Auto& m, double x,
                                               double weight, double& square) {
    const RadauMethod& method = *m.step.method;
    const StageVectors& v = m.step.v;
    const int s = method.stages;
    const PolynomialRows rows = rows_at(method, x);
    combine(work, s, rows.value.data(), 1, v.w, state.y, v.g);
    const double* const slope = find_slope(work, m.step, rows.slope);
    const Setback setback =
        evaluate(work.residual, state.counters.rhs, state.t + x * state.h, v.g, slope, v.f);
    if (setback != Setback::none) return setback;
    combine(work, s, rows.slope.data(), -m.step.per_h, v.w, nullptr, v.g + v.stride);
    const double* const rest = times_mass(work.residual, v.g + v.stride, m.step.mass_w);
    const double second = weight * filtered_error(work, rest, v.f, v.g);
    if (!(second <= square) && (second < 1 || acts(work.settings, state, Safeguard::sampling))) {
        square = second;
        std::copy_n(v.g, v.stride, m.error);
    }
    return Setback::none;
}

/// For a step that has passed so far: samples where its polynomial turns or first passes zero. One that is
/// far off may cross the solution just at the probe, so where the jump in u' cannot tell, it is sampled once
/// more.
inline Setback sample_doubts(const Work& work, State& state, Auto& m, const Extrema& extrema,
                             double& square) {
    if (m.regime.higher_index || is_time_coarse(work, state, m)) return Setback::none;
    for (size_t k = 0; k < extrema.count && square < 1; ++k)
        if (const Setback setback = sample_defect(work, state, m, extrema.places[k], 1, square);
            setback != Setback::none)
            return setback;
    if (!(square < 1) || state.first() || !m.smoothness.is_forced) return Setback::none;
    const double* const middle = &m.step.method->c[m.step.stages() / 2];
    return sample_defect(work, state, m, (middle[-1] + middle[0]) / 2, 1, square);
}

/// Samples until no gap exceeds the step over `parts`. A pulse in a gap acts for a small share of the time
/// that the estimate assumes, so it counts for less. Not where the rounding of t could pass for one.
[[gnu::noinline]] inline Setback sample_gaps(const Work& work, State& state, Auto& m, double parts,
                                             double& square) {
    constexpr double kWeight = 1 / (kDisputingError * kDisputingError);
    if (integer_power(kRoundingGain * spacing_of_time(work, state), 2) * mean_square(work, m.next_slope) > 1)
        return Setback::none;
    double from = 0;
    for (int k = 0; k < m.step.stages(); ++k) {
        const double gap = m.step.method->c[k] - from;
        const auto count = static_cast<int>(std::ceil(gap * std::min(parts, kSamplesPerHorizon)));
        for (int j = 1; j < count && square < 1; ++j)
            if (const Setback setback =
                    sample_defect(work, state, m, from + gap * j / count, kWeight, square);
                setback != Setback::none)
                return setback;
        from += gap;
    }
    return Setback::none;
}

}  // namespace stiffrk
