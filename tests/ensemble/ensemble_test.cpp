#include "support/ensemble.hpp"

#include <gmock/gmock.h>

#include "simd/targets.hpp"

#include <hwy/targets.h>

#include <algorithm>
#include <numeric>

#include "support/heap.hpp"

namespace stiffrk::tests {
namespace {

using testing::HasSubstr;
using testproblems::PollutionKinetics;
using testproblems::repeated;
using testproblems::RobertsonKinetics;
using Values = Ensemble::Values;

/// Runs a test with each instruction set that this machine has.
class Lanes : public testing::TestWithParam<int64_t> {
    void SetUp() override { hwy::SetSupportedTargetsForTest(GetParam()); }
    void TearDown() override { hwy::SetSupportedTargetsForTest(0); }
};
INSTANTIATE_TEST_SUITE_P(Ensemble, Lanes, testing::ValuesIn(hwy::SupportedAndGeneratedTargets()),
                         [](const auto& target) { return std::string(hwy::TargetName(target.param)); });

void expect_close(const Values& got, const Values& wanted, double rtol, double atol) {
    ASSERT_EQ(got.size(), wanted.size());
    for (size_t k = 0; k < got.size(); ++k)
        ASSERT_NEAR(got[k], wanted[k], atol + rtol * std::abs(wanted[k])) << k;
}

Values part(const Values& all, size_t first, size_t count, size_t length) {
    return {all.data() + first * length, all.data() + (first + count) * length};
}

/// y' = -p y
int decay(const BatchPoint& x) {
    x.out[0] = -x.p[0] * x.y[0];
    return 0;
}

template <class Kinetics>
void check_accuracy() {
    Reactors<Kinetics> single(11, Callbacks::ordinary);
    stiffrk_set_method(single.model(), "radau5");
    const auto alike = single.run();
    stiffrk_set_tolerances(single.model(), 1e-12, 1e-16);
    const auto exact = single.run();
    for (const Callbacks kind : {Callbacks::batch, Callbacks::batch_differences}) {
        const auto s = Reactors<Kinetics>(11, kind).run();
        ASSERT_EQ(s.status, STIFFRK_OK);
        expect_close(s.y, exact.y, 1e-5, 1e-9);
        expect_close(s.values, exact.values, 5e-5, 5e-9);
        for (size_t k = 0; k < 11; ++k) {
            const int64_t* counts = s.reports[k].counts;
            EXPECT_EQ(s.reports[k].t, 60);
            EXPECT_EQ(counts[STIFFRK_COUNT_OUTPUTS], 5);
            EXPECT_LE(counts[STIFFRK_COUNT_STEPS],
                      5 + alike.reports[k].counts[STIFFRK_COUNT_STEPS] * 11 / 10);
            EXPECT_LE(counts[STIFFRK_COUNT_SOLVES], 3 * counts[STIFFRK_COUNT_STEPS]);
            EXPECT_EQ(counts[STIFFRK_COUNT_EXTRA_RHS] > 0, kind == Callbacks::batch_differences);
        }
    }
}

TEST_P(Lanes, AgreeWithTheSingleSystemSolver) {
    check_accuracy<RobertsonKinetics>();
    check_accuracy<PollutionKinetics>();
}

/// Some reactions are switched off in some members, so that patterns and orders of pivots differ.
template <class Kinetics>
void check_independence(Callbacks kind) {
    constexpr size_t kCount = 45;
    Reactors<Kinetics> e(kCount, kind);
    for (size_t k = 0; k < kCount; k += 2) e.rates[k * e.p + k * 7 % e.p] = e.rates[k * e.p + k % e.p] = 0;
    const auto whole = e.run();
    ASSERT_EQ(whole.status, STIFFRK_OK);
    for (size_t k = 0; k < kCount; k += 5)
        EXPECT_TRUE(e.same(whole, k, e.solve(part(e.y0, k, 1, e.n), part(e.rates, k, 1, e.p)), 0)) << k;

    Values reversed;
    for (size_t k = kCount; k-- > 0;)
        reversed.insert(reversed.end(), &e.rates[k * e.p], &e.rates[k * e.p] + e.p);
    for (const int size : {8, 20}) {
        stiffrk_ensemble_set_batch_size(e, size);
        const auto other = e.solve(e.y0, reversed);
        for (size_t k = 0; k < kCount; ++k) ASSERT_TRUE(e.same(whole, k, other, kCount - 1 - k)) << k;
    }
}

TEST_P(Lanes, NeighboursOrderAndSplitChangeNoBit) {
    for (const Callbacks kind : {Callbacks::batch, Callbacks::batch_differences}) {
        check_independence<RobertsonKinetics>(kind);
        check_independence<PollutionKinetics>(kind);
    }
}

TEST(Ensemble, MorePatternsThanAreRemembered) {
    constexpr size_t kCount = 600;
    Reactors<PollutionKinetics> e(kCount, Callbacks::batch);
    e.t_end = 1e-6;
    e.times = {};
    for (size_t k = 0; k < kCount; ++k)
        for (size_t bit = 0; bit < 10; ++bit)
            e.rates[k * 25 + 2 * bit + 1] *= static_cast<double>(k >> bit & 1);
    const auto whole = e.run();
    ASSERT_EQ(whole.status, STIFFRK_OK);
    const auto tail = e.solve(part(e.y0, 500, 100, 20), part(e.rates, 500, 100, 25));
    for (size_t k = 0; k < 100; ++k) ASSERT_TRUE(e.same(whole, 500 + k, tail, k)) << k;
}

TEST(Ensemble, TheOrderOfPivotsShowsOnlyInRounding) {
    Reactors<PollutionKinetics> e(9, Callbacks::batch);
    const auto chosen = e.run();
    std::vector<int32_t> order(20);
    std::iota(order.begin(), order.end(), 0);
    ASSERT_EQ(stiffrk_ensemble_set_pivot_order(e, order.data()), STIFFRK_OK);
    const auto natural = e.run();
    EXPECT_NE(natural.y, chosen.y);
    expect_close(natural.y, chosen.y, 1e-8, 1e-14);
}

TEST_P(Lanes, EverySizeInBothDirections) {
    for (int n = 1; n <= 10; ++n) {
        // A stiff ring that is pulled towards y_i = sin(t + i).
        Ensemble e(n, 1, [n](const BatchPoint& x) {
            const auto off = [&](int i) { return x.y[i % n] - std::sin(x.t + i % n); };
            for (int i = 0; i < n; ++i) x.out[i] = std::cos(x.t + i) + x.p[0] * (0.5 * off(i + 1) - off(i));
            return 0;
        });
        stiffrk_set_tolerances(e.model(), 1e-8, 1e-8);
        const auto exact = [n](double t) {
            Values y(n);
            for (int i = 0; i < n; ++i) y[i] = std::sin(t + i);
            return repeated(y, 3);
        };
        for (const double sign : {1, -1}) {
            e.t0 = 0.5, e.t_end = 0.5 + 2 * sign, e.times = {0.5 + sign};
            const auto s = e.solve(exact(e.t0), {sign, 10 * sign, 100 * sign});
            ASSERT_EQ(s.status, STIFFRK_OK) << e.message();
            expect_close(s.y, exact(e.t_end), 0, 1e-6);
            expect_close(s.values, exact(e.times[0]), 0, 1e-5);
        }
    }
}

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
        EXPECT_GT(s.reports[16].counts[STIFFRK_COUNT_STEPS], clean.reports[16].counts[STIFFRK_COUNT_STEPS]);
        // The last good state, and the outputs before it, stay readable.
        EXPECT_NEAR(s.reports[4].t, 0.5, 1e-9);
        EXPECT_NEAR(s.y[4 * n], 1 / 3.5, 1e-6);
        EXPECT_NEAR(s.values[8 * n], 1 / 2.25, 1e-4);
        EXPECT_TRUE(std::isnan(s.values[9 * n]));
    }
}

