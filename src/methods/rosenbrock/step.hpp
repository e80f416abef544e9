// The linearly implicit step, without any decisions: ROSCOR's stages, SLVROD and CONTRO's coefficients.
#pragma once

#include "linear/accurate.hpp"
#include "methods/rosenbrock/stage_kernels.hpp"
#include "step/work.hpp"

namespace stiffrk {

struct RosenbrockStep {
    /// For so many stages, whose values of f are all kept or share one vector.
    static constexpr Index vectors(int stages, bool keeps_f) {
        return stages + (keeps_f ? stages : 1) + kMostRosenbrockDegree + 8 + AccurateSolver::kVectors;
    }

    RosenbrockStep(Work& work, int stages, bool keeps_f)
        : v{.method = nullptr,
            .h = 0,
            .per_h = 0,
            .f_t = nullptr,
            .stride = work.stride,
            .y = work.y,
            .rtol = work.rtol,
            .atol = work.atol,
            .weights = work.weights,
            .k = work.pool.take(stages),
            .u = work.pool.take(),
            .memories = work.pool.take(2),
            .error_weights = work.pool.take(),
            .dense = work.pool.take(kMostRosenbrockDegree + 2)},
          first_f(work.pool.take(keeps_f ? stages : 1)),
          f_stride(keeps_f ? work.stride : 0),
          f_t(work.pool.take()),
          mass_room(work.pool.take()),
          kernels(rosenbrock_kernels(work.n, work.stride)),
          solver(work.problem.pencil, *work.linear, work.weights, work.pool.take(AccurateSolver::kVectors),
                 work.problem.linear.callbacks == nullptr) {}

    RosenbrockStages v;
    double* const first_f;
    const Index f_stride;
    double* const f_t;  ///< room for df/dt
    double* const mass_room;
    const RosenbrockKernels kernels;
    AccurateSolver solver;
    Shifts shifts{.reals = 1};  ///< 1 / (gamma h)
    double square = 0;          ///< the mean square of k_s, in tolerances

    const double* stage(int i) const { return v.k + i * v.stride; }
    /// Not for a stage that takes f0, whose vector is free for other uses.
    double* f(int i) const { return first_f + i * f_stride; }
    const double* y_new() const { return v.u; }
};

inline void begin_run(const Work& work, State& state, RosenbrockStep& step, const RosenbrockMethod& method) {
    step.v.method = &method;
    step.v.f_t = nullptr;
    std::fill_n(step.f_t, work.stride, 0.0);
    step.solver.reset();
    state.order = method.order;
}

inline bool factor(Work& work, State& state, RosenbrockStep& step) {
    step.v.h = state.h;
    step.v.per_h = 1 / state.h;
    step.shifts.values[0] = 1 / (step.v.method->gamma * state.h);
    step.solver.note_shift(step.shifts.values[0]);
    return factor_shifts(work, state.counters, step.shifts);
}

/// Solves for k_i, given f at its argument, and prepares the next of `count` stages.
[[gnu::always_inline]] inline void solve_stage(const Work& work, RosenbrockStep& step, int i, int count,
                                               const double* f) {
    const RosenbrockStages& v = step.v;
    const double* const mass_memory =
        i > 0 ? times_mass(work.residual, v.memory(i), step.mass_room) : nullptr;
    if (work.inverses != nullptr && step.solver.is_idle())
        return step.kernels.whole_stages[i](v, f, mass_memory, work.inverses);
    step.kernels.right_side(v, i, f, mass_memory);
    step.solver.solve(v.k + i * v.stride);
    if (i + 1 < count) step.kernels.prepare_next(v, i);
}

/// Computes `count` stages, which are the method's and perhaps the probe, and then y_new and the error.
[[gnu::always_inline]] inline Setback compute_stages(const Work& work, State& state, RosenbrockStep& step,
                                                     int count) {
    const RosenbrockMethod& method = *step.v.method;
    int i = 0;
    for (; method.is_at_start(i); ++i) solve_stage(work, step, i, count, work.f0);
    for (; i < count; ++i) {
        const Setback setback = evaluate(work.residual, state.counters.rhs, state.t + method.c[i] * state.h,
                                         step.v.u, nullptr, step.f(i));
        if (setback != Setback::none) return setback;
        solve_stage(work, step, i, count, step.f(i));
    }
    state.counters.solves += count;
    step.square = step.kernels.finish(step.v) * work.per_n;
    work.evidence = step.stage(method.stages - 1);
    return Setback::none;
}

/// Names the cause of an error that is not finite. The last stage's f has inherited any
/// NaN of an earlier one.
inline Setback blame(const Work& work, const RosenbrockStep& step) {
    if (step.v.f_t != nullptr && all_finite(work.f0, work.n) && !all_finite(step.f_t, work.n)) {
        work.evidence = step.f_t;
        return Setback::rhs_not_finite;
    }
    return blame(work, step.f(step.v.method->stages - 1), 1, Setback::error_test);
}

inline void advance(State& state, const RosenbrockStep& step) {
    step.kernels.advance(step.v);
    state.dense.degree = step.v.method->degree;
    state.dense.nodes = kRosenbrockNodes.data();
    state.dense.blocks = step.v.dense;
}

}  // namespace stiffrk
