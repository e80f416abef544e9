// The lanes on the inputs that defeat their shortcuts, and the settings that they share with a single run.
#include <gmock/gmock.h>

#include <cmath>

#include "support/circuits.hpp"
#include "support/ensemble.hpp"

namespace stiffrk::tests {
namespace {

using Values = Ensemble::Values;

void set_diagonal_mass(const Ensemble& e, const Values& diagonal) {
    stiffrk_set_band_mass(e.model(), 0, 0, diagonal.data(), 1);
}

Values spread(double from, double to, int count) {
    Values values;
    for (int k = 0; k < count; ++k) values.push_back(from * std::pow(to / from, k / (count - 1.0)));
    return values;
}

int robertson(const BatchPoint& x) {
    x.out[0] = -0.04 * x.y[0] + 1e4 * x.y[1] * x.y[2];
    x.out[1] = 0.04 * x.y[0] - 1e4 * x.y[1] * x.y[2] - 3e7 * x.y[1] * x.y[1];
    x.out[2] = x.y[0] + x.y[1] + x.y[2] - 1;
    return 0;
}

TEST(LaneCheck, PeakDetectorsStayBelowTheirSource) {
    const PointFunction f = [](const BatchPoint& x) { return x.out[0] = detector(x.t, x.y[0], x.p[0]), 0; };
    const PointFunction exact = [](const BatchPoint& x) {
        return x.out[0] = detector_jacobian(x.t, x.y[0], x.p[0]), 0;
    };
    for (const char* method : {"auto", "radau5"}) {
        for (const PointFunction& jacobian : {PointFunction(), exact}) {
            Ensemble e(1, 1, f, jacobian);
            stiffrk_set_method(e.model(), method);
            stiffrk_set_tolerances(e.model(), 1e-3, 1e-6);
            e.t_end = 0.0205;
            const auto s = e.solve(Values(64), spread(1e-8, 1e-6, 64));
            EXPECT_EQ(s.status, STIFFRK_OK) << e.message();
            // At the crest, the diode carries the load's current.
            EXPECT_THAT(s.y, testing::Each(testing::DoubleNear(9.252, 0.02))) << method;
        }
    }
}

// The embedded estimate alone passes steps in which the reaction runs backward.
TEST(LaneCheck, CellsIgniteWhateverTheFirstStep) {
    Ensemble e(2, 0, [](const BatchPoint& x) {
        const double rate = 1e9 * x.y[0] * std::exp(-15000 / x.y[1]);
        return x.out[0] = -rate, x.out[1] = 1500 * rate, 0;
    });
    stiffrk_set_tolerances(e.model(), 1e-3, 1e-6);
    stiffrk_set_autonomous(e.model(), 1);
    e.t_end = 1000;
    e.times = {};
    Values y;
    for (int kelvin = 600; kelvin <= 1000; ++kelvin) y.insert(y.end(), {1, 1.0 * kelvin});
    for (const double first_step : {0, 1000}) {
        stiffrk_set_first_step(e.model(), first_step);
        const auto s = e.solve(y, {});
        ASSERT_EQ(s.status, STIFFRK_OK) << e.message();
        for (size_t k = 1; k < y.size(); k += 2) EXPECT_NEAR(s.y[k], y[k] + 1500, 1) << y[k];
    }
}

TEST(LaneCheck, AJacobianWhosePatternLacksAnEntryIsGivenUp) {
    const auto f = [](int32_t count, int32_t ld, const double*, const double* y, const double*, double* out,
                      int32_t*, void*) {
        for (int k = 0; k < count; ++k) out[k] = -y[k], out[ld + k] = 8e4 * (y[k] - y[ld + k]);
        return 0;
    };
    const auto jacobian = [](int32_t count, int32_t ld, const double*, const double*, const double*,
                             double* out, int32_t*, void*) {
        for (int k = 0; k < count; ++k) out[k] = -1, out[ld + k] = 8e4;
        return 0;
    };
    const Ensemble e(2, 0);
    const std::array<int32_t, 3> starts{0, 2, 2};
    const std::array<int32_t, 2> rows{0, 1};
    stiffrk_ensemble_set_sparse_batch(e, f, starts.data(), rows.data(), jacobian, nullptr);
    const auto s = e.solve({1, 0}, {});
    ASSERT_EQ(s.status, STIFFRK_OK) << e.message();
    EXPECT_NEAR(s.y[1], std::exp(-e.t_end), 1e-4);
    EXPECT_LT(s.reports[0].counts[STIFFRK_COUNT_STEPS], 200);
    EXPECT_THAT(e.message(), testing::HasSubstr("disagreed with f"));
}

// The check moves the absent y0 off zero, and the rounding of that huge rate reaches its product y1.
TEST(LaneCheck, TheRoundingOfAHugeRateIsNoWrongJacobian) {
    Ensemble e(
        3, 1,
        [](const BatchPoint& x) {
            const double rate = x.p[0] * x.y[0] * x.y[2];
            return x.out[0] = -rate, x.out[1] = 2 * rate, x.out[2] = -1e-12 * x.y[2], 0;
        },
        [](const BatchPoint& x) {
            const double by_first = x.p[0] * x.y[2], by_last = x.p[0] * x.y[0];
            x.out[0] = -by_first, x.out[1] = 2 * by_first;
            return x.out[6] = -by_last, x.out[7] = 2 * by_last, x.out[8] = -1e-12, 0;
        });
    stiffrk_set_tolerances(e.model(), 1e-12, 1e-6);
    Values y;
    for (int k = 0; k < 256; ++k) y.insert(y.end(), {0, 0, 1.3});
    const auto s = e.solve(y, spread(1e17, 1e20, 256));
    EXPECT_EQ(s.status, STIFFRK_OK);
    EXPECT_THAT(e.message(), testing::Not(testing::HasSubstr("disagreed with f")));
}

TEST(LaneCheck, TheOrderOfTheEquationsChangesNoStep) {
    std::array<int64_t, 2> steps{};
    for (const int crossed : {0, 1}) {
        // Neither equation responds to y.
        Ensemble e(2, 0, [&](const BatchPoint& x) {
            return x.out[crossed] = std::cos(x.t), x.out[1 - crossed] = 1e6 * std::exp(-x.t), 0;
        });
        const Values mass{1.0 - crossed, 1.0 * crossed, 1.0 * crossed, 1.0 - crossed};
        stiffrk_set_dense_mass(e.model(), mass.data(), 2);
        const auto s = e.solve(Values(2), {});
        ASSERT_EQ(s.status, STIFFRK_OK) << e.message();
        steps[crossed] = s.reports[0].counts[STIFFRK_COUNT_STEPS];
    }
    EXPECT_EQ(steps[1], steps[0]);
}

TEST(LaneCheck, AConstraintThatWasSteepIsNotExcusedLater) {
    const auto valve = [](const BatchPoint& x, double until) { return x.t < until ? x.p[0] : 0; };
    Ensemble e(
        2, 1,
        [&](const BatchPoint& x) {
            return x.out[0] = std::cos(x.t),
                   x.out[1] = valve(x, 1) * (0.3 * x.y[0] + 1 - x.y[1]) + 2 - x.y[1], 0;
        },
        [&](const BatchPoint& x) {
            return x.out[1] = 0.3 * valve(x, 1.5), x.out[3] = -valve(x, 1.5) - 1, 0;
        });
    set_diagonal_mass(e, {1, 0});
    e.t_end = 1.4;
    Values y;
    for (int k = 0; k < 16; ++k) y.insert(y.end(), {0, 1});
    const auto s = e.solve(y, spread(1e17, 1e20, 16));
    for (size_t k = 0; k < s.reports.size(); ++k) {
        EXPECT_GT(s.reports[k].t, 0.999);
        EXPECT_TRUE(s.reports[k].status != STIFFRK_OK || std::abs(s.y[2 * k + 1] - 2) < 1e-3) << k;
    }
}

TEST(LaneCheck, AJacobianThatIsFarTooLargeIsFoundOut) {
    int count = 0;
    Ensemble e(
        1, 1, [](const BatchPoint& x) { return x.out[0] = std::cos(x.t) - x.y[0] + std::sin(x.t), 0; },
        [&](const BatchPoint& x) { return x.out[0] = count++ / 16 == 3 ? -x.p[0] : -1, 0; });
    e.t_end = 3;
    stiffrk_set_method(e.model(), "radau5");
    const auto s = e.solve(Values(16), spread(1e12, 1e100, 16));
    EXPECT_GT(count, 64);
    EXPECT_THAT(s.y, testing::Each(testing::DoubleNear(std::sin(3), 1e-5)));
}

TEST(LaneCheck, ARoughJacobianGivesWayToDifferences) {
    const PointFunction f = [](const BatchPoint& x) { return x.out[0] = -x.y[0] * x.y[0], 0; };
    Ensemble e(1, 1, f, [](const BatchPoint& x) { return x.out[0] = -2 * x.p[0] * x.y[0], 0; });
    const Ensemble plain(1, 1, f);
    const auto s = e.solve({1, 1, 1}, {1, 0.9, 0}), expected = plain.solve({1}, {1});
    EXPECT_FALSE(e.same(s, 0, expected, 0));
    EXPECT_TRUE(e.same(s, 1, expected, 0));
    EXPECT_TRUE(e.same(s, 2, expected, 0));
    EXPECT_THAT(s.y, testing::Each(testing::DoubleNear(0.5, 1e-6)));
}

TEST(LaneCheck, ANaNNamesItsCulprit) {
    Ensemble e(3, 1, [](const BatchPoint& x) {
        for (int i = 0; i < 3; ++i) x.out[i] = i == x.p[0] && x.t > 0.5 ? NAN : -x.y[i];
        return 0;
    });
    EXPECT_EQ(e.solve(Values(9, 1), {2, -1, 1}).status, STIFFRK_NOT_FINITE);
    for (const auto& [member, component] : {std::pair{0, 2}, {1, -1}, {2, 1}}) {
        int32_t culprit = 0;
        stiffrk_ensemble_cause(e, member, &culprit);
        EXPECT_EQ(culprit, component);
    }
}

TEST(LaneCheck, AFirstPulseIsFoundWhileTheStateMoves) {
    // It lasts 4% of the run, and nothing foretells it.
    Ensemble e(1, 1, [](const BatchPoint& x) {
        const double phase = std::clamp((x.t - x.p[0]) / 0.04, 0.0, 1.0);
        return x.out[0] = 1 + 50 * std::pow(std::sin(std::numbers::pi * phase), 2), 0;
    });
    for (const double rtol : {1e-4, 1e-7}) {
        stiffrk_set_tolerances(e.model(), rtol, rtol);
        EXPECT_THAT(e.solve(Values(200), spread(0.05, 0.95, 200)).y,
                    testing::Each(testing::DoubleNear(2, 0.02)));
    }
}

TEST(LaneCheck, RectifiersWithAlgebraicNodes) {
    Ensemble e(3, 1, [](const BatchPoint& x) { return rectifier(x.t, x.y, x.out, 3, x.p[0]), 0; });
    set_diagonal_mass(e, {0, 0, 1e-4});
    stiffrk_set_tolerances(e.model(), 5e-3, 1e-6);
    e.t_end = 0.02;
    const Values gains = spread(0.5, 8, 64);
    const auto s = e.solve(Values(size_t{3} * 64), gains);
    EXPECT_EQ(s.status, STIFFRK_OK) << e.message();
    for (size_t k = 0; k < gains.size(); ++k)
        EXPECT_NEAR(s.y[3 * k + 2] / (10 * gains[k] - 0.75), 0.93, 0.05);
}

TEST(LaneCheck, RestsHideNoPulse) {
    Ensemble e(2, 1, [](const BatchPoint& x) {
        const double pulse = x.t < x.p[0] ? 0 : std::pow(std::max(0.0, std::sin(x.t - x.p[0])), 4);
        x.out[0] = 100 * (pulse - x.y[0]);
        x.out[1] = x.t < x.p[0] + 16 * std::numbers::pi ? pulse / (3 * std::numbers::pi / 8) : 0;
        return 0;
    });
    stiffrk_set_tolerances(e.model(), 1e-5, 1e-5);
    e.t_end = 120;
    const auto s = e.solve(Values(size_t{2} * 32), spread(0.5, 65, 32));
    for (size_t k = 0; k < 32; ++k) EXPECT_NEAR(s.y[2 * k + 1], 8, 1e-2) << k;
}

TEST(LaneCheck, TheFootOfAPulseHidesNone) {
    // The first component forgets each pulse at once, and the second counts them.
    Ensemble e(2, 1, [](const BatchPoint& x) {
        const double phase = std::fmod(x.t, 20) - x.p[0];
        const double pulse = std::pow(std::sin(std::clamp(phase, 0.0, std::numbers::pi)), 4);
        x.out[0] = 100 * (pulse - x.y[0]);
        x.out[1] = pulse / (3 * std::numbers::pi / 8);
        return 0;
    });
    stiffrk_set_tolerances(e.model(), 1e-5, 1e-5);
    for (int count = 8; count <= 30; ++count) {
        e.t_end = 20 * count;
        const auto s = e.solve(Values(size_t{2} * 64), spread(0.3, 1, 64));
        for (size_t k = 0; k < 64; ++k) EXPECT_NEAR(s.y[2 * k + 1], count, 1e-2) << k;
    }
}

TEST(LaneCheck, APulseThatBeganWithTheRunHidesNoLaterOne) {
    Ensemble e(1, 1, [](const BatchPoint& x) {
        return x.out[0] = detector(x.t < 0.009 ? x.t + 2.5e-5 : 0.0095, x.y[0], x.p[0]), 0;
    });
    stiffrk_set_tolerances(e.model(), 4e-5, 4e-5);
    e.times = {0.0025};
    for (int k = 0; k < 24; ++k) {
        e.t_end = 0.02 + 1e-3 * k;
        const auto s = e.solve(Values(64), spread(2e-9, 8e-9, 64));
        for (const double crest : s.values) ASSERT_GT(crest, 8) << k;
    }
}

TEST(LaneCheck, TheProbeIsNotTrustedWhereItMayVanishByChance) {
    // A long step at rest meets a front, in every position.
    const auto exact = [](double t, double front) { return 1.5 - 0.5 * std::tanh(8 * (t - front)); };
    Ensemble e(1, 1, [&](const BatchPoint& x) { return x.out[0] = 1e6 * (exact(x.t, x.p[0]) - x.y[0]), 0; });
    stiffrk_set_tolerances(e.model(), 1e-3, 1e-6);
    e.t_end = 20;
    e.times = spread(4, 12, 100);
    const Values fronts = spread(6, 10, 4000);
    const auto s = e.solve(Values(fronts.size()), fronts);
    ASSERT_EQ(s.status, STIFFRK_OK) << e.message();
    double worst = 0;
    for (size_t k = 0; k < s.values.size(); ++k)
        worst = std::max(worst, std::abs(s.values[k] - exact(e.times[k % 100], fronts[k / 100])));
    EXPECT_LT(worst, 0.05);
}

TEST(LaneCheck, BoundTheDenseOutputOfAStiffComponent) {
    Ensemble e(1, 1, [](const BatchPoint& x) { return x.out[0] = x.p[0] * (std::sin(x.t) - x.y[0]), 0; });
    stiffrk_set_tolerances(e.model(), 1e-6, 1e-6);
    e.t_end = 100;
    e.times = spread(1, 100, 300);
    const auto s = e.solve(Values(8), spread(1e7, 1e12, 8));
    for (size_t k = 0; k < s.values.size(); ++k) ASSERT_NEAR(s.values[k], std::sin(e.times[k % 300]), 1e-4);
}

TEST(LaneCheck, WaiveNoErrorOfADifferentialVariable) {
    Ensemble e(2, 1, [](const BatchPoint& x) {
        x.out[0] = x.p[0] * (std::sin(x.t) - x.y[0]);
        x.out[1] = x.y[1] - x.y[0];
        return 0;
    });
    set_diagonal_mass(e, {1, 0});
    stiffrk_set_first_step(e.model(), 20);
    e.t_end = 20;
    e.times = {5, 10, 15};
    const auto s = e.solve(Values(16), spread(1e10, 1e14, 8));
    for (size_t k = 0; k < s.values.size(); ++k) EXPECT_NEAR(s.values[k], std::sin(e.times[k / 2 % 3]), 1e-4);
}

TEST(LaneCheck, TakeDifferencesAsASingleRunDoes) {
    Ensemble e(3, 0, robertson);
    set_diagonal_mass(e, {1, 1, 0});
    stiffrk_set_tolerances(e.model(), 1e-6, 1e-14);
    e.t_end = 40;
    const auto s = e.solve({1, 0, 0}, {});
    EXPECT_EQ(s.status, STIFFRK_OK) << e.message();
    EXPECT_NEAR(s.y[0], 0.715827, 2e-6);
}

TEST(LaneCheck, HonourConsistency) {
    Ensemble e(3, 0, robertson);
    set_diagonal_mass(e, {1, 1, 0});
    e.t_end = 40;
    e.times = {0};
    const Values y0{1, 0, 0, 1, 0, 0.5};
    stiffrk_set_consistency(e.model(), STIFFRK_START_CHECK);
    auto s = e.solve(y0, {});
    EXPECT_EQ(s.reports[0].status, STIFFRK_OK);
    EXPECT_EQ(s.reports[1].status, STIFFRK_INCONSISTENT);
    EXPECT_EQ(s.y[5], 0.5);

    stiffrk_set_consistency(e.model(), STIFFRK_START_CORRECT);
    s = e.solve(y0, {});
    EXPECT_EQ(s.status, STIFFRK_OK) << e.message();
    EXPECT_NEAR(s.values[5], 0, 1e-12);
    EXPECT_NEAR(s.y[3], 0.715827, 2e-6);

    stiffrk_set_consistency(e.model(), STIFFRK_START_TRUST);
    EXPECT_EQ(e.solve(y0, {}).values[5], 0.5);
}

TEST(LaneCheck, NameTheCauseOfEachFailure) {
    Ensemble e(2, 1, [](const BatchPoint& x) {
        x.out[0] = -x.y[0];
        x.out[1] = x.p[0] == 0 ? -x.y[1] : x.p[0] == 1 ? x.y[1] * x.y[1] : x.y[1] > 1.5 ? -1 : 1;
        return 0;
    });
    e.t_end = 2;
    const auto s = e.solve(Values(6, 1), {0, 1, 2});
    const std::array causes{STIFFRK_CAUSE_NONE, STIFFRK_CAUSE_BLOW_UP, STIFFRK_CAUSE_CHATTERING,
                            STIFFRK_CAUSE_NONE};
    for (int k = 0; k < 4; ++k) {
        int32_t culprit = 0;
        EXPECT_EQ(stiffrk_ensemble_cause(e, k, &culprit), causes[k]);
        EXPECT_EQ(culprit, causes[k] == STIFFRK_CAUSE_NONE ? -1 : 1);
    }
    EXPECT_LT(s.reports[2].counts[STIFFRK_COUNT_RHS], 40'000);
}

TEST(LaneCheck, PivotWithoutRegardToUnits) {
    using Kinetics = testproblems::PollutionKinetics;
    constexpr int n = Kinetics::size;
    const auto steps_with = [](const std::array<int, n>& powers) {
        Ensemble e(n, 0, [&](const BatchPoint& x) {
            std::array<double, n> y{}, f{};
            for (int i = 0; i < n; ++i) y[i] = std::ldexp(x.y[i], -powers[i]);
            testproblems::EnsembleCallbacks<Kinetics>::f(x.t, y.data(), f.data(),
                                                         const_cast<double*>(Kinetics::rates.data()));
            for (int i = 0; i < n; ++i) x.out[i] = std::ldexp(f[i], powers[i]);
            return 0;
        });
        Values y(n), atol(n);
        for (int i = 0; i < n; ++i)
            y[i] = std::ldexp(Kinetics::y0[i], powers[i]), atol[i] = std::ldexp(1e-10, powers[i]);
        stiffrk_set_tolerance_vectors(e.model(), Values(n, 1e-10).data(), atol.data());
        e.t_end = 60;
        const auto s = e.solve(y, {});
        EXPECT_EQ(s.status, STIFFRK_OK) << e.message();
        return static_cast<double>(s.reports[0].counts[STIFFRK_COUNT_STEPS]);
    };
    EXPECT_NEAR(
        steps_with({0, 40, -28, -42, 5, -23, -25, 12, -36, 43, 30, -41, 26, 13, 31, 27, -26, 1, -4, 25}),
        steps_with({}), 3);
}

}  // namespace
}  // namespace stiffrk::tests
