// Each shortcut of `auto` meets the input that defeats it. docs/internals.md lists the checks.
#include <cmath>
#include <random>

#include "support/circuits.hpp"
#include "support/solving.hpp"

namespace stiffrk::tests {
namespace {

using testproblems::make_problem, testproblems::Problem;

int64_t calls(const Solver& s) { return s.count(STIFFRK_COUNT_RHS) + s.count(STIFFRK_COUNT_EXTRA_RHS); }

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
    for (int k = 0; k < 1000; ++k) {
        const double gain = 2 + 0.008 * k, rtol = k % 4 == 0 ? 1e-2 : 3e-3;
        Solver s(3, plain([&](double t, auto y, auto f) { rectifier(t, y, f, 3, gain); }));
        s.set_diagonal_mass({0, 0, 1e-4});
        stiffrk_set_tolerances(s, rtol, 1e-3 * rtol);
        Vector y(3);
        SOLVE(s, 0, 0.01, y);
        EXPECT_LT(y[2], 10 * gain);
    }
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
    for (const double steepness : {1e16, 1e18, 1e20}) {
        const auto valve = [&](double t) { return t < 1 ? steepness : 0; };
        Solver s(2, plain([&](double t, auto y, auto f) {
                     f[0] = std::cos(t), f[1] = valve(t) * (0.3 * y[0] + 1 - y[1]) + 2 - y[1];
                 }));
        s.set_dense_jacobian(
            plain([&](double, auto, auto j) { j[1] = 0.3 * valve(s.t()), j[3] = -valve(s.t()) - 1; }));
        s.set_diagonal_mass({1, 0});
        int wrong = 0;
        s.set_observer([&](double t, const double* y) {
            return wrong += t > 1 && std::abs(y[1] - 2) > 1e-3 ? 1 : 0, 0;
        });
        Vector y{0, 1};
        stiffrk_solve(s, 0, 3, y.data());
        EXPECT_GT(s.t(), 0.999);
        EXPECT_EQ(wrong, 0) << steepness;
    }
}

TEST(Waiver, SparesNoDifferentialVariable) {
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
            EXPECT_LT(s.count(STIFFRK_COUNT_STEPS), t_end > 1e30 ? 15 : 200);
        }
    }
}

