// `auto` where f turns within less than the tolerance, or ends at zero.
#include <cmath>
#include <random>

#include "support/safeguards.hpp"

namespace stiffrk::tests {
namespace {

TEST(Cusp, ASquareRootBelowAtolCostsFewCalls) {
    Solver s(1, plain([](double t, auto y, auto f) {
                 f[0] = -std::sqrt(std::max(y[0], 0.0)) + 0.001 * (1 + std::sin(t));
             }));
    stiffrk_set_tolerances(s, 1e-3, 1e-6);
    Vector y{1};
    SOLVE(s, 0, 20, y);
    EXPECT_NEAR(y[0], std::pow(0.001 * (1 + std::sin(20)), 2), 1e-6);
    EXPECT_LE(all_calls(s), 4363) << "as many as radau5 takes";
}

TEST(Domain, ARootThatIsNotGuardedIsFollowed) {
    Solver s(1,
             plain([](double t, auto y, auto f) { f[0] = -std::sqrt(y[0]) + 1e-4 * (1.01 + std::sin(t)); }));
    stiffrk_set_nonnegative(s, 1, std::array{0}.data());
    for (const double rtol : {1e-3, 1e-4, 1e-5, 1e-6}) {
        stiffrk_set_tolerances(s, rtol, 1e-6);
        Vector y{1};
        SOLVE(s, 0, 20, y);
        EXPECT_NEAR(y[0], 3.7e-8, 1e-6);
    }
}

TEST(Domain, ARefusalFlipsNoSign) {
    bool has_refused = false;
    Solver s(1, [&](double t, const double* y, double* f) {
        f[0] = (t < 1.5 ? -1e-7 * std::exp(-t * t) : 0) + std::max(t - 3, 0.0) * y[0] * (1 - y[0] * y[0]);
        return t > 2 && !std::exchange(has_refused, true) ? 1 : 0;
    });
    stiffrk_set_tolerances(s, 1e-6, 1e-6);
    stiffrk_set_max_step(s, 0.25);
    Vector y{0};
    SOLVE(s, 0, 15, y);
    EXPECT_TRUE(has_refused);
    EXPECT_NEAR(y[0], -1, 1e-5);
}

TEST(Tightening, FollowsARateLimiter) {
    Solver s(3, plain([](double, auto y, auto f) {
                 const double error = 0.9 - y[0], demand = 3 * error + y[2],
                              command = std::clamp(demand, -1.5, 1.5);
                 f[0] = y[1] - y[0];
                 f[1] = std::clamp((command - y[1]) / 1e-6, -1.0, 1.0);
                 f[2] = error + 10 * (command - demand);
             }));
    stiffrk_set_max_steps(s, 2000);
    const auto failures = [&] {
        int count = 0;
        for (int k = 0; k < 20; ++k) {
            stiffrk_set_tolerances(s, 1e-5 * (1 + k), 1e-5 * (1 + k));
            Vector y(3);
            if (stiffrk_solve(s, 0, 20, y.data()) != STIFFRK_OK || std::abs(y[0] - 0.89767) > 1e-3) ++count;
        }
        return count;
    };
    EXPECT_EQ(failures(), 0);
    switch_off(s, Safeguard::tightening);
    EXPECT_GT(failures(), 0);
}

TEST(Tightening, FreesAStepThatIsPinnedFromTheStart) {
    // A block sticks to a belt, by a friction whose sign turns well within the tolerance.
    for (int k = 0; k < 400; ++k) {
        const double width = 1e-4 * (1 + 0.05 * (k % 20)), rtol = 1e-4 * (1 + 0.01 * k);
        Solver s(2, plain([&](double, auto y, auto f) {
                     f[0] = y[1], f[1] = 2500 * std::tanh((16 - y[1]) / width) - 100 * y[0] - 2 * y[1];
                 }));
        stiffrk_set_costs(s, 1e-3, 0);
        stiffrk_set_tolerances(s, rtol, 1e-3 * rtol);
        stiffrk_set_max_steps(s, 2000);
        Vector y{0, 16};
        SOLVE(s, 0, 1, y);
        ASSERT_THAT(y, near({16, 16}, 0.02)) << k;
    }
}

TEST(Tightening, IsGivenUpWhereFIsNoisy) {
    // Van der Pol's oscillator, in single precision.
    Solver s(2, plain([](double, auto y, auto f) {
                 const auto x = static_cast<float>(y[0]), v = static_cast<float>(y[1]);
                 f[0] = v, f[1] = 1000 * ((1 - x * x) * v - x);
             }));
    stiffrk_set_max_steps(s, 10'000);
    for (int k = 0; k < 30; ++k) {
        const double tolerance = std::pow(10, -2 - 0.12 * k);
        stiffrk_set_tolerances(s, tolerance, tolerance);
        Vector y{2, 0};
        SOLVE(s, 0, 3, y);
        EXPECT_NEAR(y[0], -1.617, 0.05) << tolerance;
    }
}

TEST(Domain, AComponentThatCreepsThroughZeroIsNotHeldBack) {
    int count = 0;
    Solver s(1, [&](double, const double*, double* f) { return f[0] = -1, ++count == 4 ? 1 : 0; });
    stiffrk_set_tolerances(s, 1e-3, 1e-2);
    stiffrk_set_max_step(s, 1e-3);
    Vector y{0.1};
    SOLVE(s, 0, 1, y);
    EXPECT_NEAR(y[0], -0.9, 1e-9);
}

TEST(Domain, NorIsOneInADae) {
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
    EXPECT_NEAR(y[0], -0.9, 1e-9);
}

TEST(Tightening, ARateThatSaturatesBelowAtolIsResolved) {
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

TEST(Tightening, FollowsSaturatedEnzymes) { EXPECT_LT(most_steps_of_enzymes(0, 0.1, 1), 5000); }

TEST(CostlyRhs, NewtonsLeftoversDoNotPinTheStep) { EXPECT_LT(most_steps_of_enzymes(1e-3, 1e-3, 1e-2), 5000); }

}  // namespace
}  // namespace stiffrk::tests
