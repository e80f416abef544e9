// Tests with f alone that Newton's iteration has solved the stage equations.
//
// Where J is far larger than the true Jacobian, as when it was taken with a diode on that is now off, every
// correction comes out tiny and so does the filtered error. Neither can tell that from convergence. The
// residual r = f(Y) - M u' of a stage can: it stays. But a stiff equation has a large residual at any
// accuracy, so r is measured against how much the equation has been seen to respond to a move of Y.
//
// Equation i is settled if a move of `reach` tolerances makes up for r_i:
//     |r_i| <= |df_i| + reach |M_ii| tolerance_i gamma / h.
// For the last stage, which the run goes on from, df is measured: one call of f continues the last correction
// to that length. That also sees a switch that lies just ahead. For the others, df is the change between the
// last two passes, scaled to that length.
//
// These moves may have missed the direction in which an equation is stiff. So the doubtful equations get a
// second test, with a move in the direction that J recommends for them alone.
#pragma once

#include "radau/method.hpp"
#include "radau/stage_kernels.hpp"
#include "step/stepper.hpp"

namespace stiffrk {

/// The reach, given Newton's tolerance.
inline double reach_of(double kappa) { return std::max(1.0, 4 * kappa); }

/// A second test speaks for the equations that need the longest move. The others get up to so many more.
inline constexpr int kMostSecondTests = 6;
/// An algebraic equation that has passed a second test is excused residuals that this many rounding errors
/// of y would cause. Otherwise every linear constraint would be tested at every step.
inline constexpr double kHarmlessRoundings = 16;

/// Where f is not defined, a move is shortened by this factor, down to twice the correction.
inline constexpr double kRetreat = 1.0 / 64;

class StagnationCheck {
  public:
    static constexpr Index kVectors = 5;

    /// An iteration that has converged by its own account. Sizes are in tolerances.
    struct Attempt {
        const RadauMethod& method;
        const StageKernels& kernels;
        const StageVectors& v;
        const double* mass_w;
        const double* shifts;
        double t;
        double h;
        double kappa;
        double moved;     ///< between the last two evaluations of f
        double rounding;  ///< of y
    };

    /// Takes its vectors from the pool.
    StagnationCheck(const Problem& problem, LinearSolver& linear, Counters& counters, VectorPool& pool);

    /// Reads M, and forgets the last run.
    void reset();

    /// Setback::newton if the iteration has stagnated. Overwrites what the stage vectors keep of earlier
    /// passes.
    [[gnu::always_inline]] Setback run(const Attempt& a) {
        const Index last = (a.method.stages - 1) * a.v.stride;
        const double reach = reach_of(a.kappa);
        a.kernels.overshoot(a.v, reach);
        ++counters_.rhs;
        if (const int code = problem_.system->rhs(a.t + a.h, a.v.end_before, a.v.f_before + last))
            [[unlikely]] {
            if (code < 0) return Setback::stopped;
            std::copy_n(a.v.f + last, n_, a.v.f_before + last);
        }
        const StagnationTest test{inertia_, harmless_, reach, reach / std::max(a.moved, a.rounding)};
        return a.kernels.doubt(a.v, a.mass_w, a.shifts, test) ? second_tests(a) : Setback::none;
    }

  private:
    Setback second_tests(const Attempt& a);
    Setback second_test(const Attempt& a, int stage);

    const Problem& problem_;
    LinearSolver& linear_;
    Counters& counters_;
    const Index n_;
    double* const inertia_;
    double* const harmless_;
    double* const direction_;
    double* const point_;
    double* const f_;
};

}  // namespace stiffrk