TEST(Edge, ASquareRootBelowAtolCostsFewCalls) {
    Solver s(1, plain([](double t, auto y, auto f) {
                 f[0] = -std::sqrt(std::max(y[0], 0.0)) + 0.001 * (1 + std::sin(t));
             }));
    stiffrk_set_tolerances(s, 1e-3, 1e-6);
    Vector y{1};
    SOLVE(s, 0, 20, y);
    EXPECT_NEAR(y[0], std::pow(0.001 * (1 + std::sin(20)), 2), 1e-6);
    EXPECT_LE(calls(s), 4363) << "as many as radau5 takes";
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
    EXPECT_LT(calls(s) - calls_of_passes, s.count(STIFFRK_COUNT_ACCEPTED) / 2);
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

TEST(Frugal, SavesCallsAndNoAccuracy) {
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
    EXPECT_LT(std::exp(count[1] - count[0]), 0.87);
}

TEST(Frugal, InnerStagesBorrowNoResponseFromOneEndAlone) {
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

TEST(Roughness, KinksDoNotMakeTheStepSwing) {
    // A rate from a table with linear interpolation.
    Solver s(2, plain([](double, auto y, auto f) {
                 const double place = 40 * y[0], knot = std::floor(place);
                 f[0] = 1;
                 f[1] = std::lerp(std::sin(0.1 * knot), std::sin(0.1 * (knot + 1)), place - knot) - y[1];
             }));
    stiffrk_set_tolerances(s, 1e-7, 1e-7);
    Vector y{0, 0};
    SOLVE(s, 0, 10, y);
    EXPECT_LT(s.count(STIFFRK_COUNT_REJECTED), 1050) << "the plain controller has about 1300";
}

TEST(NewtonRate, IsMeasuredInEveryStepSoThatHDoesNotSink) {
    const Problem pollu = make_problem("pollu");
    const auto handle = make_handle(pollu, 1e-4);
    stiffrk_set_tolerances(handle.get(), 1e-4, 1e-4);
    Vector y = pollu.y0;
    SOLVE(handle.get(), pollu.t0, pollu.t_end, y);
    EXPECT_LE(stiffrk_count(handle.get(), STIFFRK_COUNT_STEPS), 25);
}

TEST(TimeNoise, ALateOriginCostsFewSteps) {
    constexpr double kOrigin = 1.7e9;
    Solver s(1, plain([](double t, auto y, auto f) { f[0] = 1000 * (std::sin(t - kOrigin) - y[0]); }));
    Vector y{1};
    SOLVE(s, kOrigin, kOrigin + 10, y);
    EXPECT_NEAR(y[0], -0.54318, 1e-5);
    EXPECT_LT(s.count(STIFFRK_COUNT_STEPS), 400);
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

TEST(TimeNoise, ExcusesNothingIfFIgnoresT) {
    Solver s(2, plain([](double, auto y, auto f) { f[0] = 1e3 * y[1], f[1] = -1e3 * y[0]; }));
    stiffrk_set_tolerances(s, 1e-9, 1e-9);
    Vector y{0, 1};
    SOLVE(s, 0x1p40, 0x1p40 + 0.125, y);
    EXPECT_THAT(y, near({std::sin(125), std::cos(125)}, 1e-8));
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

TEST(TurningPoint, HidesNoSwitchThatIsJustReached) {
    // A swing dies down until its crests barely pass a threshold. The third component sums up the excess.
    // A few of the runs try a step that holds both a crest and a trough.
    double worst = 0;
    for (int k = 0; k < 600; ++k) {
        const double threshold = 0.98 + 3e-5 * k;
        Solver s(3, plain([&](double t, auto y, auto f) {
                     f[0] = 1e6 * ((1 + y[1]) * std::sin(t) - y[0]);
                     f[1] = -y[1] / 2;
                     f[2] = 100 * std::max(0.0, y[0] - threshold);
                 }));
        std::array<double, 2> sums{};
        for (const int bounded : {0, 1}) {
            stiffrk_set_tolerances(s, 1e-5, 1e-5);
            if (bounded) stiffrk_set_max_step(s, 0.05);
            Vector y{0, 0.1, 0};
            SOLVE(s, 0, 100, y);
            sums[bounded] = y[2];
        }
        worst = std::max(worst, std::abs(sums[0] / sums[1] - 1));
    }
    EXPECT_LT(worst, 2e-3);
}

TEST(Rest, AtTheStartHidesNoPulse) {
    for (int k = 0; k < 30; ++k) {
        const double on = 5 - 0.13 * k;
        Solver s(1, plain([&](double t, auto y, auto f) {
                     f[0] = -y[0] + (t > on && t < on + 1 ? 1 - y[0] : 0);
                 }));
        stiffrk_set_tolerances(s, 1e-3, 1e-6);
        double peak = 0;
        s.set_observer([&](double, const double* y) { return peak = std::max(peak, y[0]), 0; });
        Vector y{0};
        SOLVE(s, 0, 10, y);
        EXPECT_NEAR(peak, 0.4323, 5e-3) << on;
    }
}

TEST(Rest, AStraightLineHidesNoPulseEither) {
    for (int k = 0; k < 30; ++k) {
        const double on = 8 - 0.2 * k;
        Solver s(1, plain([&](double t, auto, auto f) { f[0] = t > on && t < on + 1 ? 2 : 1; }));
        Vector y{1};
        SOLVE(s, 0, 10, y);
        EXPECT_NEAR(y[0], 12, 1e-4) << on;
    }
}

TEST(Rest, BetweenPulsesHidesNone) {
    // The first component forgets each pulse at once, and the second counts them.
    Solver s(2, plain([](double t, auto y, auto f) {
                 const double pulse =
                     std::pow(std::sin(std::clamp(std::fmod(t, 20) - 0.5, 0.0, std::numbers::pi)), 4);
                 f[0] = 100 * (pulse - y[0]);
                 f[1] = pulse / (3 * std::numbers::pi / 8);
             }));
    // A miss needs a step to end at the very foot of a pulse, so many runs are tried.
    for (int k = 0; k < 14; ++k) {
        const double tolerance = 1e-5 * (1 + 0.01 * k);
        stiffrk_set_tolerances(s, tolerance, tolerance);
        for (int count = 8; count <= 30; ++count) {
            Vector y{0, 0};
            SOLVE(s, 0, 20 * count, y);
            EXPECT_NEAR(y[1], count, 1e-2) << tolerance;
        }
    }
}

TEST(Rest, AfterAPulseThatBeganWithTheRunHidesNone) {
    // Peak detectors that forget each crest. The second one is at t = 0.0025.
    for (int k = 0; k < 3000; ++k) {
        const double capacity = 1e-9 * (1 + 0.07 * (k % 101));
        Solver s(1, plain([&](double t, auto y, auto f) { f[0] = detector(t + 2.5e-5, y[0], capacity); }));
        stiffrk_set_tolerances(s, 4e-5, 4e-5);
        double crest = 0;
        s.set_observer([&](double t, const double* y) {
            if (t > 0.003) return -1;
            return crest = t > 0.002 ? std::max(crest, y[0]) : 0, 0;
        });
        Vector y{0};
        ASSERT_EQ(stiffrk_solve(s, 0, 0.02 + 8e-6 * k, y.data()), STIFFRK_STOPPED);
        ASSERT_GT(crest, 8) << k;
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
