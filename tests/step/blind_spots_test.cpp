// `auto` where an error estimate says nothing: at rest, and below the spacing of t.
#include <cmath>

#include "support/circuits.hpp"
#include "support/safeguards.hpp"

namespace stiffrk::tests {
namespace {

TEST(TimeNoise, ALateOriginCostsFewSteps) {
    constexpr double kOrigin = 1.7e9;
    Solver s(1, plain([](double t, auto y, auto f) { f[0] = 1000 * (std::sin(t - kOrigin) - y[0]); }));
    Vector y{1};
    SOLVE(s, kOrigin, kOrigin + 10, y);
    EXPECT_NEAR(y[0], -0.54318, 1e-5);
    EXPECT_LT(s.count(STIFFRK_COUNT_STEPS), 400);
}

TEST(TimeNoise, ExcusesNothingIfFIgnoresT) {
    Solver s(2, plain([](double, auto y, auto f) { f[0] = 1e3 * y[1], f[1] = -1e3 * y[0]; }));
    stiffrk_set_tolerances(s, 1e-9, 1e-9);
    Vector y{0, 1};
    SOLVE(s, 0x1p40, 0x1p40 + 0.125, y);
    EXPECT_THAT(y, near({std::sin(125), std::cos(125)}, 1e-8));
}

TEST(TimeNoise, CarriesNoRunThroughAPole) {
    for (const int power : {1, 2}) {
        for (const double rtol : {1e-3, 1e-6, 1e-9}) {
            Solver s(
                1, plain([&](double t, auto, auto f) { f[0] = std::sin(t) / std::pow(std::cos(t), power); }));
            stiffrk_set_tolerances(s, rtol, rtol);
            Vector y{0};
            EXPECT_EQ(stiffrk_solve(s, 0, 2, y.data()), STIFFRK_STEP_TOO_SMALL) << power << " " << rtol;
            EXPECT_EQ(stiffrk_cause(s, nullptr), STIFFRK_CAUSE_BLOW_UP);
            EXPECT_NEAR(s.t(), std::numbers::pi / 2, 1e-9);
        }
    }
}

TEST(TimeNoise, ASingularityThatCanBeIntegratedIsPassed) {
    Solver s(1, plain([](double t, auto, auto f) {
                 f[0] = 1 / std::sqrt(std::abs(std::numbers::pi - t) + 1e-16);
             }));
    stiffrk_set_tolerances(s, 1e-8, 1e-8);
    Vector y{0};
    SOLVE(s, std::numbers::pi - 1, std::numbers::pi + 1, y);
    EXPECT_NEAR(y[0], 4, 1e-6);
}

TEST(ShortRun, CostsLittleMoreThanWithRadau5) {
    const auto calls = [](const char* method, int32_t autonomous, double span) {
        Solver s(1, plain([](double, auto y, auto f) { f[0] = -y[0]; }));
        stiffrk_set_method(s, method);
        stiffrk_set_autonomous(s, autonomous);
        Vector y{1};
        EXPECT_EQ(stiffrk_solve(s, 0, span, y.data()), STIFFRK_OK);
        EXPECT_NEAR(y[0], std::exp(-span), 1e-6);
        return static_cast<double>(all_calls(s));
    };
    for (const double span : {1e-7, 1e-6, 1e-4, 1e-2, 1.0}) {
        EXPECT_LE(calls("auto", 1, span), 1.5 * calls("radau5", 0, span)) << span;
        EXPECT_LE(calls("auto", 0, span), 6 * calls("radau5", 0, span)) << span;
    }
}

TEST(ShortRun, IsNoneIfASeedBelowAtolGrows) {
    Solver s(1, plain([](double, auto y, auto f) { f[0] = y[0] * (1 - y[0]); }));
    stiffrk_set_tolerances(s, 1e-4, 1e-6);
    Vector y{1e-12};
    SOLVE(s, 0, 50, y);
    EXPECT_NEAR(y[0], 1, 1e-3);
}

TEST(Pulses, ASecondOneIsFoundWhileTheFirstStillDecays) {
    const auto misses = [](bool samples) {
        int count = 0;
        for (int k = 0; k < 100; ++k) {
            const double second = 60 + 0.3 * k;
            Solver s(2, plain([&](double t, auto y, auto f) {
                         const auto pulse = [&](double from) {
                             return std::pow(
                                 std::sin(std::numbers::pi * std::clamp((t - from) / 4, 0.0, 1.0)), 2);
                         };
                         f[1] = (pulse(15) + pulse(second)) / 2;
                         f[0] = f[1] - 0.05 * y[0];
                     }));
            if (!samples) switch_off(s, Safeguard::sampling);
            stiffrk_set_tolerances(s, 1e-3, 1e-6);
            Vector y{0, 0};
            EXPECT_EQ(stiffrk_solve(s, 0, 100, y.data()), STIFFRK_OK);
            count += std::abs(y[1] - 2) > 0.02 ? 1 : 0;
        }
        return count;
    };
    EXPECT_EQ(misses(true), 0);
    EXPECT_GT(misses(false), 0);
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

}  // namespace
}  // namespace stiffrk::tests
