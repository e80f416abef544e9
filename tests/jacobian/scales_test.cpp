// Differences in unlike units, and of variables with an offset.
#include <gtest/gtest.h>

#include <cmath>

#include "support/api.hpp"

namespace stiffrk::tests {
namespace {

/// A half-wave rectifier with an algebraic anode voltage. Returns the steps, and sets the load's voltage.
int64_t rectify(double anode_unit, double load_unit, double& load) {
    Solver s(2, plain([&](double t, auto y, auto f) {
                 const double a = y[0] / anode_unit, b = y[1] / load_unit;
                 const double current = 1e-12 * std::expm1((a - b) / 0.026);
                 f[0] = anode_unit * ((5 * std::sin(t) - a) / 10 - current);
                 f[1] = load_unit * (current - b / 1000) / 0.01;
             }));
    s.set_diagonal_mass({0, 1});
    stiffrk_set_tolerance_vectors(s, Vector{1e-6, 1e-6}.data(),
                                  Vector{1e-9 * anode_unit, 1e-9 * load_unit}.data());
    stiffrk_set_max_steps(s, 5000);
    Vector y{0, 0};
    EXPECT_EQ(stiffrk_solve(s, 0, 10, y.data()), STIFFRK_OK) << s.message();
    load = y[1] / load_unit;
    return s.count(STIFFRK_COUNT_STEPS);
}

TEST(Scales, UnitsChangeNeitherTheAnswerNorTheWork) {
    double wanted = 0, got = 0;
    const int64_t steps = rectify(1, 1, wanted);
    for (const auto& [anode, load] :
         {std::pair{1.0, 1e9}, {1e9, 1.0}, {1e8, 1e19}, {1e-9, 1e-9}, {1e-12, 1e-3}}) {
        EXPECT_LT(rectify(anode, load, got), 3 * steps / 2) << anode << " " << load;
        EXPECT_NEAR(got, wanted, 1e-4) << anode << " " << load;
    }
}

TEST(Scales, TermsThatDrownAtolAreStillSeen) {
    Solver s(2, plain([](double, auto y, auto f) { f[0] = 1, f[1] = std::exp(y[1]) - 1 - y[0]; }));
    s.set_diagonal_mass({1, 0});
    stiffrk_set_tolerances(s, 1e-3, 1e-22);
    stiffrk_set_consistency(s, STIFFRK_START_CORRECT);
    ASSERT_EQ(stiffrk_start(s, 0, 1, Vector{1e-12, 0}.data()), STIFFRK_OK) << s.message();
    EXPECT_NEAR(s.y()[1], 1e-12, 1e-15);
}

TEST(Scales, ASaturationIsResolvedBesideAnOffset) {
    constexpr double kZero = 293.15;
    Solver s(1, plain([](double t, auto y, auto f) {
                 const double x = (y[0] - kZero) / 100;
                 f[0] = 100 * (1 + 0.9 * std::sin(0.7 * t) - 1.3 * x / (1e-7 + std::abs(x)));
             }));
    stiffrk_set_tolerances(s, 5e-7, 5e-8);
    stiffrk_set_max_steps(s, 3000);
    Vector y{kZero + 100};
    ASSERT_EQ(stiffrk_solve(s, 0, 7, y.data()), STIFFRK_OK) << s.message();
    EXPECT_NEAR(y[0], kZero, 1e-3);
}

TEST(Scales, AConstantMassCostsTwoCallsForEachJacobian) {
    constexpr int kSize = 20;
    const auto residual = [](double t, const double* y, const double* yp, double* r, void*) {
        for (int i = 0; i < kSize; ++i)
            r[i] = (1 + i) * yp[i] + 1e3 * y[i] * y[i] * y[i] -
                   1e3 * (1.5 + std::sin(t)) * (i > 0 ? y[i - 1] : 1);
        return 0;
    };
    const testproblems::Handle s(stiffrk_create_implicit(kSize, residual, nullptr));
    const Vector y(kSize, 1);
    ASSERT_EQ(stiffrk_start(s.get(), 0, 100, y.data()), STIFFRK_OK);
    // J itself takes one for each column and one for its base, and may take one to review its increments.
    // Repeated attempts are left out: a wild prediction may lie near zero, where a column takes two.
    int checked = 0;
    while (stiffrk_running(s.get()) != 0) {
        const int64_t calls = stiffrk_count(s.get(), STIFFRK_COUNT_EXTRA_RHS);
        const int64_t jacobians = stiffrk_count(s.get(), STIFFRK_COUNT_JACOBIANS);
        ASSERT_EQ(stiffrk_step(s.get(), 1), STIFFRK_OK);
        if (stiffrk_count(s.get(), STIFFRK_COUNT_JACOBIANS) != jacobians + 1) continue;
        EXPECT_LE(stiffrk_count(s.get(), STIFFRK_COUNT_EXTRA_RHS) - calls, kSize + 4);
        ++checked;
    }
    EXPECT_GT(checked, 50);
}

}  // namespace
}  // namespace stiffrk::tests
