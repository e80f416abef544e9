// Runs of a model hold its switches within a step, and locate them.
#include <gmock/gmock.h>

#include <numbers>

#include "support/traced.hpp"

namespace stiffrk::tests {
namespace {

using std::numbers::pi;
using Shape = Expression (*)(const Expression& t, const Expression& y);

/// y' = f(t, y)
Traced scalar(Shape f) {
    return Traced(trace(1, 0, [&](auto t, auto* y, auto*, auto* dydt) { dydt[0] = f(t, y[0]); }));
}

TEST(Switches, NoPulseIsMissed) {
    const std::vector<std::pair<Shape, double>> pulses{
        {[](auto& t, auto&) -> Expression { return t > 777 && t < 777 + 0x1p-30; }, 0x1p-30},
        {[](auto& t, auto&) -> Expression { return abs(t - 777) < 1e-6; }, 2e-6},
        {[](auto& t, auto&) -> Expression { return (t - 777) * (t - 777) < 1e-12; }, 2e-6},
        {[](auto& t, auto&) -> Expression { return exp(-pow((t - 777) / 1e-5, 2)) > std::exp(-1); }, 2e-5},
        {[](auto& t, auto&) -> Expression { return max(0, 1 - abs(t - 777) / 1e-5); }, 1e-5},
        {[](auto& t, auto&) -> Expression { return fmod(t, 8) < 1e-6; }, 128e-6},
        {[](auto& t, auto&) -> Expression { return sin(2 * pi * t) > std::cos(1e-3); }, 1024e-3 / pi},
    };
    for (const char* const method : {"auto", "radau5", "rodas4", "gauss_2"})
        for (const auto& [pulse, area] : pulses) {
            const Traced s = scalar(pulse);
            stiffrk_set_method(s, method);
            stiffrk_set_tolerances(s, 1e-6, 1e-6 * area);
            EXPECT_NEAR(s.solve(1024, {0})[0] / area, 1, 1e-3) << method << ", area " << area;
        }
    const Traced unheld = scalar(pulses[0].first);
    stiffrk_set_switching(unheld, 0);
    EXPECT_EQ(unheld.solve(1024, {0})[0], 0);
}

TEST(Switches, ANarrowBandInYIsFound) {
    const Traced s(
        trace(2, 0, [](auto, auto* y, auto*, auto* f) { f[0] = 1, f[1] = 1e7 * (abs(y[0] - 5) < 1e-7); }));
    EXPECT_NEAR(s.solve(100, {0, 0})[1], 2, 1e-6);
}

TEST(Switches, StepsLandOnTheKnotsOfATableInEitherDirection) {
    const Model model(1, 0);
    Vector knots, values;
    for (int k = 0; k <= 100; ++k) knots.push_back(0.1 * k), values.push_back(k % 2);
    model.set(STIFFRK_OUTPUT_RHS, {model.interpolate(model.time(), knots, values)});
    model.finish();
    const Traced s(model);
    Vector y = s.solve(10, {0});
    EXPECT_NEAR(y[0], 5, 1e-12);
    EXPECT_LT(stiffrk_count(s, STIFFRK_COUNT_STEPS), 150);
    EXPECT_EQ(stiffrk_count(s, STIFFRK_COUNT_EVENTS), 0);
    ASSERT_EQ(stiffrk_solve(s, 10, 0, y.data()), STIFFRK_OK);
    EXPECT_NEAR(y[0], 0, 1e-12);
}

TEST(Switches, SlidingIsChattering) {
    const Traced s = scalar([](auto&, auto& y) { return select(y > 0, -1, 2); });
    double y = 1;
    int32_t culprit = -1;
    EXPECT_EQ(stiffrk_solve(s, 0, 10, &y), STIFFRK_STEP_TOO_SMALL);
    EXPECT_EQ(stiffrk_cause(s, &culprit), STIFFRK_CAUSE_CHATTERING);
    EXPECT_EQ(culprit, 0);
    EXPECT_NEAR(y, 0, 1e-9);
    EXPECT_LT(stiffrk_count(s, STIFFRK_COUNT_STEPS), 100);
}

TEST(Switches, ASolutionMayLieOnAKinkOrSlideOnABound) {
    const Traced kink(trace(2, 0, [](auto t, auto* y, auto*, auto* f) {
        const Expression flow = select(y[0] > y[1], 1e6, 3e6) * (y[0] - y[1]);
        f[0] = cos(t) - flow, f[1] = cos(t + 1e-14) + flow;
    }));
    EXPECT_NEAR(kink.solve(10, {1, 0})[0], 0.5 + std::sin(10), 1e-5);
    EXPECT_LT(stiffrk_count(kink, STIFFRK_COUNT_STEPS), 1000);

    const Traced tank(
        trace(2, 0, [](auto, auto* y, auto*, auto* f) { f[1] = 3 * (y[0] > 0), f[0] = 1 - f[1]; }));
    const int32_t first = 0;
    stiffrk_set_nonnegative(tank, 1, &first);
    EXPECT_THAT(tank.solve(10, {1, 0}), testing::Pointwise(testing::DoubleNear(1e-4), Vector{0, 11}));
}

TEST(Switches, SensitivitiesCrossALevelALagAndADuration) {
    Traced s(trace(2, 3,
                   [](auto t, auto* y, auto* p, auto* f) {
                       f[0] = (t > p[0] && t < p[0] + p[1]) - y[0] / 2;
                       f[1] = select(y[1] < p[2], 2, 0.5);
                   }),
             {1, 0.25, 3});
    stiffrk_set_sensitivities(s, 3, nullptr, 1);
    const Vector y = s.solve(4, {0, 0});
    Vector found(6);
    stiffrk_get_sensitivities(s, 1, nullptr, found.data());
    EXPECT_THAT(found, testing::Pointwise(testing::DoubleNear(1e-7),
                                          Vector{y[0] / 2, 0, std::exp(-2.75 / 2), 0, 0, 0.75}));
}

TEST(Switches, AnAlgebraicJumpAtOneIsAnEvent) {
    const Model model(2, 0);
    const auto y = model.states();
    model.set(STIFFRK_OUTPUT_RHS, {y[1], select(y[0] > 1, 3, 1) - y[1]});
    model.set(STIFFRK_OUTPUT_MASS, {model.slopes()[0], 0});
    model.set(STIFFRK_OUTPUT_EVENTS, {y[1] - 2});
    model.finish();
    const Traced s(model);
    EXPECT_NEAR(s.solve(2, {0, 1})[0], 4, 1e-8);
    EXPECT_EQ(stiffrk_count(s, STIFFRK_COUNT_EVENTS), 1);
}

TEST(Switches, AHandlerMayBringAModelWithMore) {
    static const Model later =
        trace(1, 0, [](auto t, auto*, auto*, auto* f) { f[0] = 1e6 * (t > 5 && t < 5 + 1e-6); });
    Traced s = scalar([](auto&, auto&) { return Expression(1); });
    const double stop = 2;
    stiffrk_set_stop_times(s, 1, &stop);
    stiffrk_set_handler(s, [](int32_t, double, double*, void* self) {
        return -stiffrk_replace_model(*static_cast<Traced*>(self), later.get());
    });
    EXPECT_NEAR(s.solve(100, {0})[0], 3, 1e-6);
    EXPECT_EQ(stiffrk_replace_model(s, later.get()), STIFFRK_BAD_CALL);
}

TEST(TracedRuns, TakeNoDifferencesAndChooseTheirLayout) {
    constexpr int kSize = 400;
    const Model ring = trace(kSize, 0, [](auto, auto* y, auto*, auto* f) {
        for (int i = 0; i < kSize; ++i) f[i] = 1e3 * (y[(i + 1) % kSize] - y[i]) - y[i] * y[i];
    });
    for (const char* const method : {"auto", "rodas4", "radau5", "sdirk4"}) {
        const Traced s(ring);
        stiffrk_set_method(s, method);
        EXPECT_NEAR(s.solve(1, Vector(kSize, 1))[7], 0.5, 1e-5);
        EXPECT_EQ(stiffrk_count(s, STIFFRK_COUNT_EXTRA_RHS), 0) << method;
    }
    const Traced s(ring);
    Vector y(kSize, 1);
    stiffrk_set_band_jacobian(s, 1, 1, nullptr);
    EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_BAD_OPTION);
    EXPECT_THAT(stiffrk_message(s), testing::HasSubstr("has the entry (399, 0)"));
}

TEST(TracedRuns, MembersRunInTheLanes) {
    const Model model = trace(1, 1, [](auto, auto* y, auto* p, auto* f) { f[0] = -p[0] * exp(y[0]); });
    stiffrk_ensemble* const e = stiffrk_ensemble_create_from_model(model.get(), 1);
    Vector y(20), parameters;
    for (int k = 0; k < 20; ++k) parameters.insert(parameters.end(), {NAN, 1.0 + k});
    std::vector<stiffrk_report> reports(20);
    EXPECT_EQ(stiffrk_ensemble_solve(e, 0, 1, 20, y.data(), parameters.data(), reports.data()), STIFFRK_OK);
    stiffrk_ensemble_destroy(e);
    for (int k = 0; k < 20; ++k) {
        EXPECT_NEAR(y[k], -std::log(2 + k), 1e-5);
        // A lane takes J in every attempt, and has no use for differences.
        EXPECT_EQ(reports[k].counts[STIFFRK_COUNT_SOLVES], 9 * reports[k].counts[STIFFRK_COUNT_JACOBIANS]);
        EXPECT_EQ(reports[k].counts[STIFFRK_COUNT_EXTRA_RHS], 0);
    }
}

}  // namespace
}  // namespace stiffrk::tests
