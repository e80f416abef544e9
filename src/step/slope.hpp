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

/// In a stiff component f magnifies the error of y, and in any other the polynomial's slope u' has lost an
/// order. Each gets the better of the two from
///     y' = u' + lambda (lambda M - J)^-1 (f - M u'),
/// with the factors for the real shift lambda. Overwrites f and `room`.
inline void refine_slope(const Work& work, double lambda, double* f, double* slope, double* room) {
    constexpr double kMinusOne = -1;
    constexpr double kSolveShare = 1e-8;
    const AsideSolves aside(work.solves, kSolveShare);
    combine(work, 1, &kMinusOne, 1, times_mass(work.residual, slope, room), f, f);
    work.linear->solve_real(0, f);
    if (all_finite(f, work.n)) combine(work, 1, &lambda, 1, f, slope, slope);
}

}  // namespace stiffrk
