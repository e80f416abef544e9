#include "methods/radau/auto/stagnation.hpp"

#include "jacobian/increments.hpp"

namespace stiffrk {

void reset(const Work& work, Stagnation& test) {
    const MatrixView& mass = work.problem.pencil.mass;
    std::fill_n(test.inertia, work.stride, 1.0);
    if (!mass.exists()) return;
    std::ranges::fill(test.rows, Inertia{});
    mass.for_each_entry([&](Index i, Index j, double m) { test.rows[i].offer(i, j, m, work.atol); });
    test.is_crossed = false;
    for (Index i = 0; i < work.n; ++i) {
        test.inertia[i] = test.rows[i].size;
        test.is_crossed = test.is_crossed || (test.rows[i].size > 0 && test.rows[i].variable != i);
    }
}

Setback measure_inertia(const Work& work, State& state, RadauStep& step, Stagnation& test) {
    const Index last = (step.stages() - 1) * work.stride;
    const double* const slope = find_slope(work, step, step.method->end_slope, step.stages() - 1);
    const double t = state.t + state.h;
    Setback setback = evaluate(work.residual, state.counters.rhs, t, step.y_new(), slope, step.v.f + last);
    if (setback == Setback::none && !all_finite(step.v.f + last, work.n)) setback = Setback::rhs_not_finite;
    if (setback != Setback::none) return setback;

    for (Index i = 0; i < work.n; ++i)
        test.direction[i] = (1 + irregular(i)) * step.shifts.values[0] / work.weights[i];
    add(work, slope, test.direction, test.point);
    setback = evaluate(work.residual, state.counters.rhs, t, step.y_new(), test.point, test.f);
    const double* const frozen = times_mass(work.residual, test.direction, test.point);
    for (Index i = 0; i < work.n; ++i) {
        const double response = setback == Setback::none ? frozen[i] - (test.f[i] - step.v.f[last + i]) : 0;
        const double share = 2 * std::abs(response / frozen[i]);
        const Inertia& row = test.rows[i];
        test.inertia[i] = row.size * (work.weights[i] / work.weights[row.variable]) * (share < 1 ? share : 1);
    }
    return setback == Setback::stopped ? setback : Setback::none;
}

Setback second_test(const Work& work, State& state, RadauStep& step, Stagnation& test, double reach,
                    int stage) {
    const StageVectors& v = step.v;
    double* const residual = v.f_before + stage * v.stride;
    const double* const f = v.f + stage * v.stride;
    const double* const y = v.g + stage * v.stride;
    double length = reach;
    Index doubtful = work.n - std::count(residual, residual + work.n, 0.0);
    for (int round = 0; doubtful > 0; ++round) {
        if (round == kMostSecondTests) return Setback::newton;
        std::copy_n(residual, v.stride, test.direction);
        work.linear->solve_real(0, test.direction);
        double size = 0;
        for (Index i = 0; i < work.n; ++i) size = std::max(size, std::abs(test.direction[i] * v.weights[i]));
        if (!(size > 0 && all_finite(test.direction, work.n))) return Setback::newton;
        length = std::max(length, 2 * size);
        for (Index i = 0; i < work.n; ++i) test.point[i] = y[i] + test.direction[i] / size * length;

        const double t = state.t + step.method->c[stage] * state.h;
        Setback setback =
            evaluate(work.residual, state.counters.rhs, t, test.point, stage_slope(step, stage), test.f);
        if (setback == Setback::none && !all_finite(test.f, work.n)) setback = Setback::rhs_not_finite;
        if (setback == Setback::stopped || (setback != Setback::none && length == 2 * size)) return setback;
        if (setback != Setback::none) {
            length *= kRetreat;
            continue;
        }

        const Index before = doubtful;
        for (Index i = 0; i < work.n; ++i) {
            const double change = std::max(0.0, residual[i] > 0 ? f[i] - test.f[i] : test.f[i] - f[i]);
            const double allowance = reach * std::abs(step.shifts.values[0]) * test.inertia[i] / v.weights[i];
            if (residual[i] == 0 || change + allowance < std::abs(residual[i])) continue;
            residual[i] = 0;
            --doubtful;
        }
        if (doubtful < before) continue;
        // f may turn within the reach, as the logarithm of a component below its atol does.
        if (length <= 8 * size) return Setback::newton;
        length = std::sqrt(length * size);
    }
    return Setback::none;
}

}  // namespace stiffrk
