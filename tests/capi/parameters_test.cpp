// Scales and selections of parameters, and the sensitivities of events and of the last state.
#include <gmock/gmock.h>

#include <cmath>

#include "support/api.hpp"
#include "support/ensemble.hpp"
#include "support/heap.hpp"

namespace stiffrk::tests {
namespace {

using testing::HasSubstr;
using Integers = std::vector<int32_t>;

auto near(const Vector& wanted) { return testing::Pointwise(testing::DoubleNear(1e-5), wanted); }

/// The derivatives of the solution of y' = -p0 y + p1, y(0) = 1, at p = (2, 0).
double by_rate(double t) { return -t * std::exp(-2 * t); }
double by_inflow(double t) { return (1 - std::exp(-2 * t)) / 2; }

struct Tank : Solver {
    Tank() : Solver(1, plain([this](double, auto state, auto dydt) { dydt[0] = p[1] - p[0] * state[0]; })) {}
    void vary(int32_t count) {
        columns = count;
        stiffrk_set_parameters(*this, 2, p.data(), nullptr);
        stiffrk_set_sensitivities(*this, columns, nullptr, 1);
    }
    stiffrk_status solve() const {
        double state = 1;
        return stiffrk_solve(*this, 0, 1, &state);
    }
    Vector last_sensitivities() const {
        Vector values(columns, NAN);
        EXPECT_EQ(solve(), STIFFRK_OK) << message();
        EXPECT_EQ(stiffrk_get_sensitivities(*this, 1, nullptr, values.data()), STIFFRK_OK);
        return values;
    }
    Vector p{2, 0};
    int32_t columns = 0;
};

#define FAILS(call, status, words) \
    EXPECT_EQ(call, status);       \
    EXPECT_THAT(s.message(), HasSubstr(words))

TEST(Parameters, ASelectionOrdersTheColumns) {
    Tank s;
    ASSERT_EQ(stiffrk_select_parameters(s, 2, Integers{1, 0}.data()), STIFFRK_OK);
    s.vary(2);
    EXPECT_THAT(s.last_sensitivities(), near({by_inflow(1), by_rate(1)}));
    ASSERT_EQ(stiffrk_select_parameters(s, 0, nullptr), STIFFRK_OK);
    EXPECT_THAT(s.last_sensitivities(), near({by_rate(1), by_inflow(1)}));
    ASSERT_EQ(stiffrk_select_parameters(s, 2, Integers{1, 1}.data()), STIFFRK_OK);
    EXPECT_THAT(s.last_sensitivities(), near({by_inflow(1), by_inflow(1)}));
    s.vary(1);
    EXPECT_THAT(s.last_sensitivities(), near({by_inflow(1)}));
}

TEST(Parameters, ColumnsBeyondTheSelectionFollowTheirInitialValues) {
    Tank s;
    s.vary(2);
    stiffrk_set_sensitivities(s, 2, Vector{0, 1}.data(), 1);
    const int32_t inflow = 1;
    ASSERT_EQ(stiffrk_select_parameters(s, 1, &inflow), STIFFRK_OK);
    s.f = [&, f = s.f](double t, const double* y, double* dydt) { return s.p[0] == 2 ? f(t, y, dydt) : -1; };
    EXPECT_THAT(s.last_sensitivities(), near({by_inflow(1), std::exp(-2)}));
    ASSERT_EQ(stiffrk_select_parameters(s, 0, &inflow), STIFFRK_OK);
    EXPECT_THAT(s.last_sensitivities(), near({0, std::exp(-2)}));
}

TEST(Parameters, AScaleBoundsTheDifferences) {
    Tank s;
    s.vary(2);
    double widest = 0;
    s.f = plain([&](double, auto y, auto dydt) {
        widest = std::max(widest, std::abs(s.p[1]));
        dydt[0] = 1e9 * s.p[1] - s.p[0] * y[0];
    });
    ASSERT_EQ(stiffrk_set_parameter_scales(s, Vector{0, 1e-9}.data()), STIFFRK_OK);
    const Vector values = s.last_sensitivities();
    EXPECT_THAT((Vector{values[0], 1e-9 * values[1]}), near({by_rate(1), by_inflow(1)}));
    EXPECT_GT(widest, 0);
    EXPECT_LE(widest, 1e-9);
    EXPECT_EQ(s.p, (Vector{2, 0}));
}

TEST(Parameters, ScalesGoWithTheParametersAndNullTakesThemAway) {
    Tank s;
    s.vary(1);
    stiffrk_select_parameters(s, 1, Integers{1}.data());
    const Vector unscaled = s.last_sensitivities();
    stiffrk_set_parameter_scales(s, Vector{1e-3, 0}.data());
    EXPECT_EQ(s.last_sensitivities(), unscaled);
    stiffrk_set_parameter_scales(s, Vector{0, 1e-3}.data());
    EXPECT_NE(s.last_sensitivities(), unscaled);
    ASSERT_EQ(stiffrk_set_parameter_scales(s, nullptr), STIFFRK_OK);
    EXPECT_EQ(s.last_sensitivities(), unscaled);
}

TEST(Parameters, BadSettingsAreNamed) {
    Tank s;
    const Vector ones{1, 1};
    EXPECT_EQ(stiffrk_set_parameter_scales(nullptr, ones.data()), STIFFRK_BAD_OPTION);
    EXPECT_EQ(stiffrk_select_parameters(nullptr, 0, nullptr), STIFFRK_BAD_OPTION);
    FAILS(stiffrk_set_parameter_scales(s, ones.data()), STIFFRK_BAD_CALL,
          "must follow stiffrk_set_parameters");
    EXPECT_EQ(stiffrk_set_parameter_scales(s, nullptr), STIFFRK_OK);
    s.vary(2);
    FAILS(stiffrk_set_parameter_scales(s, Vector{1, -1}.data()), STIFFRK_BAD_OPTION,
          "scales[1] is -1 but must be finite and not negative");
    FAILS(stiffrk_set_parameter_scales(s, Vector{NAN, 1}.data()), STIFFRK_BAD_OPTION, "scales[0] is nan");
    FAILS(stiffrk_set_parameter_scales(s, Vector{INFINITY, 1}.data()), STIFFRK_BAD_OPTION,
          "scales[0] is inf");
    FAILS(stiffrk_select_parameters(s, -1, nullptr), STIFFRK_BAD_OPTION, "count is -1");
    FAILS(stiffrk_select_parameters(s, 1, nullptr), STIFFRK_BAD_OPTION, "which must not be NULL");
    FAILS(stiffrk_select_parameters(s, 2, Integers{1, -1}.data()), STIFFRK_BAD_OPTION,
          "which[1] is -1 but must be at least 0");
    EXPECT_THAT(s.last_sensitivities(), near({by_rate(1), by_inflow(1)}));

    ASSERT_EQ(stiffrk_select_parameters(s, 1, Integers{2}.data()), STIFFRK_OK);
    FAILS(s.solve(), STIFFRK_BAD_OPTION, "parameter 2 is selected, but must be below their count, 2");
    stiffrk_select_parameters(s, 0, nullptr);
    stiffrk_set_parameter_scales(s, ones.data());
    stiffrk_set_parameters(s, 1, s.p.data(), nullptr);
    FAILS(s.solve(), STIFFRK_BAD_OPTION, "there are 2 scales, but must be one for each of the 1 parameters");
}

TEST(Parameters, TheLastStateComesAfterAHandlerAtTheEnd) {
    Tank s;
    s.vary(2);
    const double end = 1;
    stiffrk_set_stop_times(s, 1, &end);
    stiffrk_set_stop_at_ends(s, 1);
    s.set_handler([&](int32_t, double, double* y) { return y[0] += 3 * s.p[0], 0; });
    EXPECT_THAT(s.last_sensitivities(), near({by_rate(1) + 3, by_inflow(1)}));
    Vector before(2);
    ASSERT_EQ(stiffrk_get_sensitivities(s, 1, &end, before.data()), STIFFRK_OK);
    EXPECT_THAT(before, near({by_rate(1), by_inflow(1)}));
}

TEST(Parameters, TheLastStateMayBeThatOfATerminalEvent) {
    Tank s;
    s.vary(2);
    s.set_events(1, plain([](double, auto y, auto g) { g[0] = y[0] - 0.5; }), nullptr, Integers{1}.data());
    const double t = std::log(2) / 2;
    EXPECT_THAT(s.last_sensitivities(), near({by_rate(t), by_inflow(t)}));
}

void add_events(Tank& s) {
    s.set_events(2, plain([](double t, auto y, auto g) { g[0] = y[0] - 0.5, g[1] = t - 0.75; }));
    stiffrk_set_history(s, STIFFRK_KEEP_EVENTS);
}

TEST(Parameters, EventsHaveTheDerivativesOfTheirTimesAndStates) {
    Tank s;
    s.vary(2);
    add_events(s);
    ASSERT_EQ(s.solve(), STIFFRK_OK);
    Vector dt(4), dy(4), one(2);
    ASSERT_EQ(stiffrk_get_event_sensitivities(s, 0, 2, dt.data(), dy.data()), STIFFRK_OK);
    EXPECT_THAT(dt, near({-std::log(2) / 4, 0.25, 0, 0}));
    EXPECT_THAT(dy, near({0, 0, by_rate(0.75), by_inflow(0.75)}));
    ASSERT_EQ(stiffrk_get_event_sensitivities(s, 1, 1, nullptr, one.data()), STIFFRK_OK);
    EXPECT_EQ(one, (Vector{dy[2], dy[3]}));
    ASSERT_EQ(stiffrk_get_event_sensitivities(s, 0, 1, one.data(), nullptr), STIFFRK_OK);
    EXPECT_EQ(one, (Vector{dt[0], dt[1]}));
    EXPECT_EQ(stiffrk_get_event_sensitivities(s, 2, 0, nullptr, nullptr), STIFFRK_OK);

    // The results of a run keep their shape when the settings change.
    s.vary(1);
    Vector again(4);
    ASSERT_EQ(stiffrk_get_event_sensitivities(s, 0, 2, again.data(), nullptr), STIFFRK_OK);
    EXPECT_EQ(again, dt);
}

TEST(Parameters, BadReadsAreNamed) {
    Tank s;
    Vector room(8);
    double* const out = room.data();
    EXPECT_EQ(stiffrk_get_sensitivities(nullptr, 1, nullptr, out), STIFFRK_BAD_OPTION);
    EXPECT_EQ(stiffrk_get_event_sensitivities(nullptr, 0, 0, out, out), STIFFRK_BAD_OPTION);
    FAILS(stiffrk_get_sensitivities(s, 1, nullptr, out), STIFFRK_BAD_CALL, "no run");
    FAILS(stiffrk_get_event_sensitivities(s, 0, 0, out, out), STIFFRK_BAD_CALL, "no run");
    add_events(s);
    ASSERT_EQ(s.solve(), STIFFRK_OK);
    FAILS(stiffrk_get_sensitivities(s, 1, nullptr, out), STIFFRK_BAD_CALL, "no sensitivities");
    FAILS(stiffrk_get_event_sensitivities(s, 0, 1, out, out), STIFFRK_BAD_CALL, "no sensitivities");
    s.vary(2);
    ASSERT_EQ(s.solve(), STIFFRK_OK);
    FAILS(stiffrk_get_sensitivities(s, 2, nullptr, out), STIFFRK_BAD_OPTION, "times must not be NULL");
    FAILS(stiffrk_get_event_sensitivities(s, -1, 1, out, out), STIFFRK_BAD_OPTION, "first is -1");
    FAILS(stiffrk_get_event_sensitivities(s, 1, 2, out, out), STIFFRK_BAD_OPTION,
          "count is 2 but must be from 0 to 1");
    stiffrk_set_history(s, 0);
    ASSERT_EQ(s.solve(), STIFFRK_OK);
    FAILS(stiffrk_get_event_sensitivities(s, 0, 1, out, out), STIFFRK_BAD_OPTION, "stiffrk_set_history");
}

TEST(Parameters, AHandlerMayReadButNotSet) {
    Tank s;
    s.vary(2);
    add_events(s);
    Vector dt(2, NAN);
    s.set_handler([&](int32_t event, double, double*) {
        EXPECT_EQ(stiffrk_set_parameter_scales(s, nullptr), STIFFRK_BAD_CALL);
        EXPECT_EQ(stiffrk_select_parameters(s, 0, nullptr), STIFFRK_BAD_CALL);
        return event == 0 ? -stiffrk_get_event_sensitivities(s, 0, 1, dt.data(), nullptr) : 0;
    });
    EXPECT_THAT(s.last_sensitivities(), near({by_rate(1), by_inflow(1)}));
    EXPECT_THAT(dt, near({-std::log(2) / 4, 0.25}));
}

TEST(Parameters, TheModelOfAnEnsembleTakesScalesAndASelection) {
    const Ensemble e(1, 2, [](double, const double* y, double* f, void* user) {
        const auto* p = static_cast<const double*>(user);
        f[0] = p[1] - p[0] * y[0];
        return p[1] > 0.01 ? -1 : 0;
    });
    ASSERT_EQ(stiffrk_set_parameter_scales(e.model(), Vector{0, 0.01}.data()), STIFFRK_OK);
    ASSERT_EQ(stiffrk_select_parameters(e.model(), 1, Integers{1}.data()), STIFFRK_OK);
    ASSERT_EQ(stiffrk_set_sensitivities(e.model(), 1, nullptr, 1), STIFFRK_OK);
    Vector y{1, 1}, p{2, 0, 1, 0}, values(2), columns(2);
    const double end = 1;
    const auto solve = [&] {
        return stiffrk_ensemble_solve_sensitivities(e, 0, end, 2, y.data(), p.data(), nullptr, 1, &end,
                                                    values.data(), columns.data());
    };
    ASSERT_EQ(solve(), STIFFRK_OK) << e.message();
    EXPECT_THAT(columns,
                testing::Pointwise(testing::DoubleNear(1e-4), Vector{by_inflow(1), 1 - std::exp(-1)}));
    EXPECT_EQ(p, (Vector{2, 0, 1, 0}));
    EXPECT_EQ(stiffrk_ensemble_solve(e, 0, end, 2, y.data(), p.data(), nullptr), STIFFRK_OK);
    stiffrk_select_parameters(e.model(), 1, Integers{2}.data());
    EXPECT_EQ(solve(), STIFFRK_BAD_OPTION);
    EXPECT_THAT(e.message(), HasSubstr("parameter 2 is selected"));
}

TEST(Parameters, StepsWithEventsAndAHandlerAllocateNothingWithoutAHistory) {
    for (const char* method : {"auto", "radau5", "radau"}) {
        SCOPED_TRACE(method);
        Tank s;
        s.vary(2);
        stiffrk_set_method(s, method);
        s.set_events(1, plain([](double, auto y, auto g) { g[0] = y[0] - 0.5; }));
        s.set_handler([&](int32_t, double, double* y) { return y[0] += 0.25 * s.p[0], 0; });
        stiffrk_set_stop_times(s, 3, Vector{0, 50, 100}.data());
        stiffrk_set_stop_at_ends(s, 1);
        const double y = 1;
        ASSERT_EQ(stiffrk_start(s, 0, 100, &y), STIFFRK_OK);
        const HeapWatch watch;
        const stiffrk_status status = stiffrk_step(s, INT64_MAX);
        const int64_t allocations = watch.allocations;
        EXPECT_EQ(status, STIFFRK_OK) << s.message();
        EXPECT_EQ(allocations, 0);
        EXPECT_GT(s.count(STIFFRK_COUNT_EVENTS), 250);
    }
}

}  // namespace
}  // namespace stiffrk::tests
