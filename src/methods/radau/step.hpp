// The arithmetic of one Radau IIA step, for any odd stage count [HW, IV.8]. RADAU5 and RADAU (classic.cpp)
// and `auto` put it together, and differ in what they decide.
#pragma once

#include <array>
#include <utility>

#include "methods/radau/coefficients.hpp"
#include "methods/radau/stage_kernels.hpp"
#include "step/fast_newton.hpp"
#include "step/work.hpp"

namespace stiffrk {

inline Needs radau_needs(const Problem& problem, int most_stages, Index extra_vectors) {
    const Index slopes = problem.system->implicit != nullptr ? kMostStages + 1 : 0;
    return {1, most_stages / 2,
            (problem.pencil.mass.exists() ? 5 : 4) * Index{most_stages} + 1 + slopes + extra_vectors};
}

struct RadauStep {
    RadauStep(Work& work, int most)
        : v{work.stride,
            work.y,
            work.weights,
            work.pool.take(most),
            work.pool.take(most),
            work.pool.take(most),
            work.pool.take(most + 1)},
          mass_w(work.residual.mass ? work.pool.take(most) : nullptr),
          slopes(work.residual.system.implicit != nullptr ? work.pool.take(kMostStages + 1) : nullptr) {
        for (int s = 1; s <= most; s += 2) all_kernels[s / 2] = stage_kernels(s, work.n, work.stride);
    }

    int stages() const { return method->stages; }
    /// The value of the last stage, once the iteration has ended.
    double* y_new() const { return v.g + (stages() - 1) * v.stride; }

