// Stop times at the ends of a run and beside events, the current stop, and the request to stop an ensemble.
#include <gmock/gmock.h>

#include <cmath>

#include "support/api.hpp"
#include "support/ensemble.hpp"

namespace stiffrk::tests {
namespace {

using testing::AllOf;
using testing::DoubleNear;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Pointwise;
using testing::StartsWith;

/// y' = 0, and each stop time adds 1.
struct Dosing : Solver {
    explicit Dosing(const Vector& times) : Solver(1, plain([](double, auto, auto dydt) { dydt[0] = 0; })) {
        stiffrk_set_stop_times(*this, std::ssize(times), times.data());
        set_handler([this](int32_t event, double, double* state) {
            stops.push_back(stiffrk_current_stop(*this));
            if (event == STIFFRK_NO_EVENT) ++state[0];
            return 0;
        });
    }
    double solve(double t0, double t_end) {
        stops.clear();
        double state = 0;
        EXPECT_EQ(stiffrk_solve(*this, t0, t_end, &state), STIFFRK_OK) << message();
        return state;
    }
    std::vector<int64_t> stops;
};

constexpr double kZero = 0;

TEST(StopAtEnds, ByDefaultTheyAreIgnoredWithANote) {
    Dosing s({0, 1, 2});
    EXPECT_EQ(s.solve(0, 2), 1);
    EXPECT_THAT(s.message(), AllOf(StartsWith("note: the stop time 0 is an end"),
                                   HasSubstr("\nnote: the stop time 2 is an end")));
    EXPECT_EQ(s.solve(-1, 3), 3);
    EXPECT_EQ(s.message(), "");
    ASSERT_EQ(stiffrk_set_stop_at_ends(s, 0), STIFFRK_OK);
    EXPECT_EQ(s.solve(0, 2), 1);
    EXPECT_EQ(s.message(), "");
}

TEST(StopAtEnds, WithoutAHandlerThereIsNothingToNote) {
    Dosing s({0, 2});
    stiffrk_set_handler(s, nullptr);
    EXPECT_EQ(s.solve(0, 2), 0);
    EXPECT_EQ(s.message(), "");
}

TEST(StopAtEnds, EachReachesTheHandlerOnce) {
    for (const char* method : {"auto", "radau5", "radau", "sdirk4", "rodas4"}) {
        SCOPED_TRACE(method);
        Dosing s({2, 9, 0, 1, 0});
        ASSERT_EQ(stiffrk_set_stop_at_ends(s, 1), STIFFRK_OK);
        ASSERT_EQ(stiffrk_set_method(s, method), STIFFRK_OK);
        EXPECT_EQ(s.solve(0, 2), 3);
        EXPECT_THAT(s.stops, ElementsAre(2, 3, 0));
        EXPECT_EQ(s.solve(2, 0), 3);
        EXPECT_THAT(s.stops, ElementsAre(0, 3, 2));
        EXPECT_EQ(s.solve(1, 1), 1);
        EXPECT_EQ(s.message(), "");
    }
}

TEST(StopAtEnds, BadCalls) {
    Dosing s({0});
    EXPECT_EQ(stiffrk_set_stop_at_ends(nullptr, 1), STIFFRK_BAD_OPTION);
    EXPECT_EQ(stiffrk_set_stop_at_ends(s, 2), STIFFRK_BAD_OPTION);
    EXPECT_EQ(s.message(), "stops is 2 but must be from 0 to 1");
    EXPECT_EQ(s.solve(0, 1), 0);
    stiffrk_set_stop_at_ends(s, 1);
    s.set_handler([&](int32_t, double, double*) {
        EXPECT_EQ(stiffrk_set_stop_at_ends(s, 0), STIFFRK_BAD_CALL);
        return -1;
    });
    double y = 0;
    EXPECT_EQ(stiffrk_solve(s, 0, 1, &y), STIFFRK_STOPPED);
    EXPECT_EQ(s.t(), 0);
    EXPECT_EQ(stiffrk_current_stop(s), -1);
}

TEST(StopAtEnds, TheCallAtT0ComesWithTheFirstStep) {
    Dosing s({0});
    stiffrk_set_stop_at_ends(s, 1);
    ASSERT_EQ(stiffrk_start(s, 0, 1, &kZero), STIFFRK_OK);
    EXPECT_THAT(s.stops, IsEmpty());
    ASSERT_EQ(stiffrk_step(s, 1), STIFFRK_OK);
    EXPECT_GT(s.t(), 0);
    EXPECT_THAT(s.y(), ElementsAre(1));
    while (stiffrk_running(s) != 0) ASSERT_EQ(stiffrk_step(s, 1), STIFFRK_OK);
    EXPECT_THAT(s.stops, ElementsAre(0));
}

TEST(StopAtEnds, TheOutputAtT0IsTheStateBeforeTheCall) {
    Dosing s({0});
    stiffrk_set_stop_at_ends(s, 1);
    const Vector times{0, 1e-12, 1};
    Vector values(3, NAN);
    ASSERT_EQ(stiffrk_start(s, 0, 1, &kZero), STIFFRK_OK);
    ASSERT_EQ(stiffrk_advance(s, 1, times.data(), values.data()), STIFFRK_OK);
    EXPECT_THAT(s.stops, IsEmpty());
    ASSERT_EQ(stiffrk_advance(s, 2, &times[1], &values[1]), STIFFRK_OK);
    EXPECT_THAT(values, ElementsAre(0, 1, 1));

    ASSERT_EQ(stiffrk_start(s, 0, 1, &kZero), STIFFRK_OK);
    ASSERT_EQ(stiffrk_step(s, 1), STIFFRK_OK);
    ASSERT_EQ(stiffrk_advance(s, 3, times.data(), values.data()), STIFFRK_OK);
    EXPECT_THAT(values, ElementsAre(0, 1, 1));
}

TEST(StopAtEnds, ARestartRepeatsNoCallAndKeepsTheOneAtTheEnd) {
    Dosing s({0, 1});
    stiffrk_set_stop_at_ends(s, 1);
    ASSERT_EQ(stiffrk_start(s, 0, 1, &kZero), STIFFRK_OK);
    ASSERT_EQ(stiffrk_step(s, 1), STIFFRK_OK);
    const double ten = 10;
    ASSERT_EQ(stiffrk_restart(s, 0, &ten), STIFFRK_OK);
    ASSERT_EQ(stiffrk_step(s, INT64_MAX), STIFFRK_OK);
    EXPECT_THAT(s.stops, ElementsAre(0, 1));
    EXPECT_THAT(s.y(), ElementsAre(11));
}

TEST(StopAtEnds, ARestartBeforeTheFirstStepKeepsTheCallAtT0) {
    Dosing s({0});
    stiffrk_set_stop_at_ends(s, 1);
    ASSERT_EQ(stiffrk_start(s, 0, 1, &kZero), STIFFRK_OK);
    ASSERT_EQ(stiffrk_set_tolerances(s, 1e-4, 1e-4), STIFFRK_OK);
    ASSERT_EQ(stiffrk_restart(s, 0, &kZero), STIFFRK_OK);
    ASSERT_EQ(stiffrk_step(s, INT64_MAX), STIFFRK_OK);
    EXPECT_THAT(s.y(), ElementsAre(1));
}

TEST(StopAtEnds, ThePointOfARestartIsNoEnd) {
    for (const double t0 : {-1.0, 0.0}) {
        Dosing s({0, 1});
        ASSERT_EQ(stiffrk_start(s, t0, 2, &kZero), STIFFRK_OK);
        const std::string notes = s.message();
        EXPECT_EQ(notes.empty(), t0 != 0);
        while (s.t() < 1) ASSERT_EQ(stiffrk_step(s, 1), STIFFRK_OK);
        ASSERT_EQ(stiffrk_restart(s, 1, &kZero), STIFFRK_OK);
        EXPECT_EQ(s.message(), notes);
    }
}

TEST(StopAtEnds, EveryMemberOfAnEnsembleGetsBothCalls) {
    Ensemble e(1, 1, [](double, const double*, double* f, void*) { return f[0] = 0, 0; });
    e.t0 = 0;
    e.t_end = 1;
    e.times = {0, 0.5};
    stiffrk_set_stop_times(e.model(), 2, Vector{0, 1}.data());
    stiffrk_set_handler(e.model(), [](int32_t, double, double* y, void* dose) {
        y[0] += *static_cast<double*>(dose);
        return 0;
    });
    EXPECT_THAT(e.solve({0, 0}, {1, 10}).y, ElementsAre(0, 0));
    EXPECT_THAT(e.message(), StartsWith("note: the stop time 0 is an end"));
    ASSERT_EQ(stiffrk_set_stop_at_ends(e.model(), 1), STIFFRK_OK);
    const auto solution = e.solve({0, 0}, {1, 10});
    EXPECT_THAT(solution.y, ElementsAre(2, 20));
    EXPECT_THAT(solution.values, ElementsAre(0, 1, 0, 10));
    EXPECT_EQ(e.message(), "");
}

TEST(CurrentStop, ItIsKnownOnlyInTheCallForAStopTime) {
    Dosing s({3, 99, 1, 3, 2});
    EXPECT_EQ(stiffrk_current_stop(nullptr), -1);
    EXPECT_EQ(stiffrk_current_stop(s), -1);
    s.set_events(1, plain([](double t, auto, auto g) { g[0] = t - 2; }));
    s.set_observer([&](double, const double*) {
        EXPECT_EQ(stiffrk_current_stop(s), -1);
        return 0;
    });
    EXPECT_EQ(s.solve(0, 4), 3);
    EXPECT_THAT(s.stops, ElementsAre(2, -1, 4, 0));
    EXPECT_EQ(stiffrk_current_stop(s), -1);
}

TEST(CurrentStop, AnEventThatTheJumpAtAStopTimeCausesComesAfterIt) {
    Solver s(2, plain([](double t, auto y, auto f) { f[0] = y[1] - y[0], f[1] = y[1] - (t > 1 ? 1 : 0); }));
    s.set_diagonal_mass({1, 0});
    stiffrk_set_stop_times(s, 1, Vector{1}.data());
    s.set_events(1, plain([](double, auto y, auto g) { g[0] = y[1] - 0.5; }));
    Vector calls;
    s.set_handler([&](int32_t event, double t, double*) {
        calls.insert(calls.end(), {t, 1.0 * event, static_cast<double>(stiffrk_current_stop(s))});
        return 0;
    });
    Vector y{0, 0};
    ASSERT_EQ(stiffrk_solve(s, 0, 2, y.data()), STIFFRK_OK);
    EXPECT_THAT(calls, ElementsAre(1, STIFFRK_NO_EVENT, 0, 1, 0, -1));
    EXPECT_THAT(y, Pointwise(DoubleNear(1e-5), Vector{1 - std::exp(-1), 1}));
}

TEST(EnsembleStop, ACallbackEndsThisSolveAndNoLaterOne) {
    stiffrk_ensemble_stop(nullptr);
    static stiffrk_ensemble* running = nullptr;
    static const auto decay = [](double t, double y, double asks) {
        if (asks != 0 && t > 0.5) stiffrk_ensemble_stop(running);
        return -y;
    };
    Ensemble alone(1, 1, [](double t, const double* y, double* f, void* p) {
        return f[0] = decay(t, y[0], *static_cast<double*>(p)), 0;
    });
    Ensemble lanes(1, 1, [](const BatchPoint& at) { return at.out[0] = decay(at.t, at.y[0], at.p[0]), 0; });
    for (Ensemble* e : {&alone, &lanes}) {
        running = *e;
        e->t0 = 0;
        e->t_end = 10;
        const auto stopped = e->solve({1, 1}, {1, 0});
        EXPECT_EQ(stopped.status, STIFFRK_STOPPED);
        EXPECT_THAT(e->message(), StartsWith("2 of 2 members failed"));
        for (const int k : {0, 1}) {
            EXPECT_EQ(stopped.reports[k].status, STIFFRK_STOPPED);
            EXPECT_LT(stopped.reports[k].t, 2);
            EXPECT_NEAR(stopped.y[k], std::exp(-stopped.reports[k].t), 1e-5);
        }
        stiffrk_ensemble_stop(*e);
        EXPECT_EQ(e->solve({1, 1}, {0, 0}).status, STIFFRK_OK);
    }
}

}  // namespace
}  // namespace stiffrk::tests
