// Faults that users have reported against stiff solvers.
#include <cmath>
#include <cstring>
#include <numbers>
#include <set>

#include "linear/core/solver.hpp"
#include "support/solving.hpp"

namespace stiffrk::tests {
namespace {

using std::numbers::pi;
using testing::HasSubstr;
using testproblems::make_problem, testproblems::Problem;

TEST(HardCase, StepsFarBelowTheSpacingOfTime) {
    for (const double t0 : {0.0, 1.0, -5.0}) {
        Solver s(1, plain([](double, auto y, auto f) { f[0] = 1e50 / y[0]; }));
        Vector y{1e6};
        SOLVE(s, t0, t0 + 1, y);
        EXPECT_NEAR(y[0] / 1e25, std::sqrt(2), 1e-5);
    }
    // The same in the middle of a run, from a jump that nobody announced.
    Solver s(1, plain([](double t, auto y, auto f) { f[0] = t < 1 ? 0 : 1e14 * (1 - y[0]); }));
    Vector y{0};
    SOLVE(s, 0, 2, y);
    EXPECT_NEAR(y[0], 1, 1e-6);
}

TEST(HardCase, TimeKeepsItsResolutionOnTheWayToZero) {
    Solver s(1, plain([](double t, auto, auto f) { f[0] = 1 / t; }));
    stiffrk_set_tolerances(s, 1e-10, 1e-10);
    Vector y{0};
    SOLVE(s, 1, 1e-30, y);
    EXPECT_NEAR(y[0], std::log(1e-30), 1e-7);
}

TEST(HardCase, RhsTurnsNan) {
    Solver s(1, plain([](double t, auto, auto f) { f[0] = t == 0 ? 1 : NAN; }));
    Vector y{3};
    EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_NOT_FINITE);
    EXPECT_THAT(s.message(), testing::AllOf(HasSubstr("at t = 0 with h = "), HasSubstr("f returned")));
    EXPECT_EQ(y[0], 3);
    EXPECT_LT(s.count(STIFFRK_COUNT_RHS), 5000);
}

TEST(HardCase, OneToleranceIsZero) {
    for (const auto& [rtol, atol] : {std::pair{0.0, 1e-9}, {1e-8, 0.0}}) {
        Solver s(1, plain([](double, auto y, auto f) { f[0] = -1e-5 * y[0]; }));
        stiffrk_set_tolerances(s, rtol, atol);
        Vector y{1};
        SOLVE(s, 0, 1e5, y);
        EXPECT_NEAR(y[0], std::exp(-1), 1e-8);
        stiffrk_set_method(s, "radau5");
        EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_BAD_OPTION);
    }
}

TEST(HardCase, TinyLastRemainder) {
    for (const double h : {1e-6, 1.0, 1e6}) {
        Solver s(1, still);
        stiffrk_set_first_step(s, h);
        stiffrk_set_max_step(s, h);
        Vector y{1};
        SOLVE(s, 0, 2 * h + 1e-15 * h, y);
        EXPECT_EQ(s.t(), 2 * h + 1e-15 * h);
    }
}

TEST(HardCase, StaleJacobianAfterASwitch) {
    for (const int stops : {0, 1}) {
        for (const bool inclusive : {false, true}) {
            const double stop = 20;
            Solver s(2, plain([&](double t, auto y, auto f) {
                         EXPECT_TRUE(t >= 0 && t <= 60 && (stops == 0 || t != stop));
                         const double flow = (t < stop || (inclusive && t == stop) ? 0.1 : 0) * (y[1] - y[0]);
                         f[0] = flow - 0.005 * y[0];
                         f[1] = -flow;
                     }));
            stiffrk_set_tolerances(s, 1e-3, 1e-6);
            stiffrk_set_stop_times(s, stops, &stop);
            Vector y{0, 1};
            SOLVE(s, 0, 60, y);
            EXPECT_THAT(y, near({0.38239666, 0.49629427}, stops == 1 ? 1e-4 : 1e-3));
        }
    }
}

