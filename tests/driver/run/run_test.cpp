// Events, consistent initial values and non-negative components.
#include <cmath>
#include <numbers>

#include "linear/core/solver.hpp"
#include "support/solving.hpp"

namespace stiffrk::tests {
namespace {

using std::numbers::pi;
using testing::HasSubstr;

TEST(Events, CloseRootsAndFastFunctionsAreFoundOnLongSteps) {
    Solver s(1, still);
    s.set_events(2, plain([](double t, auto, auto g) {
                     g[0] = (t - 7.01) * (t - 7.0101), g[1] = std::sin(20 * pi * t);
                 }));
    Vector y{0};
    SOLVE(s, 0, 10.01, y);
    EXPECT_EQ(s.count(STIFFRK_COUNT_EVENTS), 202);
}

TEST(Events, AFunctionFarFromZeroTakesFewCalls) {
    Solver s(2, plain([](double, auto y, auto f) { f[0] = y[1], f[1] = -y[0]; }));
    stiffrk_set_method(s, "radau5");
    int64_t calls = 0;
    s.set_events(1, plain([&](double, auto y, auto g) { g[0] = y[0] + 3, ++calls; }));
    Vector y{0, 1};
    SOLVE(s, 0, 100, y);
    EXPECT_LT(calls, 2 * s.count(STIFFRK_COUNT_ACCEPTED));
}

TEST(Events, SkimmingMissesNeitherADipNorASwitchNorAnOscillationInTimeWithTheSteps) {
    const auto count = [](const auto& function) {
        Solver s(1, still);
        stiffrk_set_equal_steps(s, 100);
        s.set_events(1, plain([&](double t, auto, auto g) { g[0] = function(t); }));
        Vector y{0};
        EXPECT_EQ(stiffrk_solve(s, 0, 100, y.data()), STIFFRK_OK);
        return s.count(STIFFRK_COUNT_EVENTS);
    };
    for (const double at : grid(50, 58, 37)) {
        EXPECT_EQ(count([&](double t) { return (t - at) * (t - at) - 1e-6; }), 2) << at;
        EXPECT_EQ(count([&](double t) { return t > at && t < at + 0.3 ? 1 : -1; }), 2) << at;
    }
    EXPECT_GE(count([](double t) { return 1 + t / 1000 + (t > 50 ? 2 * std::sin(2 * pi * t) : 0); }), 2 * 42);
}

TEST(Events, ABallBouncesOnceAtEachContact) {
    const int32_t bounces = 20;
    Solver s(2, plain([](double, auto y, auto f) { f[0] = y[1], f[1] = -2; }));
    s.set_events(1, first_component, nullptr, &bounces);
    s.set_handler([](int32_t, double, double* y) { return y[1] *= -0.5, 0; });
    Vector y{1, 0};
    SOLVE(s, 0, 100, y);
    EXPECT_EQ(stiffrk_terminal_event(s), 0);
    EXPECT_NEAR(s.t(), 3 - std::ldexp(1, 2 - bounces), 1e-7);
}

TEST(Events, OneOnAnAlgebraicVariableFiresOnce) {
    Solver s(1, plain([](double t, auto y, auto f) { f[0] = y[0] - std::sin(t); }));
    s.set_diagonal_mass({0});
    stiffrk_set_tolerances(s, 1e-4, 1e-4);
    s.set_events(1, plain([](double, auto y, auto g) { g[0] = y[0] - 0.5; }));
    s.set_handler([](int32_t, double, double*) { return 0; });
    Vector y{0};
    SOLVE(s, 0, 20 * pi, y);
    EXPECT_EQ(s.count(STIFFRK_COUNT_EVENTS), 20);
}

TEST(Events, BackwardWithATerminalEventAndARestart) {
    const int32_t terminal = 1;
    Solver s(2, plain([](double, auto y, auto f) { f[0] = y[1], f[1] = -y[0]; }));
    s.set_events(1, first_component, nullptr, &terminal);
    const Vector times{-1, -3, -4};
    Vector y{0, 1}, values(6);
    ASSERT_EQ(stiffrk_solve_at(s, 0, -9, y.data(), 3, times.data(), values.data()), STIFFRK_OK);
    EXPECT_NEAR(s.t(), -pi, 1e-6);
    EXPECT_EQ(s.count(STIFFRK_COUNT_OUTPUTS), 2);
    EXPECT_THAT(values, near({std::sin(-1), std::cos(1), std::sin(-3), std::cos(3), 0, 0}, 1e-5));
    ASSERT_EQ(stiffrk_restart(s, s.t(), y.data()), STIFFRK_OK);
    ASSERT_EQ(stiffrk_step(s, INT64_MAX), STIFFRK_OK);
    EXPECT_NEAR(s.t(), -2 * pi, 1e-5);
}

TEST(Consistency, AnInconsistentStartIsNamedOrCorrected) {
    // M y' = f with y0' + y2' in rows 0 and 2, so that f2 = 2 f0 is the algebraic equation.
    Solver s(3, plain([](double, auto y, auto f) {
                 f[0] = -y[0];
                 f[1] = -y[1];
                 f[2] = -2 * y[0] + std::atan(y[0] - y[2]);
             }));
    stiffrk_set_dense_mass(s, Vector{1, 0, 2, 0, 1, 0, 1, 0, 2}.data(), 3);
    Vector y{10, 1, 0};
    EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_INCONSISTENT);
    EXPECT_THAT(s.message(), HasSubstr("equation 2"));
    stiffrk_set_consistency(s, STIFFRK_START_CORRECT);
    ASSERT_EQ(stiffrk_start(s, 0, 1, y.data()), STIFFRK_OK) << s.message();
    EXPECT_THAT(s.y(), near({5, 1, 5}, 1e-8));
    SOLVE(s, 0, 2, y);
    EXPECT_NEAR(y[2], 5 * std::exp(-1), 1e-5);

