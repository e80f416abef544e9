// The starting values of `auto` for the stages.
#pragma once

#include "methods/radau/auto/auto.hpp"

namespace stiffrk {

/// Bends the increments of a component that heads for zero, so that it stays on the side where it started.
inline void keep_side(const Work& work, const Auto& m, Index i) {
    constexpr double kStraightShare = 0.5;  // of the way to zero
    const double y = work.y[i];
    for (int k = 0; k < m.step.stages() && y * m.y_start[i] > 0; ++k) {
        double& z = m.step.v.g[k * work.stride + i];
        if (const double excess = -z / y - kStraightShare; excess > 0)
            z = -y * (kStraightShare + excess / (1 + excess / (1 - kStraightShare)));
    }
}

/// After a change of order, and for an f with a domain, which most often ends at zero.
[[gnu::noinline]] inline void predict_with_care(const Work& work, const State& state, Auto& m) {
    const RadauMethod& method = *m.step.method;
    const StageVectors& v = m.step.v;
    const int s = method.stages;
    for (int k = 0; k < s; ++k)
        m.step.all_kernels[state.dense.degree / 2].beyond(v, method.c[k] * state.h / state.dense.h, kDamping,
                                                          v.g + k * v.stride);
    for (Index i = 0; m.recovery.keeps_sides() && i < work.n; ++i) keep_side(work, m, i);
    start_from_increments(work, state, m.step);
}

/// Starts from the polynomial of the attempt that has just failed, which was longer by 1 / ratio.
[[gnu::noinline]] inline void start_from_attempt(const Work& work, const State& state, const RadauStep& step,
                                                 double ratio) {
    const RadauMethod& method = *step.method;
    const StageVectors& v = step.v;
    const int s = method.stages;
    for (int i = 0; i < s; ++i)
        combine(work, s, rows_at(method, ratio * method.c[i]).value.data(), 1, v.w, nullptr,
                v.g + i * v.stride);
    start_from_increments(work, state, step);
}

/// Extrapolates the last polynomial, whatever its degree, unless a failed attempt knows better.
inline void prepare(Work& work, const State& state, Auto& m) {
    if (m.regime.higher_index) {
        weigh(work, m);
        weight_by_index(work, std::min(1.0, 0.5 * std::abs(state.h)));
    }
    m.corrector.has_first_f = false;
    reweigh(work, m.stagnation);
    set_shifts(m.step, state.h);
    if (const double h = std::exchange(m.recovery.h_reusable, 0);
        h != 0 && state.h / h <= 1 && !m.recovery.is_at_cusp())
        start_from_attempt(work, state, m.step, state.h / h);
    else if (state.first() || m.recovery.is_at_cusp())
        predict(work, state, m.step, true);
    else if (state.dense.degree == m.step.stages() && !m.recovery.keeps_sides())
        m.step.kernels.predict_damped(m.step.v, state.h / state.dense.h, kDamping);
    else
        predict_with_care(work, state, m);
}

}  // namespace stiffrk