TEST(HardCase, AJumpOfFIsFoundWhereverItFallsInTheStep) {
    for (int k = 0; k < 100; ++k) {
        const double jump = 1 + k / 100.0;
        Solver s(1, plain([&](double t, auto y, auto f) { f[0] = t < jump ? -y[0] : y[0]; }));
        stiffrk_set_tolerances(s, 1e-7, 0);
        Vector y{1};
        SOLVE(s, 0, 3, y);
        EXPECT_NEAR(y[0] / std::exp(3 - 2 * jump), 1, 5e-7) << jump;
    }
}

TEST(HardCase, AJumpOfAnAlgebraicVariableIsSteppedOver) {
    Solver s(2, plain([](double t, auto y, auto f) { f[0] = y[1], f[1] = y[1] - (t < 0.7 ? 1 : -2); }));
    s.set_diagonal_mass({1, 0});
    Vector y{0, 1};
    SOLVE(s, 0, 1, y);
    EXPECT_THAT(y, near({0.1, -2}, 1e-6));
}

TEST(HardCase, AnAmplifierAtLooseTolerancesAndNearRounding) {
    const Problem problem = make_problem("transamp");
    for (const double digits : {1.0, 1.5, 2.0, 2.5, 9.8, 10.0, 10.2, 12.0, 12.7}) {
        const auto s = make_handle(problem, std::pow(10.0, -digits));
        Vector y = problem.y0;
        SOLVE(s.get(), problem.t0, problem.t_end, y);
        EXPECT_GT(correct_digits(problem, y), digits - 1);
        EXPECT_LT(stiffrk_count(s.get(), STIFFRK_COUNT_STEPS), 3000)
            << "noise has driven h down at " << digits;
    }
}

TEST(HardCase, SeveralRootsInOneStep) {
    for (const auto& [direction, roots] : {std::pair{0, Vector{-6, -2, 2}}, {1, {-6, 2}}, {-1, {-2}}}) {
        Solver s(1, plain([](double t, auto, auto f) { f[0] = 3 * t * t + 12 * t - 4; }));
        s.set_events(1, first_component, &direction);
        stiffrk_set_history(s, STIFFRK_KEEP_EVENTS);
        for (const double first_step : {0, 12}) {
            stiffrk_set_first_step(s, first_step);
            Vector y{-120};
            SOLVE(s, -8, 4, y);
            EXPECT_THAT(s.event_times(), near(roots, 1e-9));
        }
        EXPECT_EQ(s.count(STIFFRK_COUNT_ACCEPTED), 1);
    }
}

TEST(HardCase, Index3FromATinyFirstStep) {
    for (int quarters = 16; quarters <= 40; ++quarters) {
        const double tolerance = std::pow(10.0, -quarters / 4.0);
        // The multiplier comes first: the indices may be in any order.
        Solver s(5, plain([](double, auto v, auto f) {
                     const double u = v[0], y1 = v[1], y2 = v[2], z1 = v[3], z2 = v[4];
                     f[0] = y1 * y2 * y2 - 1;
                     f[1] = 2 * y1 * y2 * z1 * z2;
                     f[2] = -y1 * y2 * z2 * z2;
                     f[3] = (y1 * y2 + z1 * z2) * u;
                     f[4] = -y1 * y2 * y2 * z2 * z2 * u;
                 }));
        s.set_diagonal_mass({0, 1, 1, 1, 1});
        stiffrk_set_index(s, std::array{3, 1, 1, 2, 2}.data());
        stiffrk_set_tolerances(s, tolerance, tolerance);
        s.set_observer([&](double t, const double* v) {
            EXPECT_NEAR(v[0] / std::exp(t), 1, 3 * std::sqrt(tolerance)) << t;
            EXPECT_NEAR(v[1] / std::exp(2 * t), 1, 10 * tolerance);
            EXPECT_NEAR(v[4] / std::exp(-t), 1, 1000 * tolerance);
            return 0;
        });
        for (const double first_step : {0.0, 1e-6, 1e-14}) {
            stiffrk_set_first_step(s, first_step);
            Vector y(5, 1);
            SOLVE(s, 0, 1, y);
        }
    }
}

