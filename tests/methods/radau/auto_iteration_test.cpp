// Each shortcut in the Newton iteration of `auto` meets the input that defeats it.
#include <cmath>

#include "jacobian/increments.hpp"
#include "support/circuits.hpp"
#include "support/safeguards.hpp"

namespace stiffrk::tests {
namespace {

using testproblems::make_problem, testproblems::Problem;

TEST(Stagnation, APeakDetectorStaysBelowItsSource) {
    for (const double rtol : {1e-3, 1e-6}) {
        for (const bool exact : {false, true}) {
            Solver s(1, plain([](double t, auto y, auto f) { f[0] = detector(t, y[0]); }));
            double accepted = 0;
            int ahead = 0;
            if (exact)
                s.set_dense_jacobian(plain([&](double t, auto y, auto j) {
                    ahead += t > accepted ? 1 : 0;
                    j[0] = detector_jacobian(t, y[0]);
                }));
            s.set_observer(
                [&](double t, const double* y) { return accepted = t, std::abs(y[0]) < 10 ? 0 : -1; });
            stiffrk_set_tolerances(s, rtol, 1e-6);
            for (int k = 0; k <= 40; ++k) {
                Vector y{0};
                SOLVE(s, 0, 0.02 + k * 5e-4, y);
                if (k % 4 == 0) {
                    EXPECT_NEAR(y[0], 4.18e-5, 2e-6) << k;
                }
            }
            EXPECT_EQ(ahead > 0, exact) << "J is taken at predicted stages";
        }
    }
}

// A move of one tolerance goes far over the hump, and says nothing of the root beside it.
TEST(Stagnation, IsNoneWhereAConstraintTurnsWithinTheTolerance) {
    constexpr double kScale = 1e-6;
    const auto root = [](double level) { return (1 - std::sqrt(1 - 4 * level * level)) / (2 * level); };
    Solver s(2, plain([](double t, auto y, auto f) {
                 const double x = y[1] / kScale;
                 f[0] = std::cos(t), f[1] = x / (1 + x * x) - 0.2 - 0.05 * y[0];
             }));
    s.set_dense_jacobian(plain([&](double, auto y, auto j) {
        const double x = y[1] / kScale;
        j[1] = -0.05, j[s.ld + 1] = (1 - x * x) / std::pow(1 + x * x, 2) / kScale;
    }));
    s.set_diagonal_mass({1, 0});
    stiffrk_set_tolerances(s, 1e-3, 1e-3);
    Vector y{0, kScale * root(0.2)};
    SOLVE(s, 0, 10, y);
    EXPECT_NEAR(y[1] / kScale, root(0.2 + 0.05 * std::sin(10)), 1e-2);
    EXPECT_EQ(s.count(STIFFRK_COUNT_STAGNATIONS), 0);
}

TEST(Stagnation, AJacobianThatIsFarTooLargeIsFoundOut) {
    for (const double wrong : {-1e12, -1e35, -1e150}) {
        Solver s(2, plain([](double t, auto y, auto f) { f[0] = -y[0], f[1] = std::cos(t); }));
        int count = 0;
        s.set_dense_jacobian(
            plain([&](double, auto, auto j) { j[0] = -1, j[3] = count++ == 0 ? wrong : 0; }));
        Vector y{1, 0};
        SOLVE(s, 0, 3, y);
        EXPECT_THAT(y, near({std::exp(-3), std::sin(3)}, 1e-6)) << wrong;
    }
}

TEST(Stagnation, AJacobianThatStaysFarTooLargeIsBlamed) {
    Solver s(2, plain([](double, auto y, auto f) { f[0] = -y[0], f[1] = -y[1]; }));
    s.set_dense_jacobian(plain([](double, auto, auto j) { j[0] = -1, j[3] = -1e6; }));
    for (const double rtol : {1e-2, 1e-3, 1e-4}) {
        stiffrk_set_tolerances(s, rtol, 1e-6);
        Vector y{1, 1};
        EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_STEP_TOO_SMALL) << y[1];
        int32_t row = -1;
        EXPECT_EQ(stiffrk_cause(s, &row), STIFFRK_CAUSE_JACOBIAN);
        EXPECT_EQ(row, 1);
        EXPECT_GT(s.count(STIFFRK_COUNT_STAGNATIONS), 0);
    }
}

TEST(Stagnation, TheOrderOfTheEquationsChangesNoStep) {
    const Problem problem = make_problem("medakzo");
    std::array<int64_t, 2> steps{};
    for (const int crossed : {0, 1}) {
        Solver s(problem.n, plain([&](double t, auto y, auto f) {
                     problem.f(t, y, f, problem.user());
                     for (int i = 0; crossed == 1 && i < problem.n; i += 2) std::swap(f[i], f[i + 1]);
                 }));
        Vector mass(size_t{3} * problem.n), y = problem.y0;
        for (int j = 0; j < problem.n; ++j) mass[3 * j + 1 + ((j ^ crossed) - j)] = 1;
        stiffrk_set_band_mass(s, 1, 1, mass.data(), 3);
        stiffrk_set_band_jacobian(s, 3, 3, nullptr);
        stiffrk_set_linear_solver(s, "lapack");  // so that the planner sees the same costs
        SOLVE(s, 0, 4, y);
        steps[crossed] = s.count(STIFFRK_COUNT_STEPS);
    }
    EXPECT_NEAR(steps[1], steps[0], 1);
}

TEST(Stagnation, ARectifierWithAlgebraicNodes) {
    Solver s(3, plain([](double t, auto y, auto f) { rectifier(t, y, f); }));
    s.set_diagonal_mass({0, 0, 1e-4});
    stiffrk_set_tolerances(s, 1e-3, 1e-6);
    Vector y(3);
    SOLVE(s, 0, 0.2, y);
    EXPECT_NEAR(y[2], 5.854, 5e-3);
}

TEST(Restoring, APointBesideASteepConstraintIsNoDeadEnd) {
    int64_t restorations = 0;
    for (int k = 0; k < 1000; ++k) {
        const double gain = 2 + 0.008 * k, rtol = k % 4 == 0 ? 1e-2 : 3e-3;
        Solver s(3, plain([&](double t, auto y, auto f) { rectifier(t, y, f, 3, gain); }));
        s.set_diagonal_mass({0, 0, 1e-4});
        stiffrk_set_tolerances(s, rtol, 1e-3 * rtol);
        Vector y(3);
        SOLVE(s, 0, 0.01, y);
        EXPECT_GT(y[2], 0);
        EXPECT_LT(y[2], 10 * gain);
        restorations += s.count(STIFFRK_COUNT_RESTORATIONS);
    }
    EXPECT_GT(restorations, 0);
}

// At these tolerances, the current grows manyfold within one of them. Which runs still go wrong is a matter
// of rounding; about one in a few thousand does.
TEST(Stagnation, HardlyAStepEndsFarUpTheExponentialOfADiode) {
    const auto diode = [](double drop) {
        const double x = drop / 0.026;
        return 1e-12 * (x < 200 ? std::expm1(x) : std::exp(200) * (x - 199));
    };
    int bad_runs = 0;
    for (int k = 0; k < 1000; ++k) {
        const auto draw = [k](int j, double low, double high) {
            return low * std::pow(high / low, irregular(4 * k + j));
        };
        const double amplitude = draw(0, 5, 50), source = draw(1, 1, 100), load = draw(2, 30, 300),
                     rtol = draw(3, 1e-3, 1e-2);
        Solver s(2, plain([&](double t, auto y, auto f) {
                     f[0] = diode(y[1] - y[0]) - y[0] / load;
                     f[1] = (amplitude * std::sin(314 * t) - y[1]) / source - diode(y[1] - y[0]);
                 }));
        s.set_diagonal_mass({1e-3, 0});
        stiffrk_set_tolerances(s, rtol, rtol / 10);
        stiffrk_set_costs(s, 1e-6, 0);
        const int32_t first = 0;
        stiffrk_set_nonnegative(s, k % 2, &first);
        Vector y(2);
        ASSERT_EQ(stiffrk_start(s, 0, 0.1, y.data()), STIFFRK_OK);
        bool is_good = true;
        while (is_good && stiffrk_running(s) != 0) {
            is_good = stiffrk_step(s, 1) == STIFFRK_OK;
            stiffrk_get_state(s, nullptr, y.data());
            is_good = is_good && y[1] - y[0] < 0.85 + 10 * amplitude * rtol;
        }
        bad_runs += is_good ? 0 : 1;
    }
    EXPECT_LE(bad_runs, 4);
}

TEST(Restoring, StagesThatHaveRunAwayAreNotHandedOn) {
    static int streak = 0;
    static int longest = 0;
    for (int k = 0; k < 300; ++k) {
        Solver s(3,
                 plain([&](double t, auto y, auto f) { rectifier(t, y, f, 1 + k % 30, 0.5 + 0.015 * k); }));
        s.set_diagonal_mass({0, 0, 1e-4});
        stiffrk_set_tolerances(s, 1e-3, 1e-6);
        stiffrk_set_attempt_observer(s, [](double, double, int32_t, int32_t, int32_t verdict, void*) {
            streak = verdict == STIFFRK_ACCEPTED ? 0 : streak + 1;
            return longest = std::max(longest, streak), 0;
        });
        Vector y(3);
        SOLVE(s, 0, 0.02, y);
    }
    EXPECT_GT(longest, 1);
    EXPECT_LT(longest, 25) << "failed attempts in a row";
}

TEST(Restoring, JumpsToNoOtherBranchAtAFold) {
    Solver s(2,
             plain([](double, auto y, auto f) { f[0] = -1, f[1] = y[0] - (y[1] * y[1] * y[1] / 3 - y[1]); }));
    s.set_diagonal_mass({1, 0});
    stiffrk_set_tolerances(s, 1e-4, 1e-4);
    Vector y{2.0 / 3, 2};
    EXPECT_EQ(stiffrk_solve(s, 0, 2, y.data()), STIFFRK_STEP_TOO_SMALL);
    EXPECT_THAT(y, near({-2.0 / 3, 1}, 0.02));
}

TEST(Stagnation, AConstraintThatWasSteepIsNotExcusedLater) {
    const auto wrong_steps = [](double steepness, bool is_checked) {
        const auto valve = [&](double t) { return t < 1 ? steepness : 0; };
        Solver s(2, plain([&](double t, auto y, auto f) {
                     f[0] = std::cos(t), f[1] = valve(t) * (0.3 * y[0] + 1 - y[1]) + 2 - y[1];
                 }));
        s.set_dense_jacobian(
            plain([&](double t, auto, auto j) { j[1] = 0.3 * valve(t), j[3] = -valve(t) - 1; }));
        s.set_diagonal_mass({1, 0});
        if (!is_checked) switch_off(s, Safeguard::stagnation);
        int wrong = 0;
        s.set_observer([&](double t, const double* y) {
            return wrong += t > 1 && std::abs(y[1] - 2) > 1e-3 ? 1 : 0, 0;
        });
        Vector y{0, 1};
        EXPECT_EQ(stiffrk_solve(s, 0, 3, y.data()), STIFFRK_OK) << s.message();
        return wrong;
    };
    for (const double steepness : {1e16, 1e18, 1e20}) {
        EXPECT_EQ(wrong_steps(steepness, true), 0) << steepness;
        EXPECT_GT(wrong_steps(steepness, false), 0) << steepness;
    }
}

TEST(CostlyRhs, SavesCallsAndNoAccuracy) {
    std::array<double, 2> count{};
    for (const char* name : {"hires", "pollu", "orego", "chemakzo"}) {
        const Problem problem = make_problem(name);
        for (const int costly : {0, 1}) {
            const auto handle = make_handle(problem, 1e-5);
            stiffrk_set_costs(handle.get(), 1e-3 * costly, 0);
            Vector y = problem.y0;
            SOLVE(handle.get(), problem.t0, problem.t_end, y);
            EXPECT_GT(correct_digits(problem, y), 4.5) << name;
            count[costly] += std::log(stiffrk_count(handle.get(), STIFFRK_COUNT_RHS)) / 4;
        }
    }
    EXPECT_LT(std::exp(count[1] - count[0]), 0.95);
}

TEST(CostlyRhs, ALooseIterationMissesNoValveThatShuts) {
    // While a valve is open, y is held at 1 + t / 10. While it is shut, y relaxes to 0.3.
    for (int k = 0; k < 600; ++k) {
        const double conductance = std::pow(10, 5 + k % 8), w = 0.5 + k / 1200.0;
        Solver s(1, plain([&](double t, auto y, auto f) {
                     f[0] = (std::cos(w * t) > 0 ? conductance * (1 + 0.1 * t - y[0]) : 0) + 0.3 - y[0];
                 }));
        stiffrk_set_costs(s, 1e-3, 0);
        stiffrk_set_tolerances(s, 1e-3, 1e-6);
        stiffrk_set_max_step(s, k % 3 == 0 ? 0.2 : 1);
        const double shut = std::numbers::pi / 2 / w;
        const Vector times = grid(shut + 0.05, 3 * shut - 0.05, 40);
        Vector y{1}, values(times.size());
        ASSERT_EQ(stiffrk_solve_at(s, 0, 10, y.data(), 40, times.data(), values.data()), STIFFRK_OK)
            << s.message();
        for (size_t i = 0; i < times.size(); ++i)
            ASSERT_NEAR(values[i], 0.3 + (0.7 + 0.1 * shut) * std::exp(shut - times[i]), 0.02) << k;
    }
}

TEST(NewtonRate, IsMeasuredInEveryStepSoThatHDoesNotSink) {
    const Problem pollu = make_problem("pollu");
    const auto handle = make_handle(pollu, 1e-4);
    stiffrk_set_tolerances(handle.get(), 1e-4, 1e-4);
    Vector y = pollu.y0;
    SOLVE(handle.get(), pollu.t0, pollu.t_end, y);
    EXPECT_LE(stiffrk_count(handle.get(), STIFFRK_COUNT_STEPS), 25);
}

}  // namespace
}  // namespace stiffrk::tests
