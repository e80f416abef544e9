#include "methods/rosenbrock/derivatives.hpp"

#include "jacobian/increments.hpp"
#include "methods/rosenbrock/rules.hpp"

namespace stiffrk {
namespace {

/// The width of a check's first difference, as a share of the step, and its ratio to the other two.
constexpr double kWidth = 1.0 / 128;
constexpr double kWidthRatio = 8;
/// They may agree by chance, but not so often in a row.
constexpr int kMostDoubts = 4;

/// For a move (v, s) of y and t, which is `width` times a step's, sets
///     out = v - (lambda M - J)^-1 (lambda M v + s df/dt - (f(t + s, y + v) - f(t, y))),   over `width`.
/// That is what the errors of J, of df/dt and of the solve add to a stage. Returns the code of f.
int measure_harm(const Work& work, const State& state, RosenbrockStep& step, const double* direction,
                 double width, double* v, double* out) {
    System& system = work.residual.system;
    const double tau = state.t + (system.has_time_derivative && step.v.f_t != nullptr ? width * state.h : 0);
    const double s = system.clock.time(tau) - system.clock.time(state.t);
    double* const point = step.v.memories;
    combine(work, 1, &width, 1, direction, state.y, point);
    for (Index i = 0; i < work.n; ++i) v[i] = point[i] - state.y[i];
    if (const int code = system.extra_rhs(tau, point, nullptr, out)) return code;
    const double* const mass_v = times_mass(work.residual, v, step.mass_room);
    for (Index i = 0; i < work.n; ++i)
        out[i] = step.shifts.values[0] * mass_v[i] + (s != 0 ? s * step.f_t[i] : 0) - (out[i] - work.f0[i]);
    std::fill(out + work.n, out + work.stride, 0.0);  // an earlier solve may have left NaN
    step.solver.solve(out);
    for (Index i = 0; i < work.n; ++i) out[i] = (v[i] - out[i]) / width;
    return 0;
}

}  // namespace

Setback difference_in_time(const Work& work, const State& state, RosenbrockStep& step) {
    System& system = work.residual.system;
    double* const f_t = step.f_t;
    // Late in a run, the rounding of t within f calls for more. The points stay inside the step.
    const double t = system.clock.time(state.t);
    const double size = std::abs(state.h);
    const double increment =
        state.direction *
        std::min(size / 2, std::max(rosenbrock::kTimeShare * size, std::sqrt(kEpsilon * std::abs(t) * size)));
    const double near = system.clock.time(state.t + increment) - t;
    const double far = system.clock.time(state.t + 2 * increment) - t;
    step.v.f_t = nullptr;
    if (near == 0 || far == near) return Setback::none;
    if (const int code = system.extra_rhs(state.t + increment, state.y, nullptr, f_t))
        return setback_of(code);
    if (std::equal(f_t, f_t + work.n, work.f0)) return Setback::none;
    if (const int code = system.extra_rhs(state.t + 2 * increment, state.y, nullptr, step.f(0)))
        return setback_of(code);
    // The slope at t of the parabola through the three points.
    const double by_near = far / (far - near) / near;
    const double by_far = near / (far - near) / far;
    for (Index i = 0; i < work.n; ++i)
        f_t[i] = by_near * (f_t[i] - work.f0[i]) - by_far * (step.f(0)[i] - work.f0[i]);
    step.v.f_t = f_t;
    return Setback::none;
}

Setback check_derivatives(const Work& work, State& state, RosenbrockStep& step, DerivativeCheck& check,
                          double* room) {
    double* const direction = room;
    double* const v = direction + work.stride;
    double* const harm = v + work.stride;
    double* const again = harm + work.stride;
    const double* const weights = step.v.error_weights;
    double narrow = kWidth / kWidthRatio;
    // A row of J that is far too large holds its component still, so each also moves by about a tolerance.
    for (Index i = 0; i < work.n; ++i) {
        const double change = step.y_new()[i] - state.y[i];
        direction[i] = change + std::copysign((1 + irregular(i)) / weights[i], change);
        narrow = std::min(narrow, kRootEpsilon / std::abs(direction[i] * weights[i] * work.rtol[i]));
    }
    int code = measure_harm(work, state, step, direction, kWidth, v, harm);
    // Gives the first component that is harmed and passes, or -1, and forgets the harm of those that do not.
    const auto sift = [&](const auto& passes) {
        Index first = -1;
        for (Index i = work.n - 1; i >= 0 && code == 0; --i)
            if (std::abs(harm[i] * weights[i]) > rosenbrock::kHarm && passes(i))
                first = i;
            else
                harm[i] = 0;
        return first;
    };
    Index culprit = sift([](Index) { return true; });
    for (const double width : {-kWidthRatio * kWidth, narrow}) {
        if (culprit < 0) break;
        code = measure_harm(work, state, step, direction, width, v, again);
        culprit = sift([&](Index i) {
            return std::abs(again[i] - harm[i]) < rosenbrock::kAgreement * std::abs(harm[i]);
        });
    }
    if (code < 0) return Setback::stopped;
    check.doubts = culprit >= 0 ? check.doubts + 1 : 0;
    check.due = state.taken + (culprit >= 0 ? 1 : std::min(3 * state.taken + 2, rosenbrock::kLongestPause));
    if (check.doubts < kMostDoubts) return Setback::none;
    state.culprit = culprit;
    return Setback::wrong_jacobian;
}

}  // namespace stiffrk