TEST(HardCase, OrderChangeOnIndex3) {
    const Problem problem = make_problem("pendulum3");
    const auto s = make_handle(problem, 1e-6);
    stiffrk_set_first_step(s.get(), 1e-6);
    ASSERT_EQ(stiffrk_start(s.get(), problem.t0, problem.t_end, problem.y0.data()), STIFFRK_OK);
    std::set<int32_t> orders;
    for (int32_t order = 0; stiffrk_running(s.get()) != 0; orders.insert(order)) {
        ASSERT_EQ(stiffrk_step(s.get(), 1), STIFFRK_OK) << stiffrk_message(s.get());
        stiffrk_get_step(s.get(), nullptr, nullptr, &order, nullptr);
    }
    EXPECT_GT(orders.size(), 1U);
    Vector y(problem.n);
    stiffrk_get_state(s.get(), nullptr, y.data());
    EXPECT_GT(index_1_digits(problem, y), 4);
}

TEST(HardCase, DifferencesOnTinyComponents) {
    for (const auto& [rtol, atol] : {std::pair{1e-6, 1e-9}, {1e-4, 1e-10}, {1e-6, 1e-14}, {1e-9, 1e-13}}) {
        Solver s(3, plain([](double, auto y, auto f) {
                     f[0] = -0.04 * y[0] + 1e4 * y[1] * y[2];
                     f[1] = 0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] * y[1];
                     f[2] = y[0] + y[1] + y[2] - 1;
                 }));
        s.set_diagonal_mass({1, 1, 0});
        stiffrk_set_tolerances(s, rtol, atol);
        Vector y{1, 0, 0};
        SOLVE(s, 0, 1e11, y);
        EXPECT_NEAR(y[0], 2.0833e-8, 1e-12 + atol);
        const int64_t steps = s.count(STIFFRK_COUNT_STEPS);
        s.set_dense_jacobian(plain([](double, auto y, auto j) {
            std::ranges::copy(std::array{-0.04, 0.04, 1.0, 1e4 * y[2], -1e4 * y[2] - 6e7 * y[1], 1.0,
                                         1e4 * y[1], -1e4 * y[1], 1.0},
                              j);
        }));
        y = {1, 0, 0};
        SOLVE(s, 0, 1e11, y);
        EXPECT_LE(2 * steps, 3 * s.count(STIFFRK_COUNT_STEPS)) << rtol << " " << atol;
    }
}

TEST(HardCase, DifferencesAtAHiddenCancellationAndAtTheEdgeOfTheDomain) {
    Solver diode(1, plain([](double, auto y, auto f) { f[0] = 1e8 * (1 - std::exp(y[0])); }));
    Vector y{1};
    SOLVE(diode, 0, 1e3, y);
    EXPECT_LT(diode.count(STIFFRK_COUNT_STEPS), 200);

    Solver edge(1, [](double, auto y, auto f) { return f[0] = -y[0], y[0] > 1 ? 1 : 0; });
    y = {1};
    SOLVE(edge, 0, 1, y);
    EXPECT_NEAR(y[0], std::exp(-1), 1e-6);
}

TEST(HardCase, FastAlgebraicVariable) {
    Solver s(3, plain([](double t, auto y, auto f) {
                 f[0] = 2 * pi * y[1];
                 f[1] = -2 * pi * y[0];
                 f[2] = y[2] - std::sin(2000 * pi * t);
             }));
    s.set_diagonal_mass({1, 1, 0});
    stiffrk_set_tolerances(s, 1e-5, 1e-5);
    const Vector times = grid(0, 1, 9973);
    Vector y{0, 1, 0}, values(3 * times.size());
    ASSERT_EQ(stiffrk_solve_at(s, 0, 1, y.data(), std::ssize(times), times.data(), values.data()),
              STIFFRK_OK);
    for (size_t k = 0; k < times.size(); ++k)
        ASSERT_NEAR(values[3 * k + 2], std::sin(2000 * pi * times[k]), 2e-4);
}

