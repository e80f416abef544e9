// The accurate mode of the direct solvers, for a method that has no iteration to correct a solve.
//
// The solvers buy speed with lenient pivots and explicit inverses, which can cost a solve some digits. Here a
// solve is now and then followed by a pass of iterative refinement, x += E^-1 (b - E x) with E = lambda M -
// J, whose correction shows what it had lost. While that matters beside the tolerance, every solve is
// refined.
#pragma once

#include "linear/core/solver.hpp"

namespace stiffrk {

/// Solves with the first real shift of another solver.
class AccurateSolver {
  public:
    static constexpr Index kVectors = 2;

    /// Refers to all its arguments. The weights are 1 / tolerance, and `room` has kVectors work vectors.
    /// Nothing is refined unless the pencil `is_factored`, as it need not be by a solver of the user's.
    AccurateSolver(const Pencil& pencil, LinearSolver& inner, const double* weights, double* room,
                   bool is_factored)
        : pencil_(pencil), inner_(inner), weights_(weights), room_(room), is_factored_(is_factored) {}

    /// Call it at the start of each run,
    void reset() { trusted_ = 0; }
    /// and this with each factorisation.
    void note_shift(double lambda) {
        lambda_ = lambda;
        is_idle_ = !is_factored_ || (--trusted_ > 0 && std::abs(lambda) > least_trusted_shift_);
        has_lost_ = is_measured_ = false;
    }

    /// `solve` would only call the inner solver, so its inverses may be used.
    bool is_idle() const { return is_idle_; }
    /// What the latest refinement has corrected last: about what the rounding of J does to a solve. It is
    /// null unless a solve with these factors has been refined.
    const double* loss() const { return is_measured_ ? room_ + pencil_.stride() : nullptr; }
    void solve(double* b) { is_idle_ ? inner_.solve_real(0, b) : refine(b); }

  private:
    void refine(double* x);
    void subtract_product(const double* x, double* r) const;

    const Pencil& pencil_;
    LinearSolver& inner_;
    const double* const weights_;
    double* const room_;
    const bool is_factored_;
    double lambda_ = 0;
    double least_trusted_shift_ = 0;
    int64_t trusted_ = 0;  ///< factorisations until the next look
    bool is_idle_ = false;
    bool is_measured_ = false;
    bool has_lost_ = false;  ///< a solve with these factors has needed its refinement
};

}  // namespace stiffrk
