// One Runge-Kutta step of any scheme: solves its stages, block by block.
#pragma once

#include "step/stepper.hpp"
#include "tableau/convergence.hpp"
#include "tableau/setup/scheme.hpp"

namespace stiffrk::tableau {

/// A step to take, and where to put its results.
struct Leg {
    double t;
    double h;
    const double* y;
    LinearSolver& linear;  ///< factored for this h
    double* v;             ///< the stage vectors
    double* change;        ///< gets y_new - y
    bool guessed;          ///< v holds starting values
};

class StageSolver : public Stepper {
  protected:
    StageSolver(const Problem& problem, const Settings& settings, const Scheme& scheme,
                bool concurrent_callbacks, Index extra_vectors);

    /// Solves the first `count` stages, and adds what Newton did to newton_.
    Setback take(const Leg& leg, int count);
    /// Factors the matrices for a step h.
    bool factor(LinearSolver& linear, double h);
    /// out = scale M sum_j factors_j V_j over the first `count` stages, with M h Y' = h f for explicit ones.
    void mass_combination(int count, const double* factors, double scale, const double* v, double* out);
    double max_norm(const double* v) const;
    double* at(double* vectors, int k) const { return vectors + k * stride_; }

    const Scheme& scheme_;
    const int width_;     ///< the most stages in a block, or planes in a solve
    double* const work_;  ///< each of these three holds width_ vectors, and is free between steps
    double* const room_;
    double* const f_;  ///< only f writes here, so the padding stays zero

    Policy policy_ = Policy::prompt;
    double kappa_ = 0;  ///< Newton's tolerance
    Eta eta_;
    NewtonResult newton_;  ///< the most passes and the slowest contraction in the attempt

  private:
    Setback take_explicit_stage(const Leg& leg, int i);
    Setback sweep(const Leg& leg, const Block& block);
    Setback solve_block(const Leg& leg, const Block& block);
    Setback evaluate_stages(int count, const double* times);
    Setback renew_jacobian(const Leg& leg, const Block& block, const double* times);
    const double* correction(const Leg& leg, const Block& block);
    void transform(const std::vector<double>& matrix, int columns, double*& from, double*& to) const;

    const bool concurrent_callbacks_;
    double* const stage_;   ///< Y of a block
    double* const known_;   ///< what the earlier stages add to its residuals
    double* const slopes_;  ///< f of all stages, from the last sweep
};

}  // namespace stiffrk::tableau