TEST(HardCase, TheErrorOfAForcedStiffVariableHidesAtNoZeroOfItsDerivatives) {
    constexpr double kOmega = 2000 * pi;
    const Vector times = grid(0, 0.5, 49871);
    for (const double mass : {0.0, 1e-9}) {
        // With a single sample of the defect, one run in forty would go wrong.
        for (int run = 0; run <= 60; ++run) {
            const double tolerance = 1e-3 * std::pow(10, -run / 20.0);
            Solver s(3, plain([&](double t, auto y, auto f) {
                         f[0] = 2 * pi * y[1], f[1] = -2 * pi * y[0];
                         f[2] = std::sin(kOmega * t) - y[2] + mass * kOmega * std::cos(kOmega * t);
                     }));
            s.set_diagonal_mass({1, 1, mass});
            stiffrk_set_tolerances(s, tolerance, tolerance);
            Vector y{0, 1, 0}, values(3 * times.size());
            ASSERT_EQ(stiffrk_solve_at(s, 0, 0.5, y.data(), std::ssize(times), times.data(), values.data()),
                      STIFFRK_OK);
            double worst = 0;
            for (size_t k = 0; k < times.size(); ++k)
                worst = std::max(worst, std::abs(values[3 * k + 2] - std::sin(kOmega * times[k])));
            // One of three components may have sqrt(3) (1 + |y|) tolerances. This is twice that.
            EXPECT_LT(worst, 7 * tolerance) << mass;
        }
    }
}

TEST(HardCase, AnEventLeavesTheStateInconsistent) {
    for (const bool by_events : {true, false}) {
        double p = 1, integral = 0;
        Solver s(2, plain([&](double t, auto u, auto f) { f[0] = u[1], f[1] = u[1] - p * std::sin(t); }));
        s.set_diagonal_mass({1, 0});
        if (by_events)
            s.set_events(1, plain([](double t, auto, auto g) { g[0] = std::sin(pi * t / 0.3); }));
        else
            stiffrk_set_stop_times(s, 10, grid(0, 3, 10).data());
        s.set_handler(
            [&](int32_t event, double, double*) { return p = -p, event == (by_events ? 0 : -1) ? 0 : -1; });
        Vector u{0, 0};
        SOLVE(s, 0, 3.1, u);
        for (int k = 0; k <= 10; ++k)
            integral += (k % 2 == 0 ? 1 : -1) * (std::cos(0.3 * k) - std::cos(std::min(3.1, 0.3 * (k + 1))));
        EXPECT_THAT(u, near({integral, std::sin(3.1)}, 1e-6));
    }
}

TEST(HardCase, DenseOutputIsAsAccurateAsTheSteps) {
    const Problem problem = make_problem("hires");
    const Vector times = grid(0, problem.t_end, 2000);
    Vector values(8 * times.size()), reference = values, y = problem.y0;
    const auto tight = make_handle(problem, 1e-13), s = make_handle(problem, 1e-9);
    stiffrk_set_method(tight.get(), "radau5");
    stiffrk_set_stop_times(tight.get(), 2000, times.data());
    ASSERT_EQ(stiffrk_solve_at(tight.get(), 0, problem.t_end, y.data(), 2000, times.data(), reference.data()),
              0);
    y = problem.y0;
    ASSERT_EQ(stiffrk_solve_at(s.get(), 0, problem.t_end, y.data(), 2000, times.data(), values.data()), 0);
    for (size_t k = 0; k < values.size(); ++k)
        ASSERT_NEAR(values[k], reference[k], 10 * 1e-9 * (problem.atol_over_rtol + std::abs(reference[k])));
}

