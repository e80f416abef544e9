#include "methods/rosenbrock/residual_check.hpp"

#include "methods/rosenbrock/rules.hpp"

namespace stiffrk {
namespace {

/// Moves from the stage's argument in the direction that J recommends for the doubtful equations alone,
/// which are those where r is not zero.
Setback settle(const Work& work, State& state, RosenbrockStep& step, int stage, double* r, double* move) {
    const RosenbrockStages& v = step.v;
    const double* const f = step.f(stage);
    double* const f_moved = move + work.stride;
    Index doubtful = work.n - std::count(r, r + work.n, 0.0);
    for (int round = 0; round < rosenbrock::kMostMoves; ++round) {
        work.kernels.copy(work.stride, r, move);
        step.solver.solve(move);
        const double size = step.kernels.largest(v, move);
        if (!(size > 0 && size < INFINITY)) break;
        const double stretch = std::max(rosenbrock::kReach / size, rosenbrock::kReach);
        combine(work, 1, &stretch, 1, move, nullptr, move);
        combine(work, stage, v.method->a[stage].data(), 1, v.k, state.y, v.memories);
        add(work, v.memories, move, v.memories);
        const Setback setback =
            evaluate(work.residual, state.counters.rhs, state.t + v.method->c[stage] * state.h, v.memories,
                     nullptr, f_moved);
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
    const RosenbrockStages& v = step.v;
    const int last = v.method->stages - 1;
    double* const spare = room + 2 * work.stride;
    // Most equations need no call. M responds to any move, and the last two stages have made one at one time.
    RosenbrockKernels::Allowance allowance{
        rosenbrock::kReach * std::abs(step.shifts.values[0]), v.error_weights,
        rosenbrock::kReach / std::max(rosenbrock::kReach, step.kernels.largest(v, step.stage(last - 1))),
        step.f(last - 1)};
    if (work.residual.mass) {
        for (Index i = 0; i < work.stride; ++i) spare[i] = i < work.n ? 1 / v.error_weights[i] : 0;
        const double* const inertia = times_mass(work.residual, spare, step.mass_room);
        for (Index i = 0; i < work.n; ++i) spare[i] = 1 / std::abs(inertia[i]);
        allowance.weights = spare;
    }
    std::array<bool, 2> is_doubtful{};
    for (const int k : {0, 1})
        is_doubtful[k] = step.kernels.excess(work.stride, step.f(last + k),
                                             times_mass(work.residual, v.memory(last + k), step.mass_room),
                                             allowance, room + k * work.stride);
    for (const int k : {0, 1})
        if (const Setback setback = is_doubtful[k]
                                        ? settle(work, state, step, last + k, room + k * work.stride, spare)
                                        : Setback::none;
            setback != Setback::none)
            return setback;
    return Setback::none;
}

}  // namespace stiffrk
