// The planner of `auto`, on made-up evidence.
#include "methods/radau/auto/planner.hpp"

#include <gtest/gtest.h>

namespace stiffrk::tests {
namespace {

/// Of a full Jacobian, whose factors cost so many passes.
Costs costs_of(Index n, double passes_per_factor) {
    Problem problem;
    problem.pencil.jacobian = MatrixView::full(nullptr, n, n, n);
    Costs costs(problem, Settings{});
    costs.linear.factor = passes_per_factor * costs.pass(3) / (1 + costs.linear.factor_per_pair);
    return costs;
}

/// A step at the error that the controller aims for, after a quick iteration.
Evidence steady(int stages = 3) {
    return {.stages = stages,
            .log_error = (stages + 1) * kLogSafety,
            .log_growth = 0,
            .theta = 1e-3,
            .first_square = 1e4,
            .troubled = false,
            .lower_square = 1};
}

/// Without a review of the order.
Plan plan_step(const Costs& costs, Ledger& ledger, const Evidence& seen) {
    ledger.order_age = 0;
    return make_plan(costs, ledger, seen);
}

TEST(Planner, RenewsWhatIsCheapAndKeepsWhatIsDear) {
    Ledger cheap, dear;
    EXPECT_EQ(plan_step(costs_of(2, 0.1), cheap, steady()).entry, Entry::jacobian);
    EXPECT_EQ(plan_step(costs_of(100, 50), dear, steady()).entry, Entry::solve);
}

TEST(Planner, HoldsAStepUntilThatHasCostAFactorisation) {
    Evidence seen = steady();
    seen.log_growth = 1;
    const auto steps_held = [&](double passes_per_factor) {
        Ledger ledger;
        int held = 0;
        while (held < 1000 && plan_step(costs_of(100, passes_per_factor), ledger, seen).entry == Entry::solve)
            ++held;
        return held;
    };
    EXPECT_GT(steps_held(20), 5);
    EXPECT_NEAR(steps_held(80), 4 * steps_held(20), 8);
    seen.log_growth = -1;
    EXPECT_EQ(steps_held(80), 0) << "a step that has to shrink is never held";
}

TEST(Planner, RenewsAJacobianOnceNewtonHasSlowedDown) {
    const Costs costs = costs_of(100, 50);
    Ledger ledger;
    Evidence seen = steady();
    EXPECT_NE(plan_step(costs, ledger, seen).entry, Entry::jacobian);
    seen.theta = 0.4;
    EXPECT_EQ(plan_step(costs, ledger, seen).entry, Entry::jacobian);
}

TEST(Planner, TakesDeclaredCosts) {
    Problem problem;
    problem.pencil.jacobian = MatrixView::full(nullptr, 20, 20, 20);
    const auto costs_for = [&](double rhs, double jacobian) {
        Settings settings;
        settings.rhs_cost = rhs, settings.jacobian_cost = jacobian;
        Costs costs(problem, settings);
        costs.update({.factor = 100, .solve = 100}, 0);
        return costs;
    };
    Ledger cheap, dear;
    EXPECT_EQ(plan_step(costs_for(1e-4, 1e-5), cheap, steady()).entry, Entry::jacobian);
    EXPECT_NE(plan_step(costs_for(1e-4, 1e-1), dear, steady()).entry, Entry::jacobian);
}

TEST(Planner, LimitsGrowthByNewtonAndAfterTrouble) {
    const auto growth = [](double theta, bool troubled) {
        Ledger ledger;
        Evidence seen = steady();
        seen.log_growth = 3, seen.theta = theta, seen.troubled = troubled;
        return plan_step(costs_of(2, 0.1), ledger, seen).growth;
    };
    EXPECT_NEAR(growth(1e-3, false), 8, 0.1);
    EXPECT_LT(growth(0.3, false), 2.5);
    EXPECT_LT(growth(0.9, false), 1);
    EXPECT_NEAR(growth(1e-3, true), 1, 0.01);
}

TEST(Planner, RaisesTheOrderForASmoothSolutionAndLowersItForARoughOne) {
    const auto next_stages = [](int stages, double lower_square, bool troubled = false, int age = 2) {
        Ledger ledger{.order_age = age};
        Evidence seen = steady(stages);
        seen.lower_square = lower_square, seen.troubled = troubled;
        return make_plan(costs_of(20, 3), ledger, seen).stages;
    };
    EXPECT_EQ(next_stages(3, 1e10), 5);
    EXPECT_EQ(next_stages(5, 1e14), 7);
    EXPECT_EQ(next_stages(7, 1e20), 7);
    EXPECT_EQ(next_stages(7, 1), 5);
    EXPECT_EQ(next_stages(5, 1e-2), 3);
    EXPECT_EQ(next_stages(3, 1e-2), 3);
    EXPECT_EQ(next_stages(3, 1e10, true), 3) << "not after trouble";
    EXPECT_EQ(next_stages(3, 1e10, false, 1), 3) << "nor just after a change";
}

}  // namespace
}  // namespace stiffrk::tests
