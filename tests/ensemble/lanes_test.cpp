// The arithmetic of the lanes: accuracy, pivots, mass matrices, and independence of the neighbours.
#include "support/lanes.hpp"

#include <numeric>

namespace stiffrk::tests {
namespace {

using testproblems::PollutionKinetics;
using testproblems::repeated;
using testproblems::RobertsonKinetics;
using Values = Ensemble::Values;

template <class Kinetics>
void check_accuracy() {
    Reactors<Kinetics> single(11, Callbacks::ordinary);
    stiffrk_set_method(single.model(), "rodas5p");
    const auto alike = single.run();
    stiffrk_set_method(single.model(), "radau5");
    stiffrk_set_tolerances(single.model(), 1e-12, 1e-16);
    const auto exact = single.run();
    for (const Callbacks kind : {Callbacks::batch, Callbacks::batch_differences}) {
        Reactors<Kinetics> lanes(11, kind);
        stiffrk_set_method(lanes.model(), "rodas5p");
        const auto s = lanes.run();
        ASSERT_EQ(s.status, STIFFRK_OK);
        expect_close(s.y, exact.y, 1e-5, 1e-9);
        expect_close(s.values, exact.values, 5e-5, 5e-9);
        for (size_t k = 0; k < 11; ++k) {
            const int64_t* counts = s.reports[k].counts;
            EXPECT_EQ(s.reports[k].t, 60);
            EXPECT_EQ(counts[STIFFRK_COUNT_OUTPUTS], 5);
            EXPECT_LE(counts[STIFFRK_COUNT_STEPS],
                      5 + alike.reports[k].counts[STIFFRK_COUNT_STEPS] * 11 / 10);
            // Eight stages and the probe, so it has stayed in its lane.
            EXPECT_EQ(counts[STIFFRK_COUNT_SOLVES], 9 * counts[STIFFRK_COUNT_STEPS]);
            EXPECT_EQ(counts[STIFFRK_COUNT_EXTRA_RHS] > 2 * counts[STIFFRK_COUNT_STEPS],
                      kind == Callbacks::batch_differences);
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

TEST(Ensemble, AJacobianIsTakenOnlyAtAcceptedPoints) {
    // Only those lie this close to the solution.
    int refusals = 0;
    Ensemble e(1, 1, decay, [&](const BatchPoint& x) {
        x.out[0] = -x.p[0];
        const bool off = std::abs(x.y[0] * std::exp(x.t) - 1) > 1e-5;
        refusals += off ? 1 : 0;
        return off ? 1 : 0;
    });
    e.t_end = 3;
    expect_close(e.solve({1}, {1}).y, {std::exp(-3)}, 1e-5, 0);
    EXPECT_EQ(refusals, 0);
}

int van_der_pol(double /*t*/, const double* y, double* dydt, void* mu) {
    dydt[0] = y[1];
    dydt[1] = *static_cast<double*>(mu) * ((1 - y[0] * y[0]) * y[1] - y[0]);
    return 0;
}

TEST(Ensemble, AToleranceMeansWhatItDoesForOneSystem) {
    Ensemble single(2, 1, van_der_pol);
    Ensemble lanes(2, 1, [](const BatchPoint& x) {
        std::array<double, 3> own{x.y[0], x.y[1], x.p[0]};
        std::array<double, 2> f{};
        van_der_pol(x.t, own.data(), f.data(), &own[2]);
        return x.out[0] = f[0], x.out[1] = f[1], 0;
    });
    // Up to the first jump, whose timing magnifies any error.
    for (int k = 1; k <= 70; ++k) single.times.push_back(k / 100.0);
    lanes.times = single.times;
    lanes.t_end = single.t_end = 0.7;
    const Values y0 = repeated(Values{2, -0.66}, 3), mu{1e2, 1e4, 1e6};
    stiffrk_set_tolerances(single.model(), 1e-14, 1e-14);
    const auto exact = single.solve(y0, mu);
    for (const double tolerance : {1e-3, 1e-6, 1e-10}) {
        stiffrk_set_tolerances(lanes.model(), tolerance, tolerance);
        expect_close(lanes.solve(y0, mu).values, exact.values, 2 * tolerance, 2 * tolerance);
    }
    lanes.t_end = single.t_end = 2;
    lanes.times = single.times = {0.5, 1, 1.5, 2};
    expect_close(lanes.solve(y0, mu).values, single.solve(y0, mu).values, 3e-10, 3e-10);
}

TEST(Ensemble, TheModelNamesTheMethodOfTheLanes) {
    Reactors<RobertsonKinetics> e(3, Callbacks::batch);
    const auto chosen = e.run();
    e.times = {};
    for (const auto& [method, stages] : {std::pair{"rodas3", 4}, {"rodas4", 6}, {"rodas5p", 8}}) {
        stiffrk_set_method(e.model(), method);
        for (const int autonomous : {0, 1}) {
            stiffrk_set_autonomous(e.model(), autonomous);
            const auto s = e.run();
            expect_close(s.y, chosen.y, 1e-5, 1e-9);
            const int64_t* counts = s.reports[0].counts;
            EXPECT_EQ(counts[STIFFRK_COUNT_SOLVES], (stages + 1) * counts[STIFFRK_COUNT_STEPS]);
        }
    }
}

/// y_i' = p (y_(i-1) - y_i^2), whose Jacobian lists each diagonal entry twice, in halves.
struct Chain : Ensemble {
    static constexpr int kSize = 12;

    Chain() : Ensemble(kSize, 1) {
        for (int j = 0; j < kSize; ++j) {
            rows.insert(rows.end(), {j, (j + 1) % kSize, j});
            starts.push_back(3 * (j + 1));
        }
        y0[0] = y0[kSize] = y0[size_t{2} * kSize] = 5;
        stiffrk_set_autonomous(model(), 1);
    }
    static int rhs(int32_t count, int32_t ld, const double* /*t*/, const double* y, const double* p,
                   double* dydt, int32_t* /*codes*/, void* /*user*/) {
        for (int i = 0; i < kSize; ++i)
            for (int k = 0; k < count; ++k)
                dydt[i * ld + k] =
                    p[k] * (y[(i + kSize - 1) % kSize * ld + k] - y[i * ld + k] * y[i * ld + k]);
        return 0;
    }
    static int entries(int32_t count, int32_t ld, const double* /*t*/, const double* y, const double* p,
                       double* values, int32_t* /*codes*/, void* /*user*/) {
        for (int e = 0; e < 3 * kSize; ++e)
            for (int k = 0; k < count; ++k)
                values[e * ld + k] += e % 3 == 1 ? p[k] : -p[k] * y[e / 3 * ld + k];
        return 0;
    }
    Solution run(stiffrk_batch_fn dfdy) const {
        EXPECT_EQ(stiffrk_ensemble_set_sparse_batch(*this, rhs, starts.data(), rows.data(), dfdy, nullptr),
                  STIFFRK_OK);
        return solve(y0, {1, 10, 100});
    }

    std::vector<int32_t> starts{0}, rows;
    Values y0 = Values(size_t{3} * kSize, 0.5);
};

TEST_P(Lanes, ADeclaredPatternSparesCalls) {
    const Chain e;
    stiffrk_ensemble_set_batch(e, Chain::rhs, nullptr, nullptr);
    const auto full = e.solve(e.y0, {1, 10, 100}), given = e.run(Chain::entries), coloured = e.run(nullptr);
    expect_close(given.y, full.y, 1e-6, 0);
    expect_close(coloured.y, full.y, 1e-6, 0);
    const auto calls = [](const Ensemble::Solution& s) {
        return s.reports[2].counts[STIFFRK_COUNT_EXTRA_RHS] / s.reports[2].counts[STIFFRK_COUNT_STEPS];
    };
    EXPECT_EQ(calls(given), 0);
    EXPECT_EQ(calls(coloured), 2);
    EXPECT_EQ(calls(full), Chain::kSize);
}

TEST(Ensemble, APatternThatLacksEntriesCostsOnlyTime) {
    Chain e;
    const auto right = e.run(nullptr);
    for (int j = 0; j < Chain::kSize; ++j) e.rows[3 * j + 1] = j;
    expect_close(e.run(nullptr).y, right.y, 1e-5, 0);
    expect_close(e.run(Chain::entries).y, right.y, 1e-5, 0);

    e.rows[1] = Chain::kSize;
    EXPECT_EQ(
        stiffrk_ensemble_set_sparse_batch(e, Chain::rhs, e.starts.data(), e.rows.data(), nullptr, nullptr),
        STIFFRK_BAD_OPTION);
    EXPECT_NE(e.message().find("rows[1]"), std::string::npos) << e.message();
}

}  // namespace
}  // namespace stiffrk::tests