TEST_P(Lanes, RowsAreExchangedInTheLanesThatNeedIt) {
    // 0 = p y0 + y1 - (1 + 2 p) y2,  0 = y0 + q y1 - (2 + q) y2,  y2' = -y2. It is singular for p q = 1.
    Ensemble e(
        3, 2,
        [](const BatchPoint& x) {
            x.out[0] = x.p[0] * (x.y[0] - 2 * x.y[2]) + (x.y[1] - x.y[2]);
            x.out[1] = (x.y[0] - 2 * x.y[2]) + x.p[1] * (x.y[1] - x.y[2]);
            x.out[2] = -x.y[2];
            return 0;
        },
        [](const BatchPoint& x) {
            const double entries[] = {x.p[0], 1, 0, 1, x.p[1], 0, -1 - 2 * x.p[0], -2 - x.p[1], -1};
            for (int k = 0; k < 9; ++k) x.out[k] = entries[k];
            return 0;
        });
    const double mass[9] = {0, 0, 0, 0, 0, 0, 0, 0, 1};
    stiffrk_set_dense_mass(e.model(), mass, 3);
    const Values parameters = {3, 1, 0, 0, 1e-17, 1, 0.5, 7, 0, 5, 1, 1};
    const Values y0 = repeated(Values{2, 1, 1}, 6);
    const auto s = e.solve(y0, parameters);
    EXPECT_EQ(s.reports[5].status, STIFFRK_SINGULAR);
    expect_close(part(s.y, 0, 5, 3), repeated(Values{2 / M_E, 1 / M_E, 1 / M_E}, 5), 1e-6, 0);
    for (size_t k = 0; k < 6; ++k)
        EXPECT_TRUE(e.same(s, k, e.solve(part(y0, k, 1, 3), part(parameters, k, 1, 2)), 0)) << k;
}

