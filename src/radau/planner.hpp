// The economics of `auto`: the order of the next step, and whether J and the factors are worth renewing.
//
// Costs are estimates from sizes and counts, never from clocks, so results repeat. The constants were fitted
// to minimise the modelled cost of reaching errors of 1e-4, 1e-7 and 1e-10 on eleven of the test problems;
// the optimum is flat. None of them can make a result wrong, since every step passes the same error test.
#pragma once

#include "linalg/linear_solver.hpp"
#include "step/stepper.hpp"

namespace stiffrk {

inline constexpr int kLeastAutoStages = 3;
/// log2 of the safety factor 0.64 on h. An eighth-order estimate changes fast from step to step, so this is
/// lower than usual.
inline constexpr double kLogAutoSafety = -0.65;

/// What an accepted step showed.
struct Evidence {
    int stages;
    double log_error;     ///< the estimate, in tolerances
    double log_growth;    ///< the h_new / h that the error allows
    double theta;         ///< Newton's contraction
    double first_square;  ///< Newton's first correction, in units of its tolerance
    bool troubled;        ///< the step took several attempts
    /// The squared norm of the divided difference of order s - 1, if `Planner::reviews_order`.
    double lower_square;
};

struct Plan {
    int stages;
    double growth;  ///< h_new / h, unless the entry is Entry::solve, which keeps h
    Entry entry;
};

class Planner {
  public:
    explicit Planner(const Problem& problem);

    void reset();
    void jacobian_renewed() {
        jacobian_age_ = 0;
        stale_loss_ = 0;
    }
    void factors_renewed(const LinearSolver& solver) {
        held_loss_ = 0;
        if (jacobian_age_ == 0) linear_ = solver.costs();
    }
    void order_changed() { order_age_ = 0; }

    /// The accepted steps that the present J has served.
    int jacobian_age() const { return jacobian_age_; }
    /// Whether the next plan will consider another order. For a small system that costs up to a fifth of a
    /// step.
    bool reviews_order() const { return order_age_ >= 2 && (order_age_ & review_mask_) == 0; }
    Plan plan(const Evidence& seen);

  private:
    // Rough cycles for the parts of a step with s stages.
    double factor_cost(int s) const { return linear_.factor_with(s / 2); }
    double pass_cost(int s) const {
        return 120 + s * (rhs_ + n_ * (0.8 + 0.1 * s)) + linear_.solve_with(s / 2);
    }
    double fixed_cost(int s) const { return 400 + rhs_ + linear_.solve + n_ * s * (0.8 + 0.15 * s); }

    double cost_rate(int stages, double log_error, double bits) const;
    int review_order(const Evidence& seen, double bits, double& log_growth) const;

    double n_;
    int review_mask_;  ///< the steps between reviews of the order, less one
    double rhs_ = 0;
    double jacobian_ = 0;
    LinearCosts linear_;

    int jacobian_age_ = 0;
    int order_age_ = 0;
    double fresh_theta_ = 0;  ///< log2 of the contraction with a fresh J
    double stale_loss_ = 0;   ///< what the extra passes with an ageing J have cost
    double held_loss_ = 0;    ///< what holding h for the factors' sake has cost
    double renewals_ = 1;     ///< the recent share of steps with new factors
};

}  // namespace stiffrk
