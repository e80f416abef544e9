// Tests with f alone that Newton's iteration has solved the stage equations.
//
// Where J is far larger than the true Jacobian, as when it was taken with a diode on that is now off, every
// correction comes out tiny and so does the filtered error. Neither can tell that from convergence. The
// residual r = f(Y) - M u' of a stage can: it stays. But a stiff equation has a large residual at any
// accuracy, so r is measured against how much the equation has been seen to respond to a move of Y.
//
// Equation i is settled if a move of `reach` tolerances makes up for r_i:
//     |r_i| <= |df_i| + reach |M_ij| tolerance_j gamma / h,   for the j of inertia.hpp.
// For the last stage, which the run goes on from, df is measured: one call of f continues the last correction
// to that length. That also sees a switch that lies just ahead. For the others, df is the change between the
// last two passes, scaled to that length.
//
// These moves may have missed the direction in which an equation is stiff. So the doubtful equations get a
// second test, with a move in the direction that J recommends for them alone.
#pragma once

#include "methods/radau/auto/inertia.hpp"
#include "methods/radau/step.hpp"

namespace stiffrk {

/// A point within tolerance may still be too far from steep algebraic equations for J there to serve, and
/// then no h helps. So after this many failed iterations from one point, `auto` solves those equations anew.
inline constexpr int kFailuresBeforeRestoring = 4;

/// The reach, given Newton's tolerance.
inline double reach_of(double kappa) { return std::max(1.0, 4 * kappa); }

/// A second test speaks for the equations that need the longest move. The others get up to so many more.
inline constexpr int kMostSecondTests = 6;

/// Where f is not defined, a move is shortened by this factor, down to twice the correction.
inline constexpr double kRetreat = 1.0 / 64;

/// Far up an exponential, a move further up outweighs any residual. So in an algebraic equation, a response
/// that adds to the residual counts for only this share. In the second test it counts for nothing.
inline constexpr double kUphillShare = 1e-4;

/// The vectors of the test.
struct Stagnation {
    static constexpr Index kVectors = 4;
    explicit Stagnation(Work& work)
        : rows(work.residual.mass ? work.n : 0),
          inertia(work.pool.take()),
          direction(work.pool.take()),
          point(work.pool.take()),
          f(work.pool.take()) {}

    std::vector<Inertia> rows;  ///< if there is an M
    bool is_crossed = false;    ///< some leading entry is off the diagonal
    double* const inertia;
    double* const direction;
    double* const point;
    double* const f;
};

/// Reads M.
void reset(const Work& work, Stagnation& test);

/// Call it whenever the weights have changed.
inline void reweigh(const Work& work, Stagnation& test) {
    for (Index i = 0; test.is_crossed && i < work.n; ++i)
        test.inertia[i] = test.rows[i].size * (work.weights[i] / work.weights[test.rows[i].variable]);
}

/// The frozen M of an implicit system may be far too large, just as J may. So one call takes the last stage's
/// residual with its final y', and another measures how each equation responds to y' there. It is credited
/// with no more inertia than that.
Setback measure_inertia(const Work& work, State& state, RadauStep& step, Stagnation& test);

Setback second_test(const Work& work, State& state, RadauStep& step, Stagnation& test, double reach,
                    int stage);

/// Whether every equation is settled at every stage by M alone, as it is at rest and where nothing is stiff.
/// An algebraic one never is.
[[gnu::always_inline]] inline bool is_plainly_settled(const Work& work, RadauStep& step,
                                                      const Stagnation& test, double kappa) {
    return !work.problem.algebraic &&
           !step.kernels.doubt(step.v, times_mass(work.residual, step.v.w, step.mass_w, step.stages()),
                               step.shifts.values.data(), {test.inertia, reach_of(kappa)});
}

/// Setback::newton if the iteration has stagnated. `moved` is the distance between the last two evaluations
/// of f, in tolerances, and 0 after one pass. Overwrites what the stage vectors keep of earlier passes.
[[gnu::always_inline]] inline Setback test_stagnation(const Work& work, State& state, RadauStep& step,
                                                      Stagnation& test, double reach, double moved) {
    const StageVectors& v = step.v;
    const int s = step.stages();
    const Index last = (s - 1) * v.stride;
    step.kernels.overshoot(v, reach);
    const Setback beyond = evaluate(work.residual, state.counters.rhs, state.t + state.h, v.end_before,
                                    stage_slope(step, s - 1), v.f_before + last);
    if (beyond == Setback::stopped) return beyond;
    if (beyond != Setback::none) std::copy_n(v.f + last, work.n, v.f_before + last);
    for (Index i = 0; work.problem.algebraic && i < work.n; ++i) {
        const double f = v.f[last + i], response = v.f_before[last + i] - f;
        if (test.inertia[i] == 0 && (response > 0) == (f > 0))
            v.f_before[last + i] = f + kUphillShare * response;
    }

    const double* const mass_w = times_mass(work.residual, v.w, step.mass_w, s);
    const StagnationTest evidence{test.inertia, reach, 1, moved > 0 ? reach / moved : 0};
    if (!step.kernels.doubt(step.v, mass_w, step.shifts.values.data(), evidence)) [[likely]]
        return Setback::none;
    step.kernels.keep_doubtful(step.v, mass_w, step.shifts.values.data(), evidence);
    Setback setback = Setback::none;
    for (int stage = s - 1; stage >= 0 && setback == Setback::none; --stage)
        setback = second_test(work, state, step, test, reach, stage);
    return setback != Setback::newton || acts(work.settings, state, Safeguard::stagnation) ? setback
                                                                                           : Setback::none;
}

}  // namespace stiffrk
