// The pattern of a Jacobian is found, and followed as it grows.
#include <cmath>
#include <numeric>
#include <set>

#include "linear/core/solver.hpp"
#include "support/chemistry.hpp"
#include "support/heap.hpp"
#include "support/solving.hpp"

#ifdef STIFFRK_WITH_KLU
namespace stiffrk::tests {
namespace {

using Entries = std::set<std::pair<int32_t, int32_t>>;

Entries pattern_of(const Solver& s) {
    std::vector<int32_t> starts(s.n + 1);
    EXPECT_EQ(stiffrk_get_pattern(s, starts.data(), nullptr), STIFFRK_OK);
    std::vector<int32_t> rows(starts.back());
    stiffrk_get_pattern(s, nullptr, rows.data());
    Entries entries;
    for (int32_t j = 0; j < s.n; ++j)
        for (int32_t k = starts[j]; k < starts[j + 1]; ++k) entries.emplace(rows[k], j);
    return entries;
}

/// Each y_i decays. From t = 1 on it is also tied stiffly to the one that lies `shift` further on.
Solver::Function late_coupling(int32_t n, int32_t shift) {
    return plain([=](double t, const double* y, double* f) {
        for (int32_t i = 0; i < n; ++i) f[i] = -y[i] * y[i] + (t > 1 ? 1e5 * (y[(i + shift) % n] - y[i]) : 0);
    });
}

TEST(Detector, ALargeGridTakesFewCallsAndLittleMemory) {
    const int32_t side = 110, n = side * side;
    const auto neighbours = [&](int32_t i, const auto& visit) {
        if (i % side > 0) visit(i - 1);
        if (i % side < side - 1) visit(i + 1);
        if (i >= side) visit(i - side);
        if (i < n - side) visit(i + side);
    };
    // At y = 0 every one of these products has a zero derivative.
    Solver s(n, plain([&](double, const double* y, double* f) {
                 for (int32_t i = 0; i < n; ++i) {
                     f[i] = 1 - y[i];
                     neighbours(i, [&](int32_t j) { f[i] -= y[i] * y[j]; });
                 }
             }));
    stiffrk_set_detected_jacobian(s);
    Vector y(n);
    {
        const HeapWatch watch;
        ASSERT_EQ(stiffrk_start(s, 0, 1, y.data()), STIFFRK_OK);
        ASSERT_EQ(stiffrk_step(s, 1), STIFFRK_OK);
        EXPECT_LT(watch.peak_bytes, int64_t{n} * n);
    }
    EXPECT_LT(s.count(STIFFRK_COUNT_EXTRA_RHS), 300);
    Entries expected;
    for (int32_t i = 0; i < n; ++i) {
        expected.emplace(i, i);
        neighbours(i, [&](int32_t j) { expected.emplace(i, j); });
    }
    EXPECT_TRUE(pattern_of(s) == expected);
}

TEST(Detector, ASwitchIsNoticedByEveryMethodAndForgottenAtTheNextStart) {
    const int32_t n = 200;
    for (const char* method : {"auto", "radau5", "sdirk4", "radau_iia_4"}) {
        Solver s(n, late_coupling(n, 77));
        ASSERT_EQ(stiffrk_set_method(s, method), STIFFRK_OK);
        const Vector y0 = grid(1, 2, n);
        Vector expected = y0, y = y0, again = y0;
        SOLVE(s, 0, 2, expected);
        const int64_t steps = s.count(STIFFRK_COUNT_STEPS), calls = s.count(STIFFRK_COUNT_EXTRA_RHS);
        const int64_t all_calls = calls + s.count(STIFFRK_COUNT_RHS);

        stiffrk_set_detected_jacobian(s);
        stiffrk_set_history(s, STIFFRK_KEEP_DENSE);
        SOLVE(s, 0, 2, y);
        EXPECT_THAT(y, near(expected, 1e-5)) << method;
        EXPECT_EQ(pattern_of(s).size(), 2 * n) << method;
        // The steps of `auto`, and how often it renews J, follow the cost of its linear solver.
        if (method != std::string("auto")) {
            EXPECT_LT(s.count(STIFFRK_COUNT_STEPS), 1.2 * static_cast<double>(steps)) << method;
            EXPECT_LT(s.count(STIFFRK_COUNT_EXTRA_RHS), calls / 4) << method;
        }
        EXPECT_LT(s.count(STIFFRK_COUNT_EXTRA_RHS), s.count(STIFFRK_COUNT_JACOBIANS) * n / 4) << method;
        EXPECT_LT(s.count(STIFFRK_COUNT_EXTRA_RHS) + s.count(STIFFRK_COUNT_RHS), all_calls) << method;

        const int64_t detecting_calls = s.count(STIFFRK_COUNT_EXTRA_RHS);
        SOLVE(s, 0, 2, again);
        EXPECT_EQ(again, y) << method;
        EXPECT_EQ(s.count(STIFFRK_COUNT_EXTRA_RHS), detecting_calls) << method;
        SOLVE(s, 0, 0.5, again);
        EXPECT_EQ(pattern_of(s).size(), n) << method;
    }
}

TEST(Detector, EqualStepsSurviveAGrowth) {
    Solver s(50, late_coupling(50, 7));
    stiffrk_set_equal_steps(s, 40);
    stiffrk_set_stop_times(s, 1, Vector{1}.data());
    Vector expected = grid(1, 2, 50), y = expected;
    SOLVE(s, 0, 2, expected);
    stiffrk_set_detected_jacobian(s);
    SOLVE(s, 0, 2, y);
    EXPECT_THAT(y, near(expected, 1e-6));
}

TEST(Detector, AnAlgebraicEquationChangesItsVariableAtAnEvent) {
    const int32_t n = 100;
    int32_t source = 0;
    Solver s(n, plain([&](double, const double* y, double* f) {
                 for (int32_t i = 0; i < n - 2; ++i) f[i] = -y[i];
                 f[n - 2] = y[n - 2 + source] - y[3];
                 f[n - 1] = y[n - 1 - source] - 2 * y[40 + source];
             }));
    Vector mass(n, 1), y(n, 1);
    mass[n - 2] = mass[n - 1] = 0;
    s.set_diagonal_mass(mass);
    stiffrk_set_consistency(s, STIFFRK_START_CORRECT);
    stiffrk_set_detected_jacobian(s);
    s.set_events(1, plain([](double, auto y, auto g) { g[0] = y[0] - 0.5; }));
    s.set_handler([&](int32_t, double, double*) { return source = 1, 0; });
    SOLVE(s, 0, 1, y);
    EXPECT_NEAR(y[n - 2], 2 * std::exp(-1), 1e-5);
    EXPECT_NEAR(y[n - 1], std::exp(-1), 1e-5);
    EXPECT_TRUE(pattern_of(s).contains({n - 1, 41}));
}

TEST(Detector, AKinkDoesNotHideANewEntryForLong) {
    // Row 0 misses its prediction by more than any other in every Jacobian, though its pattern is right.
    const int32_t n = 16;
    Solver s(n, plain([](double t, const double* y, double* f) {
                 f[0] = -1e12 * std::pow(std::max(y[0] - 1, 0.0), 2);
                 for (int32_t i = 1; i < n; ++i) f[i] = 1e3 * (std::sin(20 * t) + 2 - std::pow(y[i], 3));
                 if (t > 1) f[5] += 100 * y[9];
             }));
    stiffrk_set_detected_jacobian(s);
    stiffrk_set_method(s, "radau5");
    Vector y(n, 1);
    SOLVE(s, 0, 20, y);
    EXPECT_TRUE(pattern_of(s).contains({5, 9}));
}

TEST(Detector, ADenseRowOrColumnCostsLittleMoreThanPlainDifferences) {
    const int32_t n = 300;
    for (const bool row : {true, false}) {
        Solver s(n, plain([&](double, const double* y, double* f) {
                     for (int32_t i = 0; i < n; ++i) f[i] = -1e3 * y[i] * y[i] + (row ? 0 : y[0]);
                     if (row) f[0] += std::accumulate(y, y + n, 0.0);
                 }));
        stiffrk_set_detected_jacobian(s);
        Vector y(n, 1);
        SOLVE(s, 0, 10, y);
        EXPECT_EQ(pattern_of(s).size(), 2 * n - 1);
        const int64_t jacobians = s.count(STIFFRK_COUNT_JACOBIANS);
        EXPECT_LT(s.count(STIFFRK_COUNT_EXTRA_RHS), row ? 5 * n * (jacobians + 2) / 4 : 100 + 6 * jacobians);
    }
}

TEST(Detector, KeepsToTheDomainOfF) {
    const int32_t n = 40;
    const Solver::Function chain = reaction_chain(n, 1);
    for (const bool refuses : {true, false}) {
        Solver s(n, [&](double t, const double* y, double* f) {
            if (std::all_of(y, y + n, [](double x) { return x > -1e-7 && x <= 1; })) return chain(t, y, f);
            std::fill_n(f, n, NAN);
            return refuses ? 1 : 0;
        });
        stiffrk_set_detected_jacobian(s);
        Vector y = first_alone(n);
        SOLVE(s, 0, 1, y);
        EXPECT_EQ(pattern_of(s).size(), 2 * n - 2);
    }
}

TEST(Detector, AStopOrALackOfMemoryLeavesAHandleThatWorks) {
    const Solver::Function f = late_coupling(70, 33);
    int calls_left = 0;
    Solver s(70,
             [&](double t, const double* y, double* out) { return --calls_left == 0 ? -1 : f(t, y, out); });
    EXPECT_EQ(stiffrk_get_pattern(s, nullptr, nullptr), STIFFRK_BAD_CALL);
    stiffrk_set_detected_jacobian(s);
    const Vector y0 = grid(1, 2, 70);
    Vector expected = y0, y;
    SOLVE(s, 0.9, 1.001, expected);
    for (int k = 1; k < 40; ++k) {
        calls_left = k;
        EXPECT_EQ(stiffrk_solve(s, 0.9, 1.001, (y = y0).data()), STIFFRK_STOPPED);
    }
    stiffrk_status status = STIFFRK_OUT_OF_MEMORY;
    for (int64_t allowed = 0; status == STIFFRK_OUT_OF_MEMORY; allowed += 3) {
        y = y0;
        HeapWatch watch;
        watch.fail_from = allowed;
        status = stiffrk_solve(s, 0.9, 1.001, y.data());
    }
    EXPECT_EQ(status, STIFFRK_OK);
    EXPECT_EQ(y, expected);
}

}  // namespace
}  // namespace stiffrk::tests
#endif