TEST_P(Lanes, ABadlyScaledOscillatorTakesTheSameSteps) {
    Ensemble e(2, 1, [](const BatchPoint& x) {
        x.out[0] = x.y[1] / x.p[0];
        x.out[1] = -x.y[0] * x.p[0];
        return 0;
    });
    stiffrk_set_tolerances(e.model(), 1e-8, 1e-30);
    const auto s = e.solve({1, -1, 1, -1e12}, {1, 1e12});
    const double a = std::cos(1) - std::sin(1), b = -std::cos(1) - std::sin(1);
    expect_close(s.y, {a, b, a, 1e12 * b}, 1e-7, 0);
    EXPECT_EQ(s.reports[0].counts[STIFFRK_COUNT_STEPS], s.reports[1].counts[STIFFRK_COUNT_STEPS]);
}

TEST_P(Lanes, AFullMassMatrix) {
    // M y' = M (-p y0, -y1)
    Ensemble e(2, 1, [](const BatchPoint& x) {
        x.out[0] = -x.p[0] * x.y[0] - 2 * x.y[1];
        x.out[1] = -3 * x.p[0] * x.y[0] - 4 * x.y[1];
        return 0;
    });
    const double mass[] = {1, 3, 2, 4};
    stiffrk_set_dense_mass(e.model(), mass, 2);
    expect_close(e.solve({1, 1, 1, 1}, {2, 1e4}).y, {std::exp(-2), 1 / M_E, 0, 1 / M_E}, 1e-6, 1e-9);
}

TEST(Ensemble, ASystemAtRestDoesNotLeapOverALateJump) {
    Ensemble e(1, 1, [](const BatchPoint& x) {
        x.out[0] = x.p[0] * ((x.t > 0.5 ? 1 : 0) - x.y[0]);
        return 0;
    });
    stiffrk_set_tolerances(e.model(), 1e-6, 1e-6);
    e.t_end = 0.502;
    expect_close(e.solve({0, 0}, {1000, 2000}).y, {1 - std::exp(-2), 1 - std::exp(-4)}, 0, 1e-4);
}

TEST(Ensemble, AJacobianMayRefuseAPredictedPoint) {
    // Only accepted points lie this close to the solution.
    int refusals = 0;
    Ensemble e(1, 1, decay, [&](const BatchPoint& x) {
        x.out[0] = -0.9 * x.p[0];
        const bool off = std::abs(x.y[0] * std::exp(x.t) - 1) > 1e-5;
        refusals += off ? 1 : 0;
        return off ? 1 : 0;
    });
    stiffrk_set_newton_tolerance(e.model(), 1e-4);
    e.t_end = 3;
    expect_close(e.solve({1}, {1}).y, {std::exp(-3)}, 1e-5, 0);
    EXPECT_GT(refusals, 0);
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
            EXPECT_EQ(status, fail_from == INT64_MAX ? STIFFRK_OK : STIFFRK_OUT_OF_MEMORY);
            return std::pair(heap.allocations, heap.peak_bytes);
        };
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
