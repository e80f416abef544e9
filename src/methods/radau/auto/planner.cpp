// Errors, contractions and step ratios are handled as base-2 logarithms, and rough ones do.
#include "methods/radau/auto/planner.hpp"

#include "base/rough_log.hpp"
#include "problem/variation.hpp"

namespace stiffrk {
namespace {

/// The passes that Newton needs to gain `bits`.
double passes_needed(double bits, double log_theta) { return 1 + bits / std::max(0.5, -log_theta); }

/// The growth of h at which Newton would become too slow.
double newton_growth(const Ledger& ledger) {
    return (kSlowestTheta - ledger.fresh_theta) * (1 / kThetaPower);
}

/// The interpolation error with q stages is the divided difference of order q + 1 times the largest value of
/// x (x - c_1) ... (x - c_q), which falls by a factor of 4.3 per stage.
double log_error_constant(int q) { return 1.7 - 2.1 * q; }

/// The cost per unit of time, if the present step would have had this error and this first correction.
double cost_rate(const Costs& costs, const Ledger& ledger, int s, double log_error, double bits) {
    const double growth = std::min({-log_error / (s + 1), newton_growth(ledger), kMostLogGrowth});
    const double passes = passes_needed(bits, ledger.fresh_theta + kThetaPower * growth);
    const double cost =
        costs.fixed(s) + passes * costs.pass(s) + ledger.renewals * (costs.factor(s) + costs.jacobian);
    return rough_log2(cost) - growth + kHandicapPerStage * s;
}

/// Returns the next stage count, and adapts the step to it.
int review_order(const Costs& costs, const Ledger& ledger, const Evidence& seen, double bits,
                 double& log_growth) {
    const int s = seen.stages;
    const double error = seen.log_error;
    const double lower_error = 0.5 * rough_log2(seen.lower_square + 1e-30) + log_error_constant(s - 2);
    // The errors of successive orders fall geometrically.
    const double higher_error = 2 * error - lower_error + kExtrapolationDoubt;
    // The predictor's error grows with the step as the method's does.
    bits += std::clamp(-error, 0.0, s + 1.0);

    const double to_beat = cost_rate(costs, ledger, s, error, bits) - kOrderMargin;
    if (s < costs.most_stages && cost_rate(costs, ledger, s + 2, higher_error, bits) < to_beat) {
        if (seen.troubled) return s;
        log_growth -= kLogSafety;
        return s + 2;
    }
    if (s > kLeastAutoStages && cost_rate(costs, ledger, s - 2, lower_error, bits) < to_beat) {
        log_growth = std::min(log_growth, kLogSafety - lower_error / (s - 1));
        return s - 2;
    }
    return s;
}

}  // namespace

Costs::Costs(const Problem& problem, const Settings& settings, int most)
    : n(static_cast<double>(problem.pencil.size())),
      most_stages(most),
      is_declared(settings.rhs_cost > 0 && !problem.is_matrix_free()) {
    if (problem.variation != nullptr && problem.variation->is_controlled)
        copies += static_cast<double>(problem.variation->columns);
    constexpr double kCyclesPerSecond = 3e9;
    // A declared cost beyond this changes no decision.
    const auto cycles = [](double seconds) { return kCyclesPerSecond * std::min(seconds, 1e9); };
    const MatrixView& j = problem.pencil.jacobian;
    const double row = j.is_sparse() ? j.column_starts[j.columns] / n
                                     : std::min(n, static_cast<double>(j.lower + j.upper + 1));
    // An f of undeclared cost is taken to cost three times the least that its pattern allows.
    rhs = is_declared ? cycles(settings.rhs_cost) : 3 * (15 + n * (5 + std::min(row, 50.0) / 8));
    jacobian = problem.differences          ? row * (rhs + n)
               : settings.jacobian_cost > 0 ? cycles(settings.jacobian_cost)
                                            : 2 * rhs + 1.5 * n * (row + 10);
    if (!problem.model_costs || is_declared) return;
    rhs = std::max(rhs, problem.model_costs->rhs);
    jacobian = std::max(jacobian, problem.model_costs->jacobian);
}

void Costs::update(const LinearCosts& latest, Index calls) {
    linear = latest;
    if (calls > 0) jacobian = static_cast<double>(calls + 1) * (rhs + n);
}

Plan make_plan(const Costs& costs, Ledger& ledger, const Evidence& seen) {
    const int s = seen.stages;
    const double theta = rough_log2(std::max(seen.theta, 1e-6));
    const double bits = 0.5 * rough_log2(std::max(seen.first_square, 1.0));
    if (ledger.jacobian_age == 0 || theta < ledger.fresh_theta) ledger.fresh_theta = theta;
    ++ledger.jacobian_age;

    double log_growth = seen.troubled ? std::min(seen.log_growth, 0.0) : seen.log_growth;
    log_growth = std::min(log_growth, std::max(kLogSafety, newton_growth(ledger)));
    const int stages = reviews_order(costs, ledger) ? review_order(costs, ledger, seen, bits, log_growth) : s;
    Plan plan{stages, rough_exp2(std::max(log_growth, -4.0)), Entry::jacobian};
    ++ledger.order_age;

    const double pass = costs.pass(s);
    if (costs.jacobian + costs.factor(s) < kNegligibleRenewal * pass) return plan;
    // A J from the middle of one step is 2 a + 1 half steps old after a steps.
    const double kept_theta = theta + 2.0 / ledger.jacobian_age;
    const double passes = passes_needed(bits, kept_theta);
    ledger.stale_loss += (passes - passes_needed(bits, ledger.fresh_theta)) * pass;
    ledger.held_loss += std::max(0.0, 1 - 1 / plan.growth) * (costs.fixed(s) + passes * pass);
    const bool hold =
        plan.stages == s && plan.growth > kLeastHeldGrowth && ledger.held_loss < costs.factor(s);
    if (kept_theta < kSlowestTheta && ledger.stale_loss < costs.jacobian + (hold ? costs.factor(s) : 0))
        plan.entry = hold ? Entry::solve : Entry::factor;
    ledger.renewals += 0.25 * ((plan.entry == Entry::solve ? 0 : 1) - ledger.renewals);
    return plan;
}

}  // namespace stiffrk
