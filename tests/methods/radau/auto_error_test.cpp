// Each shortcut in the error test and the controller of `auto` meets the input that defeats it.
#include <cmath>

#include "support/solving.hpp"

namespace stiffrk::tests {
namespace {

TEST(NoiseFloor, SparesNoDifferentialVariable) {
    // With a regular M, and beside an algebraic variable.
    for (const double second : {1.0, 0.0}) {
        Solver s(2, plain([](double, auto y, auto f) { f[0] = -y[0], f[1] = -y[1]; }));
        s.set_diagonal_mass({2, second});
        stiffrk_set_tolerances(s, 1e-3, 1e-6);
        const int32_t terminal = 1;
        s.set_events(1, plain([](double, auto y, auto g) { g[0] = y[0] - 0.5; }), nullptr, &terminal);
        for (const double t_end : {1e300, 1e90, 1e20}) {
            Vector y{1, 0};
            SOLVE(s, 0, t_end, y);
            EXPECT_NEAR(s.t(), 2 * std::log(2), 1e-3);
            EXPECT_LT(s.count(STIFFRK_COUNT_STEPS), t_end > 1e30 ? 15 : 200) << "a far end is no time scale";
        }
    }
}

TEST(NoiseFloor, LetsAFlowComeToRestBesideALargePressure) {
    // One rounding of the pressure drives a flow of four times atol.
    Solver s(2, plain([](double, auto y, auto f) {
                 f[0] = -y[1], f[1] = 1e8 * y[1] * std::abs(y[1]) - (y[0] - 1e5);
             }));
    s.set_diagonal_mass({1e-4, 0});
    stiffrk_set_max_steps(s, 5000);
    int failures = 0;
    for (int k = 0; k < 100; ++k) {
        const double rtol = std::pow(10, -3 - 0.05 * k);
        stiffrk_set_costs(s, k % 2 * 3e-5, 0);
        stiffrk_set_tolerances(s, rtol, 1e-10);
        Vector y{5e5, std::sqrt(4e-3)};
        if (stiffrk_solve(s, 0, 3000, y.data()) != STIFFRK_OK) {
            ++failures;
            continue;
        }
        EXPECT_THAT(y, near({1e5, 0}, 1e-6)) << rtol;
    }
    // The equation's derivative vanishes at rest. Whether a step ends too near that point depends on
    // rounding.
    EXPECT_LE(failures, 3);
}

TEST(Slopes, SpareTheProbeWhereNothingIsStiff) {
    Solver s(2, plain([](double, auto y, auto f) { f[0] = y[1], f[1] = -y[0]; }));
    int64_t calls_of_passes = 0;
    s.set_observer([&, solves = int64_t{0}](double, const double*) mutable {
        int32_t degree = 0;
        stiffrk_get_step(s, nullptr, nullptr, nullptr, &degree);
        const int64_t before = std::exchange(solves, s.count(STIFFRK_COUNT_SOLVES));
        return calls_of_passes += degree * (solves - before), 0;
    });
    s.set_dense_jacobian(plain([](double, auto, auto j) { j[1] = -1, j[2] = 1; }));
    stiffrk_set_tolerances(s, 1e-5, 1e-5);
    Vector y{0, 1};
    SOLVE(s, 0, 200, y);
    EXPECT_NEAR(y[0], std::sin(200), 1e-4);
    EXPECT_LT(all_calls(s) - calls_of_passes, s.count(STIFFRK_COUNT_ACCEPTED) / 2);
}

TEST(Slopes, AreNotTrustedAcrossAJumpOfF) {
    double worst = 0;
    for (int k = 0; k < 400; ++k) {
        const double when = 3 + 0.01 * k, jump = 1e-5 * (1 + k % 20);
        Solver s(1, plain([&](double t, auto, auto f) { f[0] = 1e-4 * t + (t > when ? jump : 0); }));
        stiffrk_set_tolerances(s, 0, 1e-6);
        stiffrk_set_max_step(s, 0.3);
        Vector y{0};
        SOLVE(s, 0, 8, y);
        worst = std::max(worst, std::abs(y[0] - 32e-4 - jump * (8 - when)));
    }
    EXPECT_LT(worst, 2e-6);
}

TEST(Slopes, AndTheProbeAreNotTrustedWhereTheyMayVanishByChance) {
    // A long step at rest meets a front, in every position.
    double front = 0;
    const auto exact = [&](double t) { return 1.5 - 0.5 * std::tanh(8 * (t - front)); };
    Solver s(1, plain([&](double t, auto y, auto f) { f[0] = 1e6 * (exact(t) - y[0]); }));
    stiffrk_set_tolerances(s, 1e-3, 1e-6);
    const Vector times = grid(4, 12, 100);
    double worst = 0;
    for (int k = 0; k < 4000; ++k) {
        front = 6 + 1e-3 * k;
        Vector y{0}, values(times.size());
        ASSERT_EQ(stiffrk_solve_at(s, 0, 20, y.data(), 100, times.data(), values.data()), STIFFRK_OK);
        for (size_t i = 0; i < times.size(); ++i)
            worst = std::max(worst, std::abs(values[i] - exact(times[i])));
    }
    EXPECT_LT(worst, 0.03);
}

/// A swing dies down until its crests barely pass a threshold, and the third component sums up the excess. A
/// fourth, if there is one, swings further. Each sum must be that of a run with short steps.
void expect_crests(int n, int runs, double atol, double allowed_share) {
    for (int k = 0; k < runs; ++k) {
        const double threshold = 0.98 + 0.018 * k / runs;
        Solver s(n, plain([&](double t, auto y, auto f) {
                     f[0] = 1e6 * ((1 + y[1]) * std::sin(t) - y[0]);
                     f[1] = -y[1] / 2;
                     f[2] = 100 * std::max(0.0, y[0] - threshold);
                     if (n > 3) f[3] = 1e6 * (3 * std::sin(t + 0.5) - y[3]);
                 }));
        stiffrk_set_tolerances(s, 1e-5, atol);
        std::array<double, 2> sums{};
        for (const int bounded : {0, 1}) {
            if (bounded) stiffrk_set_max_step(s, 0.05);
            Vector y(n);
            y[1] = 0.1;
            SOLVE(s, 0, 100, y);
            sums[bounded] = y[2];
        }
        ASSERT_NEAR(sums[0] / sums[1], 1, allowed_share) << threshold;
    }
}

// A few of these runs try a step that holds both a crest and a trough.
TEST(TurningPoint, HidesNoSwitchThatIsJustReached) { expect_crests(3, 600, 1e-5, 2e-3); }

TEST(TurningPoint, OfAComponentThatIsNotTheSharpestHidesNoneEither) { expect_crests(4, 200, 1e-4, 2e-2); }

TEST(Blame, FallsOnTheComponentThatErrsOrIsNotFinite) {
    for (const char* method : {"auto", "radau5", "sdirk4"}) {
        Solver s(3, plain([](double t, auto y, auto f) {
                     f[0] = -y[0], f[1] = std::cos(50 * t), f[2] = std::sqrt(1 - t);
                 }));
        stiffrk_set_method(s, method);
        Vector y{1, 0, 0};
        EXPECT_EQ(stiffrk_solve(s, 0, 2, y.data()), STIFFRK_NOT_FINITE) << method;
        EXPECT_THAT(s.message(), testing::HasSubstr("in f[2]")) << method;
        stiffrk_set_min_step(s, 0.2);
        stiffrk_set_first_step(s, 0.2);
        y = {1, 0, 0};
        EXPECT_EQ(stiffrk_solve(s, 0, 0.9, y.data()), STIFFRK_STEP_TOO_SMALL) << method;
        EXPECT_THAT(s.message(), testing::HasSubstr("largest in y[1]")) << method;
    }
}

TEST(Tolerances, TheirFloorIsReported) {
    Solver s(1, plain([](double, auto y, auto f) { f[0] = -y[0]; }));
    stiffrk_set_tolerances(s, 1e-17, 1e-20);
    Vector y{1};
    SOLVE(s, 0, 1, y);
    EXPECT_THAT(s.message(), testing::HasSubstr("the run uses 1.11"));
}

TEST(Tolerances, ThoseNearRoundingAreMet) {
    for (const char* name : {"amplifier", "transamp", "pendulum3", "caraxis"}) {
        const testproblems::Problem problem = testproblems::make_problem(name);
        for (const double rtol : {1e-12, 1e-13, 1e-14, 1e-15}) {
            const auto s = make_handle(problem, rtol);
            stiffrk_set_max_steps(s.get(), 10'000);
            Vector y = problem.y0;
            SOLVE(s.get(), problem.t0, problem.t_end, y);
            EXPECT_GT(correct_digits(problem, y), 6) << name << " " << rtol;
        }
    }
}

TEST(Tolerances, ATighterRtolNeverLoosensAtol) {
    // x' = z - x, 0 = x - 1e-3 sin(50 t)
    const auto error_at = [](double rtol) {
        Solver s(2, plain([](double t, auto y, auto f) {
                     f[0] = y[1] - y[0], f[1] = y[0] - 1e-3 * std::sin(50 * t);
                 }));
        s.set_diagonal_mass({1, 0});
        stiffrk_set_index(s, std::array{1, 2}.data());
        stiffrk_set_tolerances(s, rtol, 1e-8);
        const Vector times = grid(0, 1, 500);
        Vector y{0, 0.05}, values(2 * times.size());
        EXPECT_EQ(stiffrk_solve_at(s, 0, 1, y.data(), 500, times.data(), values.data()), STIFFRK_OK);
        double error = 0;
        for (size_t k = 0; k < times.size(); ++k)
            error = std::max(error, std::abs(values[2 * k] - 1e-3 * std::sin(50 * times[k])));
        return error;
    };
    EXPECT_LT(error_at(1e-14), 3e-8);
    EXPECT_LT(error_at(1e-14), 2 * error_at(1e-11));
}

}  // namespace
}  // namespace stiffrk::tests
