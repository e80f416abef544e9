// What ensemble.h promises: reports, limits, callbacks, memory and messages.
#include "support/ensemble.hpp"

#include <gmock/gmock.h>

#include <algorithm>

#include "support/heap.hpp"
#include "support/lanes.hpp"

namespace stiffrk::tests {
namespace {

using testing::HasSubstr;
using testproblems::PollutionKinetics;
using testproblems::RobertsonKinetics;
using Values = Ensemble::Values;

INSTANTIATE_TEST_SUITE_P(Ensemble, Lanes, testing::ValuesIn(hwy::SupportedAndGeneratedTargets()),
                         [](const auto& target) { return std::string(hwy::TargetName(target.param)); });

TEST_P(Lanes, AMemberThatFailsAffectsNoOther) {
    enum Fate {
        fine,
        nan_later,
        nan_at_once,
        refuses,
        refuses_long_steps,
        stops,
        blows_up,
        nan_jacobian,
        stops_in_jacobian
    };
    for (const int n : {2, 9}) {
        Ensemble e(
            n, 2,
            [n](const BatchPoint& x) {
                const auto fate = static_cast<Fate>(x.p[1]);
                for (int i = 0; i < n; ++i)
                    x.out[i] = fate == blows_up ? 2 * x.y[i] * x.y[i] : -x.p[0] * x.y[i] * x.y[i];
                if (fate == nan_at_once || (fate == nan_later && x.t > 0.5)) x.out[n - 1] = NAN;
                if (fate == refuses_long_steps)
                    return std::abs(x.y[0] * (1 + x.p[0] * x.t) - 1) > 2e-5 && x.t > 0 ? 1 : 0;
                return x.t <= 0.5 ? 0 : fate == refuses ? 1 : fate == stops ? -1 : 0;
            },
            [n](const BatchPoint& x) {
                const auto fate = static_cast<Fate>(x.p[1]);
                for (int i = 0; i < n; ++i) x.out[i + i * n] = (fate == blows_up ? 4 : -2 * x.p[0]) * x.y[i];
                if (fate == nan_jacobian) x.out[1] = NAN;
                return fate == stops_in_jacobian ? -1 : 0;
            });
        e.times = {0.25, 0.75};
        stiffrk_ensemble_set_batch_size(e, 16);
        Values y0(40 * n, 1), parameters;
        for (int k = 0; k < 40; ++k) parameters.insert(parameters.end(), {1.0 + k, fine});
        const auto clean = e.solve(y0, parameters);
        ASSERT_EQ(clean.status, STIFFRK_OK);

        for (int fate = 1; fate <= stops_in_jacobian; ++fate) parameters[2 * 4 * fate + 1] = fate;
        y0[36 * n] = NAN;
        const auto s = e.solve(y0, parameters);
        EXPECT_EQ(s.status, STIFFRK_NOT_FINITE);
        EXPECT_THAT(e.message(), HasSubstr("8 of 40 members failed; the first is member 4"));
        const std::vector<stiffrk_status> statuses = {
            STIFFRK_OK,      STIFFRK_NOT_FINITE, STIFFRK_NOT_FINITE,     STIFFRK_STEP_TOO_SMALL,
            STIFFRK_OK,      STIFFRK_STOPPED,    STIFFRK_STEP_TOO_SMALL, STIFFRK_NOT_FINITE,
            STIFFRK_STOPPED, STIFFRK_BAD_OPTION};
        for (size_t k = 0; k < 40; ++k) {
            if (k % 4 != 0) {
                EXPECT_TRUE(e.same(clean, k, s, k)) << k;
                continue;
            }
            EXPECT_EQ(s.reports[k].status, statuses[k / 4]) << k;
            EXPECT_TRUE(e.same(s, k, e.solve(part(y0, k, 1, n), part(parameters, k, 1, 2)), 0)) << k;
        }
        EXPECT_FALSE(e.same(clean, 16, s, 16)) << "its refusals have changed its steps";
        EXPECT_NEAR(s.y[16 * n], 1 / 18.0, 1e-6);
        // The last good state, and the outputs before it, stay readable.
        EXPECT_NEAR(s.reports[4].t, 0.5, 1e-9);
        EXPECT_NEAR(s.y[4 * n], 1 / 3.5, 1e-6);
        EXPECT_NEAR(s.values[8 * n], 1 / 2.25, 1e-4);
        EXPECT_TRUE(std::isnan(s.values[9 * n]));
    }
}

TEST(Ensemble, TheReturnedStepStartsTheNextCall) {
    for (const Callbacks kind : {Callbacks::ordinary, Callbacks::batch}) {
        Reactors<RobertsonKinetics> e(10, kind);
        const auto whole = e.run();
        std::vector<int64_t> steps;
        for (const bool carry : {true, false}) {
            Values y = e.y0;
            std::vector<stiffrk_report> reports(10);
            steps.push_back(0);
            for (int t = 0; t < 60; t += 2) {
                ASSERT_EQ(stiffrk_ensemble_solve(e, t, t + 2, 10, y.data(), e.rates.data(), reports.data()),
                          STIFFRK_OK);
                for (stiffrk_report& report : reports) {
                    steps.back() += report.counts[STIFFRK_COUNT_STEPS];
                    if (!carry) report.h = 0;
                }
            }
            expect_close(y, whole.y, 1e-5, 1e-9);
        }
        EXPECT_LT(steps[0], steps[1] * 3 / 4);
    }
}

TEST(Ensemble, LimitsOnStepsAndSigns) {
    Ensemble e(1, 1, decay);
    e.t0 = 1e9, e.t_end = 1e9 + 1;  // the transient is far shorter than the spacing of t
    EXPECT_EQ(e.solve({1}, {1e12}).status, STIFFRK_OK);

    e.t0 = 0, e.t_end = 1;
    for (int k = 0; k <= 200; ++k) e.times.push_back(k / 200.0);
    stiffrk_set_tolerances(e.model(), 1e-2, 1e-2);
    EXPECT_LT(std::ranges::min(e.solve({1}, {300}).values), 0);
    const int32_t first = 0;
    stiffrk_set_nonnegative(e.model(), 1, &first);
    EXPECT_EQ(std::ranges::min(e.solve({1}, {300}).values), 0);

    stiffrk_set_first_step(e.model(), 1);
    stiffrk_set_max_step(e.model(), 0.01);
    EXPECT_EQ(e.solve({1}, {1}).reports[0].counts[STIFFRK_COUNT_ACCEPTED], 100);
    stiffrk_set_max_steps(e.model(), 10);
    const auto s = e.solve({1}, {1});
    EXPECT_EQ(s.status, STIFFRK_TOO_MANY_STEPS);
    EXPECT_NEAR(s.reports[0].t, 0.1, 1e-12);

    stiffrk_set_min_step(e.model(), 0.01);
    stiffrk_set_tolerances(e.model(), 1e-10, 0);
    EXPECT_EQ(e.solve({1}, {300}).status, STIFFRK_STEP_TOO_SMALL);

    e.t_end = 0, e.times = {0};
    EXPECT_EQ(e.solve({2}, {1}).values, Values{2});
    EXPECT_EQ(e.solve({}, {}).status, STIFFRK_OK);
}

TEST_P(Lanes, CallbacksGetWhatTheHeaderPromises) {
    Reactors<PollutionKinetics> e(21, Callbacks::batch);
    const auto jacobian = [](int32_t count, int32_t ld, const double* t, const double* y, const double* rates,
                             double* matrix, int32_t* codes, void* calls) {
        ++*static_cast<int*>(calls);
        bool kept = count % 8 == 0 && count <= 16 && ld % 8 == 0;
        for (const double* row : {t, y, rates, static_cast<const double*>(matrix)})
            kept &= reinterpret_cast<uintptr_t>(row) % 64 == 0;
        for (int k = 0; k < count; ++k) {
            kept &= codes[k] == 0 && t[k] >= 0 && t[k] <= 60 && rates[k] > 0 && y[7 * ld + k] > 0.29;
            for (int entry = 0; entry < 400; ++entry) kept &= matrix[entry * ld + k] == 0;
        }
        return testproblems::EnsembleCallbacks<PollutionKinetics>::batch_jacobian(count, ld, t, y, rates,
                                                                                  matrix, codes, nullptr) +
               (kept ? 0 : 1);
    };
    int calls = 0;
    stiffrk_ensemble_set_batch(e, testproblems::EnsembleCallbacks<PollutionKinetics>::batch_f, jacobian,
                               &calls);
    stiffrk_ensemble_set_batch_size(e, 13);
    EXPECT_EQ(e.run().status, STIFFRK_OK);
    EXPECT_GT(calls, 20);
}

TEST(Ensemble, OrdinaryCallbacksMatchALoopOverTheSolver) {
    using C = testproblems::EnsembleCallbacks<RobertsonKinetics>;
    const auto half_gone = [](double, const double* y, double* g, void*) { return *g = y[0] - 0.5, 0; };
    for (const char* method : {"auto", "radau", "sdirk4"}) {
        const auto configure = [&](stiffrk_solver* solver) {
            const int32_t terminal = 1;
            stiffrk_set_method(solver, method);
            stiffrk_set_tolerances(solver, 1e-6, 1e-10);
            stiffrk_set_dense_jacobian(solver, C::jacobian);
            stiffrk_set_events(solver, 1, half_gone, nullptr, &terminal);
        };
        Reactors<RobertsonKinetics> e(20, Callbacks::ordinary);
        configure(e.model());
        const auto s = e.run();
        int ended = 0;
        for (size_t k = 0; k < 20; ++k) {
            stiffrk_solver* solver = stiffrk_create(3, C::f, &e.rates[3 * k]);
            configure(solver);
            Values y = {1, 0, 0};
            EXPECT_EQ(stiffrk_solve(solver, 0, 60, y.data()), STIFFRK_OK);
            EXPECT_EQ(y, part(s.y, k, 1, 3));
            EXPECT_EQ(stiffrk_count(solver, STIFFRK_COUNT_RHS), s.reports[k].counts[STIFFRK_COUNT_RHS]);
            EXPECT_EQ(stiffrk_terminal_event(solver), s.reports[k].event);
            ended += s.reports[k].t < 60 ? 1 : 0;
            stiffrk_destroy(solver);
        }
        EXPECT_GT(ended, 0);
    }
}

TEST(Ensemble, MemoryDoesNotGrowWithTheMembers) {
    for (const Callbacks kind : {Callbacks::ordinary, Callbacks::batch}) {
        const auto use = [&](int count, int64_t fail_from = INT64_MAX) {
            Reactors<PollutionKinetics> e(count, kind);
            stiffrk_ensemble_set_batch_size(e, 8);
            HeapWatch heap;
            heap.fail_from = fail_from;
            const stiffrk_status status =
                stiffrk_ensemble_solve(e, 0, 1e-9, count, e.y0.data(), e.rates.data(), nullptr);
            // The lanes can do without the code for a new pattern.
            const bool may_succeed = fail_from == INT64_MAX || kind == Callbacks::batch;
            heap.fail_from = INT64_MAX;
            EXPECT_TRUE(status == STIFFRK_OK ? may_succeed
                                             : status == STIFFRK_OUT_OF_MEMORY && fail_from < INT64_MAX)
                << status;
            return std::pair(heap.allocations, heap.peak_bytes);
        };
        use(1600);  // generates the code that later runs share
        const auto few = use(520), many = use(1600);
        EXPECT_EQ(many.first, few.first);
        EXPECT_LT(many.second, few.second + 1000);  // the allocator rounds
        for (int64_t k = 0; k < few.first; ++k) use(3, k);
    }
}

TEST(Ensemble, BadArgumentsAreNamed) {
    EXPECT_EQ(stiffrk_ensemble_create(0, 0, nullptr), nullptr);
    EXPECT_EQ(stiffrk_ensemble_create(1, -1, nullptr), nullptr);
    EXPECT_EQ(stiffrk_set_tolerances(stiffrk_ensemble_model(nullptr), 1, 1), STIFFRK_BAD_OPTION);
    EXPECT_EQ(stiffrk_ensemble_solve(nullptr, 0, 1, 0, nullptr, nullptr, nullptr), STIFFRK_BAD_OPTION);
    EXPECT_THAT(stiffrk_ensemble_message(nullptr), HasSubstr("NULL"));
    const Ensemble bare(1, 0);
    EXPECT_EQ(bare.solve({1}, {}).status, STIFFRK_BAD_OPTION);
    EXPECT_THAT(bare.message(), HasSubstr("stiffrk_ensemble_set_batch"));

    Ensemble e(1, 1, decay);
    const auto refused = [&](stiffrk_status status, const char* text,
                             stiffrk_status wanted = STIFFRK_BAD_OPTION) {
        EXPECT_EQ(status, wanted) << text;
        EXPECT_THAT(e.message(), HasSubstr(text));
    };
    double y = 1;
    const double late = 2;
    const int32_t order = 1;
    stiffrk_report report{};
    report.h = -1;
    refused(stiffrk_ensemble_set_threads(e, 0), "count is 0");
    refused(stiffrk_ensemble_set_batch_size(e, -1), "size is -1");
    refused(stiffrk_ensemble_set_pivot_order(e, &order), "order[0] is 1");
    refused(stiffrk_ensemble_solve(e, 0, NAN, 1, &y, &y, nullptr), "t_end is nan");
    refused(stiffrk_ensemble_solve(e, 0, 1, -1, &y, &y, nullptr), "count is -1");
    refused(stiffrk_ensemble_solve(e, 0, 1, 1, nullptr, &y, nullptr), "y must not be NULL");
    refused(stiffrk_ensemble_solve(e, 0, 1, 1, &y, nullptr, nullptr), "parameters must not be NULL");
    refused(stiffrk_ensemble_solve(e, 0, 1, 1, &y, &y, &report), "h is -1");
    refused(stiffrk_ensemble_solve_at(e, 0, 1, 1, &y, &y, nullptr, 1, &late, &y), "times[0] is 2");
    stiffrk_set_method(e.model(), "sdirk4");
    refused(e.solve({1}, {1}).status, "method is sdirk4", STIFFRK_UNSUPPORTED);
    stiffrk_set_stop_times(e.model(), 1, &late);
    refused(e.solve({1}, {1}).status, "stop times", STIFFRK_UNSUPPORTED);
}

}  // namespace
}  // namespace stiffrk::tests
