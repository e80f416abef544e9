// Adjoints, steady states and members with their own times, through the C API.
#include <gmock/gmock.h>

#include "support/heap.hpp"
#include "support/traced.hpp"

namespace stiffrk::tests {
namespace {

using testing::HasSubstr;

Model oscillator() {
    return trace(2, 1, [](auto, auto* y, auto* p, auto* f) { f[0] = p[0] * y[1], f[1] = -p[0] * y[0]; });
}

TEST(Adjoint, StaysWithinItsBytes) {
    constexpr double kEnd = 3000;
    constexpr int64_t kBytes = 100'000;
    for (const int64_t bytes : {kBytes, 1000 * kBytes}) {
        const Traced s(oscillator(), {1});
        stiffrk_set_tolerances(s, 1e-9, 1e-9);
        stiffrk_set_max_step(s, 0.2);
        stiffrk_set_adjoint(s, bytes);
        const Vector weights{1, 0};
        double by_p = 0;
        s.solve(100, {0, 1});  // the code and the work vectors are not the tape's
        ASSERT_EQ(stiffrk_pullback(s, 1, weights.data(), weights.data(), &by_p, nullptr), STIFFRK_OK);
        const HeapWatch heap;
        s.solve(kEnd, {0, 1});
        ASSERT_EQ(stiffrk_pullback(s, 1, &kEnd, weights.data(), &by_p, nullptr), STIFFRK_OK)
            << stiffrk_message(s);
        EXPECT_NEAR(by_p, kEnd * std::cos(kEnd), 1e-3);
        EXPECT_EQ(heap.peak_bytes < 2 * kBytes, bytes == kBytes) << heap.peak_bytes;
    }
}

TEST(Adjoint, MistakesAreNamed) {
    Traced s(oscillator(), {1});
    const Vector times{0.5, 0.25}, weights{1, 0, 0, NAN};
    const auto pull = [&](int64_t count, const double* w) {
        EXPECT_NE(stiffrk_pullback(s, count, times.data(), w, nullptr, nullptr), STIFFRK_OK);
        return std::string(stiffrk_message(s));
    };
    s.solve(1, {0, 1});
    EXPECT_THAT(pull(1, weights.data()), HasSubstr("see stiffrk_set_adjoint"));
    stiffrk_set_adjoint(s, 1 << 20);
    ASSERT_EQ(stiffrk_start(s, 0, 1, weights.data()), STIFFRK_OK);
    EXPECT_THAT(pull(1, weights.data()), HasSubstr("must follow the end of its run"));
    s.solve(1, {0, 1});
    EXPECT_THAT(pull(2, weights.data()), HasSubstr("times[1] is 0.25"));
    EXPECT_THAT(pull(1, &weights[2]), HasSubstr("weights[1] is nan"));
    s.parameters[0] = 2;
    EXPECT_THAT(pull(1, weights.data()), HasSubstr("parameter 0 is 2 but must be 1"));
}

TEST(Adjoint, AStepIsHalvedWhereTheJacobianJumps) {
    const Traced s(trace(1, 1, [](auto, auto* y, auto* p, auto* f) { f[0] = p[0] - 1e3 * max(y[0] - 1, 0); }),
                   {2});
    stiffrk_set_adjoint(s, 1 << 20);
    const double end = 3, weight = 1;
    double by_p = 0, by_start = 1;
    s.solve(end, {0});
    ASSERT_EQ(stiffrk_pullback(s, 1, &end, &weight, &by_p, &by_start), STIFFRK_OK);
    EXPECT_NEAR(by_p, 1e-3, 1e-8);
    EXPECT_NEAR(by_start, 0, 1e-8);
}

TEST(SteadyState, AFailureLeavesTheLastState) {
    Solver s(1, [](double, const double* y, double* f) { return f[0] = y[0] * (1 - y[0] * y[0]), 0; });
    double y = 1e-3;
    ASSERT_EQ(stiffrk_steady_state(s, 0, &y, nullptr), STIFFRK_OK);
    EXPECT_NEAR(y, 1, 1e-8);
    EXPECT_EQ(stiffrk_steady_state(s, 0, &y, &y), STIFFRK_BAD_OPTION);
    y = 0;
    EXPECT_EQ(stiffrk_steady_state(s, 0, &y, nullptr), STIFFRK_NOT_STEADY);
    EXPECT_EQ(stiffrk_cause(s, nullptr), STIFFRK_CAUSE_UNSTABLE);
    EXPECT_EQ(y, 0);
    EXPECT_EQ(stiffrk_running(s), 0);
}

using Ensemble = std::unique_ptr<stiffrk_ensemble, void (*)(stiffrk_ensemble*)>;

/// The lanes skip the steps in which g is far from zero, but here it comes within a hair of its level.
TEST(OwnTimes, TheLanesLoseNoEvent) {
    const Model model(2, 1);
    const std::vector<Expression> y = model.states();
    model.set(STIFFRK_OUTPUT_RHS, {y[1], -y[0]});
    model.set(STIFFRK_OUTPUT_EVENTS, {y[0] - model.parameters()[0]});
    model.finish();
    const Ensemble e(stiffrk_ensemble_create_from_model(model.get(), 0), stiffrk_ensemble_destroy);
    stiffrk_set_tolerances(stiffrk_ensemble_model(e.get()), 1e-8, 1e-10);
    const Vector levels{0.5, 1 - 1e-3, 1 - 1e-5, 1 + 1e-5}, ends{63, 63, 32, 63};
    Vector states{0, 1, 0, 1, 0, 1, 0, 1};
    std::vector<stiffrk_report> reports(4);
    stiffrk_ensemble_set_own(e.get(), STIFFRK_OWN_END, 4, 1, ends.data());
    ASSERT_EQ(stiffrk_ensemble_solve(e.get(), 0, 63, 4, states.data(), levels.data(), reports.data()),
              STIFFRK_OK);
    for (int k = 0; k < 4; ++k) {
        const int64_t* const counts = reports[k].counts;
        EXPECT_EQ(counts[STIFFRK_COUNT_EVENTS], (std::array{20, 20, 10, 0}[k]));
        EXPECT_EQ(counts[STIFFRK_COUNT_JACOBIANS], counts[STIFFRK_COUNT_STEPS]);  // as only in the lanes
    }
    EXPECT_EQ(stiffrk_ensemble_get_events(e.get(), 0, 1, nullptr, nullptr, nullptr), STIFFRK_BAD_OPTION);
}

TEST(OwnTimes, MistakesNameTheMember) {
    const Ensemble e(stiffrk_ensemble_create_from_model(oscillator().get(), 0), stiffrk_ensemble_destroy);
    const auto refusal = [&](int32_t what, int64_t count, const Vector& values) {
        Vector y(4), p(2);
        stiffrk_ensemble_set_own(e.get(), what, count, std::ssize(values) / count, values.data());
        EXPECT_EQ(stiffrk_ensemble_solve(e.get(), 0, 1, 2, y.data(), p.data(), nullptr), STIFFRK_BAD_OPTION);
        const std::string message = stiffrk_ensemble_message(e.get());
        stiffrk_ensemble_set_own(e.get(), what, 0, 0, nullptr);
        return message;
    };
    EXPECT_THAT(refusal(STIFFRK_OWN_END, 2, {1, -1}),
                HasSubstr("the end of member 1 (counting from 0) is -1"));
    EXPECT_THAT(refusal(STIFFRK_OWN_START, 2, {NAN, 0}), HasSubstr("the start of member 0"));
    EXPECT_THAT(refusal(STIFFRK_OWN_STOP_TIMES, 2, {0, 1, 1, 0}), HasSubstr("member 1 has 0 in place 1"));
    EXPECT_THAT(refusal(STIFFRK_OWN_END, 3, {1, 1, 1}), HasSubstr("3 members have"));
}

TEST(Handler, OnlyItMayReadTheEvent) {
    const Model model(1, 0);
    model.set(STIFFRK_OUTPUT_RHS, {model.event()});
    EXPECT_EQ(stiffrk_model_finish(model.get()), STIFFRK_BAD_OPTION);
}

}  // namespace
}  // namespace stiffrk::tests