TEST(HardCase, ResultsRepeatOnDirtyMemory) {
    const Problem problem = make_problem("rober");
    Vector first;
    for (int k = 0; k < 200; ++k) {
        {
            std::vector<Vector> dirt;
            for (size_t size = 2; size < 2000; size += 1 + size / 8)
                dirt.emplace_back(size, k % 2 == 0 ? NAN : 1e300 / k);
        }
        const auto s = make_handle(problem, 1e-10);
        Vector y = problem.y0;
        ASSERT_EQ(stiffrk_start(s.get(), 0, problem.t_end, y.data()), STIFFRK_OK);
        int32_t order = 0, changes = -1;
        for (int32_t last = 0; stiffrk_running(s.get()) != 0; last = order) {
            ASSERT_EQ(stiffrk_step(s.get(), 1), STIFFRK_OK);
            stiffrk_get_step(s.get(), nullptr, nullptr, &order, nullptr);
            changes += order != last ? 1 : 0;
        }
        stiffrk_get_state(s.get(), nullptr, y.data());
        if (k == 0) first = y;
        ASSERT_EQ(y, first);
        ASSERT_GT(changes, 0);
    }
}

/// Species that all turn into each other at rate k, and all decay at rate 1.
void expect_slow_decay_beside_fast_exchange(double k, double scale) {
    constexpr int kSpecies = 40;
    Solver s(kSpecies, plain([=](double, auto y, auto f) {
                 for (int i = 0; i < kSpecies; ++i) {
                     f[i] = -y[i];
                     for (int j = 0; j < kSpecies; ++j) f[i] += k * (y[j] - y[i]);
                 }
             }));
    s.set_dense_jacobian(plain([=](double, auto, auto jacobian) {
        for (int e = 0; e < kSpecies * kSpecies; ++e)
            jacobian[e] = e % (kSpecies + 1) == 0 ? -1 - k * (kSpecies - 1) : k;
    }));
    stiffrk_set_tolerances(s, 1e-8, 1e-10 * scale);
    Vector y(kSpecies);
    y[0] = kSpecies * scale;
    SOLVE(s, 0, 2, y);
    EXPECT_THAT(y, near(Vector(kSpecies, std::exp(-2.0) * scale), 1e-8 * scale))
        << k << " at scale " << scale;
    EXPECT_LT(s.count(STIFFRK_COUNT_STEPS), 150) << k << " at scale " << scale;
}

TEST(HardCase, SinglePrecisionLosesNeitherSlowModesNorExtremeUnits) {
    for (const double k : {1.0, 1e2, 1e4, 1e6, 1e9}) expect_slow_decay_beside_fast_exchange(k, 1);
    for (const double scale : {1e-60, 1e-36, 1e-10, 1e14, 1e37, 1e60})
        expect_slow_decay_beside_fast_exchange(1, scale);
}

TEST(HardCase, SparseEdgeCases) {
    if (!kHaveSparseSolver) GTEST_SKIP();
    Solver growth(1, first_component);
    growth.set_sparse_jacobian({0, 1}, {0});
    Vector y{1};
    SOLVE(growth, 0, 1, y);
    EXPECT_NEAR(y[0], std::exp(1), 1e-5);
    growth.f = still;
    ASSERT_EQ(growth.set_sparse_jacobian({0, 0}, {}), STIFFRK_OK);
    SOLVE(growth, 0, 1, y);

    // No diagonal; unsorted and repeated entries.
    Solver s(3, plain([](double, auto y, auto f) { f[0] = y[1], f[1] = -100 * y[0], f[2] = y[0]; }));
    stiffrk_set_method(s, "radau5");
    Vector full{1, 0, 0};
    SOLVE(s, 0, 1, full);
    for (const Solver::Function& jacobian : {Solver::Function(), plain([](double, auto, auto j) {
                                                 j[0] = 1, j[1] = -60, j[2] = -40, j[3] = 1;
                                             })}) {
        ASSERT_EQ(s.set_sparse_jacobian({0, 3, 4, 4}, {2, 1, 1, 0}, jacobian), STIFFRK_OK);
        y = {1, 0, 0};
        EXPECT_EQ(stiffrk_check_jacobian(s, 0, y.data(), nullptr, nullptr, nullptr), STIFFRK_OK);
        SOLVE(s, 0, 1, y);
        EXPECT_THAT(y, near(full, 1e-7));
    }
}

}  // namespace
}  // namespace stiffrk::tests