    s.f = plain([](double, auto y, auto f) { f[0] = f[1] = 0, f[2] = std::exp(y[0] - y[2]) + 1; });
    EXPECT_NE(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_OK);
    EXPECT_THAT(s.message(), HasSubstr("equation 2"));
}

TEST(Consistency, AStructurallySingularSystemIsNamed) {
    for (const bool sparse : {false, kHaveSparseSolver}) {
        for (const double offset : {0, 1}) {
            Solver s(3, plain([&](double, auto y, auto f) {
                         f[0] = y[1] - 1, f[1] = y[1] * y[1] - 1 + offset, f[2] = y[0] - y[2];
                     }));
            s.set_diagonal_mass({0, 0, 1});
            if (sparse) s.set_sparse_jacobian({0, 1, 3, 4}, {2, 0, 1, 2});
            Vector y{0, 1, 1};
            EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_SINGULAR);
            EXPECT_THAT(s.message(), HasSubstr("structurally singular: equation 1"));
        }
    }
}

TEST(Nonnegative, HoldsInTheStepsAndBetweenThem) {
    Solver s(1, plain([](double, auto y, auto f) { f[0] = -y[0] / (1e-6 + std::abs(y[0])); }));
    stiffrk_set_tolerances(s, 1e-3, 1e-3);
    stiffrk_set_nonnegative(s, 1, std::array{0}.data());
    s.set_observer([](double, const double* y) { return y[0] >= 0 ? 0 : -1; });
    const Vector times = grid(0, 3, 3000);
    Vector y{1}, values(3000);
    ASSERT_EQ(stiffrk_solve_at(s, 0, 3, y.data(), 3000, times.data(), values.data()), STIFFRK_OK)
        << s.message();
    for (size_t k = 0; k < times.size(); ++k) {
        ASSERT_GE(values[k], 0);
        ASSERT_NEAR(values[k], std::max(0.0, 1 - times[k]), 1e-2);
    }
}

}  // namespace
}  // namespace stiffrk::tests