    StageVectors v;
    double* const mass_w;  ///< group: M W
    double* const slopes;  ///< of an implicit system: u' at each stage, and a spare vector
    const RadauMethod* method = &radau_method(3);
    StageKernels kernels{};
    Shifts shifts;  ///< Lambda / h
    double per_h = 0;
    double per_entry = 0;  ///< 1 / (s n)
    std::array<StageKernels, kRadauMethods.size()> all_kernels{};
};

inline void use_stages(const Work& work, State& state, RadauStep& step, int s) {
    step.method = &radau_method(s);
    step.kernels = step.all_kernels[s / 2];
    step.shifts.reals = 1;
    step.shifts.pairs = s / 2;
    step.per_entry = work.per_n / s;
    state.order = 2 * s - 1;
}

inline void set_shifts(RadauStep& step, double h) {
    step.per_h = 1 / h;
    const auto& eigenvalues = step.method->eigenvalues;
    for (int k = 0; k < 3; ++k) step.shifts.values[k] = eigenvalues[k] * step.per_h;
    for (int k = 3; step.stages() > 3 && k < kMostStages; ++k)
        step.shifts.values[k] = eigenvalues[k] * step.per_h;
}

/// Sets W and the stage values from the z_i in g.
inline void start_from_increments(const Work& work, const State& state, const RadauStep& step) {
    const StageVectors& v = step.v;
    const int s = step.stages();
    for (int k = 0; k < s; ++k)
        combine(work, s, step.method->t_inverse[k].data(), 1, v.g, nullptr, v.w + k * v.stride);
    for (int k = 0; k < s; ++k) add(work, state.y, v.g + k * v.stride, v.g + k * v.stride);
}

/// u' at stage k, as `find_stage_slope` has left it. Only an implicit system needs u'. For any other, this
/// and the next two return null.
inline double* stage_slope(const RadauStep& step, int k) {
    return step.slopes != nullptr ? step.slopes + k * step.v.stride : nullptr;
}
/// u' where a row gives it, in the room of stage k, or else in the spare vector.
inline const double* find_slope(const Work& work, const RadauStep& step, const RadauMethod::Row& row,
                                int k = kMostStages) {
    double* const slope = stage_slope(step, k);
    if (slope != nullptr) combine(work, step.stages(), row.data(), step.per_h, step.v.w, nullptr, slope);
    return slope;
}
[[gnu::noinline]] inline const double* find_stage_slope(const Work& work, const RadauStep& step, int k) {
    return step.slopes != nullptr ? find_slope(work, step, stage_slope_row(*step.method, k), k) : nullptr;
}

/// Starts from the last step's polynomial (8.5'), which must have this stage count, or from zero. An F that
/// is not linear in y' may be far off there, and starts along the tangent.
inline void predict(const Work& work, const State& state, RadauStep& step, bool from_zero) {
    if (const System& system = work.residual.system;
        system.implicit != nullptr && from_zero && system.implicit->is_nonlinear) {
        for (int k = 0; k < step.stages(); ++k)
            combine(work, 1, &step.method->c[k], state.h, system.accepted_slope, nullptr,
                    step.v.g + k * work.stride);
        return start_from_increments(work, state, step);
    }
    step.kernels.predict(step.v, from_zero ? 0.0 : state.h / state.dense.h);
}

/// SLVRAD: corrects W from f at the stages (8.13a), and returns the weighted sum of squares of the
/// correction.
[[gnu::always_inline]] inline double correct_stages(const Work& work, RadauStep& step, int s) {
    const double* mass_w = times_mass(work.residual, step.v.w, step.mass_w, s);
    if (work.inverses != nullptr && step.kernels.whole_pass != nullptr)
        return step.kernels.whole_pass(step.v, mass_w, step.shifts.values.data(), work.inverses);
    step.kernels.residual(step.v, mass_w, step.shifts.values.data());
    work.linear->solve(step.v.g);
    return step.kernels.correct(step.v);
}

using StageTimes = std::array<UserTime, kMostStages>;

[[gnu::always_inline]] inline StageTimes stage_times(const Work& work, const State& state,
                                                     const RadauStep& step) {
    StageTimes times;
    for (int i = 0; i < step.stages(); ++i)
        times[i] = {work.residual.system.clock.time(state.t + step.method->c[i] * state.h)};
    return times;
}

/// Sets the group f from the stage values in g.
[[gnu::always_inline]] inline Setback evaluate_stages(const Work& work, State& state, const RadauStep& step,
                                                      const StageTimes& times) {
    if (step.slopes != nullptr) [[unlikely]]
        for (int k = 0; k < step.stages(); ++k) find_stage_slope(work, step, k);
    return evaluate(work.residual, state.counters.rhs, step.stages(), times.data(), step.v.g, step.slopes,
                    step.v.f);
}

/// The simplified Newton iteration. judge(square) passes each correction to `judge_pass`, which fills
/// `newton`. Afterwards the group g holds the stage values. With kKeepsLast, the vectors also keep what
/// auto/stagnation.hpp needs of the pass before the last. If `has_f`, the first pass finds its f ready.
template <bool kKeepsLast, class Judge>
[[gnu::always_inline]] inline Verdict solve_stages(const Work& work, State& state, RadauStep& step,
                                                   const NewtonRule& rule, const Iteration& newton,
                                                   double per_kappa, bool has_f, const Judge& judge) {
    const int s = step.stages();
    StageVectors& v = step.v;
    const StageTimes times = stage_times(work, state, step);
    const double per_count = step.per_entry * per_kappa * per_kappa;
    Convergence how = Convergence::undecided;
    while (how == Convergence::undecided) {
        if (!std::exchange(has_f, false)) {
            if (kKeepsLast) std::swap(v.f, v.f_before);
            if (const Setback setback = evaluate_stages(work, state, step, times); setback != Setback::none)
                return {setback};
        }
        if (kKeepsLast) work.kernels.copy(v.stride, step.y_new(), v.end_before);
        ++state.counters.solves;
        ++state.passes;
        how = judge(correct_stages(work, step, s) * per_count);
    }
    if (how == Convergence::converged) return {};
    return how == Convergence::not_finite ? Verdict{blame(work, v.f, s)}
                                          : newton_failure(rule, newton, how, 20, 4);
}

/// y += z_s, and the dense output that CONTR5 and CONTRA read.
inline void advance(const Work& work, State& state, RadauStep& step) {
    if (double* const slope = work.residual.system.accepted_slope)
        combine(work, step.stages(), step.method->end_slope.data(), step.per_h, step.v.w, nullptr, slope);
    step.kernels.advance(step.v);
    state.dense.degree = step.stages();
    state.dense.nodes = step.method->nodes.data();
    state.dense.blocks = step.v.dense;
}

}  // namespace stiffrk
