#include "methods/rosenbrock/residual_check.hpp"

namespace stiffrk {
namespace {

/// The length of a move, in tolerances.
constexpr double kReach = 2;
/// A move speaks for the equations that need the longest one. The others get up to so many more.
constexpr int kMostMoves = 6;

double largest_in_tolerances(const Work& work, const RosenbrockStep& step, const double* v) {
    double largest = 0;
    for (Index i = 0; i < work.n; ++i) largest = std::max(largest, std::abs(v[i] * step.v.error_weights[i]));
    return largest;
}

/// Sets r to the right side of a stage that has no df/dt, but to zero where that is within the allowance.
/// Returns how many equations are left.
Index find_doubtful(const Work& work, const RosenbrockStep& step, int stage, const double* allowance,
                    double* r) {
    const RosenbrockStages& v = step.v;
    combine(work, stage, v.method->coupling[stage].data(), v.per_h, v.k, nullptr, v.memory);
    const double* const memory = times_mass(work.residual, v.memory, step.mass_room);
    const double* const f = step.f(stage);
    Index count = 0;
    for (Index i = 0; i < work.n; ++i) {
        const double side = f[i] + memory[i];
        r[i] = std::abs(side) > allowance[i] ? side : 0;
        count += r[i] != 0 ? 1 : 0;
    }
    return count;
}

/// Moves from the stage's argument in the direction that J recommends for the doubtful equations alone.
Setback settle(const Work& work, State& state, RosenbrockStep& step, int stage, Index doubtful, double* r,
               double* move, double* f_moved) {
    const RosenbrockStages& v = step.v;
    const double* const f = step.f(stage);
    for (int round = 0; round < kMostMoves; ++round) {
        work.kernels.copy(work.stride, r, move);
        step.solver.solve(move);
        const double size = largest_in_tolerances(work, step, move);
        if (!(size > 0 && size < INFINITY)) break;
        const double stretch = std::max(kReach / size, kReach);
        combine(work, 1, &stretch, 1, move, nullptr, move);
        combine(work, stage, v.method->a[stage].data(), 1, v.k, state.y, v.memory);
        add(work, v.memory, move, v.memory);
        const Setback setback = evaluate(work.residual, state.counters.rhs,
                                         state.t + v.method->c[stage] * state.h, v.memory, nullptr, f_moved);
        // The edge of f's domain is within the move, and is response enough.
        if (setback != Setback::none) return setback == Setback::stopped ? setback : Setback::none;
        const double* const mass_move = times_mass(work.residual, move, step.mass_room);
        const Index before = doubtful;
        for (Index i = 0; i < work.n; ++i) {
            const double response = step.shifts.values[0] * mass_move[i] - (f_moved[i] - f[i]);
            if (r[i] == 0 || std::abs(response) < std::abs(r[i])) continue;
            r[i] = 0;
            --doubtful;
        }
        if (doubtful == 0) return Setback::none;
        if (doubtful == before) break;
    }
    work.evidence = move;
    return acts(work.settings, state, Safeguard::sampling) ? Setback::error_test : Setback::none;
}

}  // namespace

Setback check_residuals(const Work& work, State& state, RosenbrockStep& step, double* room) {
    double* const allowance = room;
    double* const r = allowance + work.stride;
    double* const move = r + work.stride;
    const int last = step.v.method->stages - 1;
    // Most equations need no call. M responds to any move, and the last two stages have made one at one time.
    for (Index i = 0; i < work.n; ++i)
        allowance[i] = kReach * step.shifts.values[0] / step.v.error_weights[i];
    const double* const inertia = times_mass(work.residual, allowance, step.mass_room);
    const double gain = kReach / std::max(kReach, largest_in_tolerances(work, step, step.stage(last - 1)));
    const double* const f = step.f(last);
    const double* const f_before = step.f(last - 1);
    for (Index i = 0; i < work.n; ++i)
        allowance[i] = std::abs(inertia[i]) + gain * std::abs(f[i] - f_before[i]);
    for (const int stage : {last, last + 1})
        if (const Index doubtful = find_doubtful(work, step, stage, allowance, r))
            if (const Setback setback =
                    settle(work, state, step, stage, doubtful, r, move, move + work.stride);
                setback != Setback::none)
                return setback;
    return Setback::none;
}

}  // namespace stiffrk
