// Algebraic variables that jump further than a step can follow.
#include <gtest/gtest.h>

#include <cmath>

#include "support/api.hpp"

namespace stiffrk::tests {
namespace {

TEST(AlgebraicJumps, JumpsInTimeNeedNoStop) {
    for (const bool has_event : {false, true}) {
        Solver s(2, plain([](double t, auto y, auto f) {
                     f[0] = y[1],
                     f[1] = std::sinh(20 * (y[1] - (t > 1.3 ? 1 : 0) - (t > 1.7 ? 1 : 0))) - 1e-3 * y[1];
                 }));
        s.set_diagonal_mass({1, 0});
        if (has_event) s.set_events(1, plain([](double, auto y, auto g) { g[0] = y[1] - 1.5; }));
        stiffrk_set_history(s, STIFFRK_KEEP_EVENTS);
        Vector y{0, 0};
        ASSERT_EQ(stiffrk_solve(s, 0, 2, y.data()), STIFFRK_OK) << s.message();
        EXPECT_NEAR(y[0], 1 / (1 - 5e-5), 1e-6);
        ASSERT_EQ(s.event_times().size(), has_event ? 1 : 0);
        for (const double t : s.event_times()) EXPECT_NEAR(t, 1.7, 1e-12);
    }
}

TEST(AlgebraicJumps, AFoldIsNotLeapt) {
    Solver s(2, plain([](double t, auto y, auto f) { f[0] = 1, f[1] = y[1] * y[1] * y[1] - 3 * y[1] - t; }));
    s.set_diagonal_mass({1, 0});
    Vector y{0, -std::sqrt(3.0)};
    EXPECT_NE(stiffrk_solve(s, 0, 3, y.data()), STIFFRK_OK);
    EXPECT_NEAR(s.t(), 2, 1e-3);
}

/// A voltage doubler. Until y is corrected, the dose puts volts across a diode, whose current drowns dF/dy'.
TEST(AlgebraicJumps, AHugeResidualDoesNotHideTheAlgebraicEquations) {
    const auto residual = [](double t, const double* y, const double* yp, double* r, void*) {
        const auto diode = [](double v) { return 3e-13 * std::expm1(v / 0.02585); };
        r[0] = 1e-6 * (yp[0] - yp[1]) - (6 * std::sin(2e3 * t) - y[0]) / 2;
        r[1] = 1e-6 * (yp[1] - yp[0]) - diode(-y[1]) + diode(y[1] - y[2]);
        r[2] = 1e-6 * yp[2] - diode(y[1] - y[2]) + y[2] / 1800;
        return 0;
    };
    const testproblems::Handle s(stiffrk_create_implicit(3, residual, nullptr));
    stiffrk_set_tolerances(s.get(), 1e-7, 1e-10);
    stiffrk_set_consistency(s.get(), STIFFRK_START_CORRECT);
    for (const double dose : {1.5, 1.7, 2.0, 2.5}) {
        Vector y(3), r(3);
        ASSERT_EQ(stiffrk_start(s.get(), 0, 1e-3, y.data()), STIFFRK_OK);
        y[2] = -dose;
        ASSERT_EQ(stiffrk_restart(s.get(), 0, y.data()), STIFFRK_OK) << stiffrk_message(s.get());
        stiffrk_get_state(s.get(), nullptr, y.data());
        residual(0, y.data(), Vector(3).data(), r.data(), nullptr);
        EXPECT_NEAR(r[0] + r[1], 0, 1e-5 * std::abs(r[0])) << dose;
        EXPECT_NEAR(y[0], y[1], 1e-6) << dose;
    }
}

}  // namespace
}  // namespace stiffrk::tests
