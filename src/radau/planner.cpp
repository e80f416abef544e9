// Errors, contractions and step ratios are handled as base-2 logarithms, and rough ones do.
#include "radau/planner.hpp"

#include <algorithm>
#include <cmath>

#include "radau/method.hpp"
#include "step/newton.hpp"

namespace stiffrk {
namespace {

/// Newton's contraction grows like h^kThetaPower. Steps are limited so that it stays below 2^kSlowestTheta.
constexpr double kThetaPower = 0.65;
constexpr double kSlowestTheta = -1.05;
/// A review of the order credits no step with growing by more than this.
constexpr double kMostCreditedGrowth = 3.4;
/// Another order has to promise a cost this much lower.
constexpr double kOrderMargin = 0.2;
/// h is held only while the error would let it change by a factor in this range.
constexpr double kLeastHeldGrowth = 0.8;
constexpr double kMostHeldGrowth = 5;
/// J and the factors are renewed once keeping them has lost these multiples of what renewing them costs.
constexpr double kJacobianPatience = 1.05;
constexpr double kFactorPatience = 1.4;
/// Both are renewed at every step if they cost less than this many passes.
constexpr double kNegligibleRenewal = 1.5;

/// The passes that Newton needs to gain `bits`.
double passes_needed(double bits, double log_theta) { return 1 + bits / std::max(0.5, -log_theta); }

/// The interpolation error with q stages is the divided difference of order q + 1 times the largest value of
/// x (x - c_1) ... (x - c_q), which falls by a factor of 4.3 per stage.
double log_error_constant(int q) { return 1.7 - 2.1 * q; }

}  // namespace

Planner::Planner(const Problem& problem)
    : n_(static_cast<double>(problem.pencil.size())),
      review_mask_(n_ > kTile ? 0
                   : n_ > 4   ? 1
                              : 3) {
    // Nothing is known about the callbacks, so these are the costs of cheap ones.
    const MatrixView& j = problem.pencil.jacobian;
    const double row = j.is_sparse() ? j.column_starts[j.columns] / n_
                                     : std::min(n_, static_cast<double>(j.lower + j.upper + 1));
    rhs_ = 15 + n_ * (5 + std::min(row, 50.0) / 8);
    jacobian_ = problem.differences ? row * (rhs_ + n_) : 2 * rhs_ + 1.5 * n_ * (row + 10);
}

void Planner::reset() {
    jacobian_renewed();
    order_changed();
    renewals_ = 1;
}

/// The cost per unit of time, if the present step would have had this error and this first correction.
double Planner::cost_rate(int stages, double log_error, double bits) const {
    constexpr double kHandicapPerStage = 0.06;
    const double growth = std::min(
        {-log_error / (stages + 1), (kSlowestTheta - fresh_theta_) * (1 / kThetaPower), kMostCreditedGrowth});
    const double passes = passes_needed(bits, fresh_theta_ + kThetaPower * growth);
    const double cost =
        fixed_cost(stages) + passes * pass_cost(stages) + renewals_ * (factor_cost(stages) + jacobian_);
    return rough_log2(cost) - growth + kHandicapPerStage * stages;
}

/// Returns the next stage count, and adapts the step to it.
int Planner::review_order(const Evidence& seen, double bits, double& log_growth) const {
    constexpr double kDoubt = 2;  // about an error that has only been extrapolated
    constexpr double kGrowthOnRising = 0.66;
    const int s = seen.stages;
    const double error = seen.log_error;
    const double lower_error = 0.5 * rough_log2(seen.lower_square + 1e-30) + log_error_constant(s - 2);
    // The errors of successive orders fall geometrically.
    const double higher_error = 2 * error - lower_error + kDoubt;
    // The predictor's error grows with the step as the method's does.
    bits += std::clamp(-1.1 * error, 0.0, 1.1 * (s + 1));

    const double to_beat = cost_rate(s, error, bits) - kOrderMargin;
    if (s < kMostStages && cost_rate(s + 2, higher_error, bits) < to_beat) {
        if (seen.troubled) return s;
        log_growth += kGrowthOnRising;
        return s + 2;
    }
    if (s > kLeastAutoStages && cost_rate(s - 2, lower_error, bits) < to_beat) {
        log_growth = std::min(log_growth, kLogAutoSafety - lower_error / (s - 1));
        return s - 2;
    }
    return s;
}

Plan Planner::plan(const Evidence& seen) {
    constexpr double kGrowthAfterTrouble = -0.2;
    constexpr double kLeastNewtonGrowth = -0.55;
    // A J from the middle of one step is 2 a + 1 half steps old after a steps.
    constexpr double kAgeing = 2.1;
    const int s = seen.stages;
    const double theta = rough_log2(std::max(seen.theta, 1e-6));
    const double bits = 0.5 * rough_log2(std::max(seen.first_square, 1.0));
    if (jacobian_age_ == 0 || theta < fresh_theta_) fresh_theta_ = theta;
    ++jacobian_age_;

    double log_growth = seen.troubled ? std::min(seen.log_growth, kGrowthAfterTrouble) : seen.log_growth;
    log_growth = std::min(log_growth,
                          std::max(kLeastNewtonGrowth, (kSlowestTheta - fresh_theta_) * (1 / kThetaPower)));
    const int stages = reviews_order() ? review_order(seen, bits, log_growth) : s;
    Plan plan{stages, rough_exp2(std::max(log_growth, -4.0)), Entry::jacobian};
    ++order_age_;

    const double pass = pass_cost(s);
    if (jacobian_ + factor_cost(s) < kNegligibleRenewal * pass) return plan;
    const double kept_theta = theta + kAgeing / jacobian_age_;
    const double passes = passes_needed(bits, kept_theta);
    stale_loss_ += (passes - passes_needed(bits, fresh_theta_)) * pass;
    held_loss_ += std::max(0.0, 1 - 1 / plan.growth) * (fixed_cost(s) + passes * pass);
    const bool hold = plan.stages == s && plan.growth > kLeastHeldGrowth && plan.growth < kMostHeldGrowth &&
                      held_loss_ < kFactorPatience * factor_cost(s);
    if (kept_theta < kSlowestTheta &&
        stale_loss_ < kJacobianPatience * (jacobian_ + (hold ? factor_cost(s) : 0)))
        plan.entry = hold ? Entry::solve : Entry::factor;
    renewals_ += 0.25 * ((plan.entry == Entry::solve ? 0 : 1) - renewals_);
    return plan;
}

}  // namespace stiffrk
