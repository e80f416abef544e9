// The economics of `auto`: the order of the next step, and whether J and the factors are worth renewing.
// Costs are estimates from sizes and counts, never from clocks, so results repeat.
#pragma once

#include "methods/radau/auto/constants.hpp"
#include "methods/radau/method.hpp"

namespace stiffrk {

/// Rough cycles for the parts of a step with s stages.
struct Costs {
    /// Callbacks whose cost is not declared are taken to be cheap.
    Costs(const Problem& problem, const Settings& settings, int most = kMostStages);
    /// Takes what the latest Jacobian and its factors have shown. `calls` is 0 unless J is by differences.
    void update(const LinearCosts& latest, Index calls);

    double factor(int s) const { return linear.factor_with(s / 2); }
    double pass(int s) const {
        return copies * (120 + s * (rhs + n * (0.8 + 0.1 * s)) + linear.solve_with(s / 2));
    }
    double fixed(int s) const { return copies * (400 + rhs + linear.solve + n * s * (0.8 + 0.15 * s)); }

    double n;
    int most_stages;  ///< that there is room for
    double rhs = 0;
    double jacobian = 0;
    LinearCosts linear;
    double copies = 1;         ///< of y: itself, and the sensitivities that have a say in the steps
    bool is_declared = false;  ///< the cost of f is
};

/// What the planner remembers.
struct Ledger {
    int jacobian_age = 0;  ///< the accepted steps that the present J has served
    int order_age = 0;
    double fresh_theta = 0;  ///< log2 of the contraction with a fresh J
    double stale_loss = 0;   ///< what the extra passes with an ageing J have cost
    double held_loss = 0;    ///< what holding h for the factors' sake has cost
    double renewals = 1;     ///< the recent share of steps with new factors
};

/// What an accepted step showed.
struct Evidence {
    int stages;
    double log_error;     ///< the estimate, in tolerances
    double log_growth;    ///< the h_new / h that the error allows
    double theta;         ///< Newton's contraction
    double first_square;  ///< Newton's first correction, in units of its tolerance
    bool troubled;        ///< the step took several attempts
    /// The squared norm of the divided difference of order s - 1, if `reviews_order`.
    double lower_square;
};

struct Plan {
    int stages;
    double growth;  ///< h_new / h, unless the entry is Entry::solve, which keeps h
    Entry entry;
};

/// Whether the next plan will consider another order. For a small system that costs up to a fifth of a step,
/// so it is done only at every second or fourth.
inline bool reviews_order(const Costs& costs, const Ledger& ledger) {
    const int mask = costs.n > kTile ? 0 : costs.n > 4 ? 1 : 3;
    return ledger.order_age >= 2 && (ledger.order_age & mask) == 0;
}

Plan make_plan(const Costs& costs, Ledger& ledger, const Evidence& seen);

}  // namespace stiffrk
