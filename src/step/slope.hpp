// y' at a point of the solution, more accurately than either f or the step's polynomial gives it.
#pragma once

#include "step/work.hpp"

namespace stiffrk {

/// While one lives, a solver that iterates goes to a relative error, and leaves no trace in the solves for y.
class AsideSolves {
  public:
    AsideSolves(SolveControl& solves, double relative) : solves_(solves), before_(solves) {
        solves.absolute = 0;
        solves.relative = relative;
        solves.is_aside = true;
    }
    AsideSolves(const AsideSolves&) = delete;
    AsideSolves& operator=(const AsideSolves&) = delete;
    ~AsideSolves() {
        solves_.absolute = before_.absolute;
        solves_.relative = before_.relative;
        solves_.is_aside = before_.is_aside;
    }

  private:
    SolveControl& solves_;
    const SolveControl before_;
};

inline constexpr double kSlopeSolveShare = 1e-8;

/// Turns f into (lambda M - J)^-1 (f - M slope), for the first real shift of the factors. In a stiff
/// component that is what y lacks. Overwrites `room`.
inline void filter_defect(const Work& work, const double* slope, double* f, double* room) {
    constexpr double kMinusOne = -1;
    combine(work, 1, &kMinusOne, 1, times_mass(work.residual, slope, room), f, f);
    work.linear->solve_real(0, f);
}

/// In a stiff component f magnifies the error of y, and in any other the polynomial's slope u' has lost an
/// order. Each gets the better of the two from
///     y' = u' + lambda (lambda M - J)^-1 (f - M u'),
/// with the factors for the real shift lambda. Overwrites f and `room`.
inline void refine_slope(const Work& work, double lambda, double* f, double* slope, double* room) {
    const AsideSolves aside(work.solves, kSlopeSolveShare);
    filter_defect(work, slope, f, room);
    if (all_finite(f, work.n)) combine(work, 1, &lambda, 1, f, slope, slope);
}

/// Beside a jump of f, a J by differences may straddle it, and the polynomial is then no guide either. So
/// this solves M y' = f, with factors for a shift that outweighs such a J; h is a step that crossed or left
/// the jump. The algebraic part of `slope` only follows the rest. evaluate(f) sets f for the present `slope`,
/// and returns a code. Leaves other factors behind.
int solve_for_slope(const Work& work, double h, const auto& evaluate, double* f, double* slope,
                    double* room) {
    constexpr double kShiftGain = 1e4;
    constexpr int kPasses = 3;
    const AsideSolves aside(work.solves, kSlopeSolveShare);
    Shifts shifts{.reals = 1};
    const double lambda = shifts.values[0] = kShiftGain / h;
    if (work.linear->factor(shifts) != Factored::ok) return 1;
    for (int pass = 0; pass < kPasses; ++pass) {
        if (const int code = evaluate(f)) return code;
        filter_defect(work, slope, f, room);
        // A second product with lambda (lambda M - J)^-1 M removes what the algebraic residuals have added.
        combine(work, 1, &lambda, 1, times_mass(work.residual, f, room), nullptr, f);
        work.linear->solve_real(0, f);
        if (!all_finite(f, work.n)) return 1;
        combine(work, 1, &lambda, 1, f, slope, slope);
    }
    // Products by differences may be off by any amount, once a component has come to rest.
    const MatrixView& mass = work.problem.pencil.mass;
    if (!work.problem.is_matrix_free() || (mass.exists() && !mass.is_diagonal())) return 0;
    if (const int code = evaluate(f)) return code;
    if (!mass.exists()) std::copy_n(f, work.n, slope);
    mass.for_each_entry([&](Index i, Index, double m) { slope[i] = m != 0 ? f[i] / m : slope[i]; });
    return 0;
}

}  // namespace stiffrk
