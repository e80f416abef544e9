// `auto` on components that hug zero.
#include <cmath>
#include <random>

#include "support/solving.hpp"

namespace stiffrk::tests {
namespace {

TEST(Edge, ASquareRootBelowAtolCostsFewCalls) {
    Solver s(1, plain([](double t, auto y, auto f) {
                 f[0] = -std::sqrt(std::max(y[0], 0.0)) + 0.001 * (1 + std::sin(t));
             }));
    stiffrk_set_tolerances(s, 1e-3, 1e-6);
    Vector y{1};
    SOLVE(s, 0, 20, y);
    EXPECT_NEAR(y[0], std::pow(0.001 * (1 + std::sin(20)), 2), 1e-6);
    EXPECT_LE(all_calls(s), 4363) << "as many as radau5 takes";
}

TEST(Edge, AStepThatEndsJustOutsideTheDomainIsMirrored) {
    Solver s(1,
             plain([](double t, auto y, auto f) { f[0] = -std::sqrt(y[0]) + 1e-4 * (1.01 + std::sin(t)); }));
    int outside = 0;
    s.set_observer([&](double, const double* y) { return outside += y[0] < 0 ? 1 : 0, 0; });
    for (const double rtol : {1e-3, 1e-4, 1e-5, 1e-6}) {
        stiffrk_set_tolerances(s, rtol, 1e-6);
        Vector y{1};
        SOLVE(s, 0, 20, y);
        EXPECT_NEAR(y[0], 3.7e-8, 1e-6);
    }
    EXPECT_GT(outside, 0);
}

TEST(Edge, AComponentThatCreepsThroughZeroIsNotHeldBack) {
    int count = 0;
    Solver s(1, [&](double, const double*, double* f) { return f[0] = -1, ++count == 4 ? 1 : 0; });
    stiffrk_set_tolerances(s, 1e-3, 1e-2);
    stiffrk_set_max_step(s, 1e-3);
    Vector y{0.1};
    SOLVE(s, 0, 1, y);
    EXPECT_NEAR(y[0], -0.9, 1e-9);
}

TEST(Edge, UncheckedMirrorsInADaeAddUpToLittle) {
    // One refusal suggests a domain, but zero is no edge to this model.
    int count = 0;
    Solver s(2, [&](double t, const double* y, double* f) {
        f[0] = -y[1], f[1] = 1 - y[1];
        return t > 0.01 && ++count == 1 ? 1 : 0;
    });
    s.set_diagonal_mass({1, 0});
    stiffrk_set_tolerances(s, 1e-3, 1e-2);
    stiffrk_set_max_step(s, 1e-4);
    Vector y{0.1, 1};
    SOLVE(s, 0, 1, y);
    EXPECT_GT(y[0], -0.9 + 1e-4) << "the mirrors ran";
    EXPECT_LT(y[0], -0.9 + 0.25e-2);
}

TEST(Edge, ARateThatSaturatesBelowAtolIsResolved) {
    for (int k = 0; k < 20; ++k) {
        const double michaelis = 1e-7 * std::pow(0.8, k);
        Solver s(1, plain([&](double t, auto y, auto f) {
                     f[0] = 1 + 0.9 * std::sin(t) - 1.3 * y[0] / (michaelis + std::abs(y[0]));
                 }));
        stiffrk_set_tolerances(s, 1e-3, 1e-6);
        stiffrk_set_max_steps(s, 1000);
        Vector y{1};
        // The pool has run dry, and fills again once the feed exceeds the top rate.
        const double t_fill = 4 * std::numbers::pi + std::asin(1.0 / 3), t_end = 15;
        SOLVE(s, 0, t_end, y);
        EXPECT_NEAR(y[0], 0.9 * (std::cos(t_fill) - std::cos(t_end)) - 0.3 * (t_end - t_fill), 5e-3) << k;
    }
}

/// Three saturated enzymes in a row, whose pools run dry and fill again. Returns the most steps of any run.
int64_t most_steps_of_enzymes(double cost, double least_atol_share, double most_atol_share) {
    std::mt19937 random(1);
    const auto between = [&](double a, double b) { return a * std::pow(b / a, std::ldexp(random(), -32)); };
    int64_t most = 0;
    for (int k = 0; k < 200; ++k) {
        const double michaelis = between(1e-7, 1e-5), top = between(1.25, 1.4), rtol = between(1e-5, 1e-3);
        Solver s(3, plain([&](double t, auto y, auto f) {
                     double in = 1 + 0.9 * std::sin(0.7 * t);
                     for (int i = 0; i < 3; ++i) {
                         const double out = (top - 0.07 * i) * y[i] / (michaelis + std::abs(y[i]));
                         f[i] = std::exchange(in, out) - out;
                     }
                 }));
        stiffrk_set_costs(s, cost, 0);
        stiffrk_set_tolerances(s, rtol, rtol * between(least_atol_share, most_atol_share));
        stiffrk_set_max_steps(s, 20'000);
        Vector y(3);
        EXPECT_EQ(stiffrk_solve(s, 0, 20, y.data()), STIFFRK_OK) << k;
        most = std::max(most, s.count(STIFFRK_COUNT_STEPS));
    }
    return most;
}

TEST(Edge, ASaturatedRateIsBlamedAndNotWhatItFeeds) { EXPECT_LT(most_steps_of_enzymes(0, 0.1, 1), 5000); }

TEST(Frugal, NewtonsLeftoversDoNotPinTheStep) { EXPECT_LT(most_steps_of_enzymes(1e-3, 1e-3, 1e-2), 5000); }

}  // namespace
}  // namespace stiffrk::tests
