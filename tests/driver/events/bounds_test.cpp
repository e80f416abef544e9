// Nonnegative components that arrive at zero, rest there and leave.
#include <gmock/gmock.h>

#include <cmath>
#include <numeric>

#include "support/api.hpp"
#include "support/ensemble.hpp"
#include "support/heap.hpp"

namespace stiffrk::tests {
namespace {

using testing::HasSubstr;

/// A model of which all components are nonnegative, with its solution.
struct Store {
    const char* name;
    Vector y0;
    double t_end;
    void (*f)(double t, const double* y, double* f);
    Vector (*exact)(double t);
};

double positive(double x) { return std::max(x, 0.0); }
double open(double y) { return y > 0 ? 1 : 0; }

void grow(double saturation, double feed, const double* y, double* f) {
    const double rate = y[1] * y[0] / (saturation + y[0]);
    f[0] = feed - rate, f[1] = rate / 2;
}
Vector grown(double feed, double t) {
    const double x = std::min(0.1 * std::exp(t / 2), 5.1 + feed * t / 2);
    return {10.2 + feed * t - 2 * x, x};
}

const std::array<Store, 9> kStores{{
    {"empty",
     {10},
     10,
     [](double, const double*, double* f) { f[0] = -10; },
     [](double t) { return Vector{positive(10 - 10 * t)}; }},
    {"refilled",
     {1},
     4,
     [](double t, const double*, double* f) { f[0] = t - 2; },
     [](double t) { return Vector{t < 2 ? positive(1 - 2 * t + t * t / 2) : (t - 2) * (t - 2) / 2}; }},
    {"empty_at_first",
     {0},
     4,
     [](double t, const double*, double* f) { f[0] = t - 2; },
     [](double t) { return Vector{std::pow(positive(t - 2), 2) / 2}; }},
    {"jump",
     {1, 0},
     4,
     [](double, const double* y, double* f) { f[0] = -open(y[0]), f[1] = y[0]; },
     [](double t) {
         return Vector{positive(1 - t), 0.5 - std::pow(positive(1 - t), 2) / 2};
     }},
    {"sliding",
     {0, 0},
     4,
     [](double t, const double* y, double* f) { f[0] = t / 2 - open(y[0]), f[1] = open(y[0]); },
     [](double t) {
         return Vector{std::pow(positive(t - 2), 2) / 4, (t * t - std::pow(positive(t - 2), 2)) / 4};
     }},
    {"cascade",
     {0, 0, 0},
     10,
     [](double, const double* y, double* f) {
         f[0] = open(y[1]), f[1] = 0.7 * open(y[2]) - open(y[1]), f[2] = 0.3 - 0.7 * open(y[2]);
     },
     [](double t) {
         return Vector{0.3 * t, 0, 0};
     }},
    {"saturation",
     {10, 0.1},
     20,
     [](double, const double* y, double* f) { grow(1e-8, 0, y, f); },
     [](double t) { return grown(0, t); }},
    {"sharp_saturation",
     {10, 0.1},
     20,
     [](double, const double* y, double* f) { grow(1e-20, 0, y, f); },
     [](double t) { return grown(0, t); }},
    {"fed_saturation",
     {10, 0.1},
     20,
     [](double, const double* y, double* f) { grow(1e-12, 0.1, y, f); },
     [](double t) { return grown(0.1, t); }},
}};

void declare_all(stiffrk_solver* solver, int32_t n) {
    std::vector<int32_t> all(n);
    std::iota(all.begin(), all.end(), 0);
    ASSERT_EQ(stiffrk_set_nonnegative(solver, n, all.data()), STIFFRK_OK);
}

constexpr int kTimes = 81;

Vector times_of(const Store& store, double direction = 1) {
    Vector times(kTimes);
    for (int k = 0; k < kTimes; ++k) times[k] = direction * store.t_end * k / (kTimes - 1);
    return times;
}

void expect_solution(const Store& store, const double* values) {
    const Vector times = times_of(store);
    for (const double t : times) {
        for (const double exact : store.exact(t)) {
            ASSERT_GE(*values, 0) << "t = " << t;
            ASSERT_NEAR(*values++, exact, 1e-4) << "t = " << t;
        }
    }
}

void expect_solved(stiffrk_solver* solver, const Store& store, int64_t most_steps, double direction = 1) {
    declare_all(solver, static_cast<int32_t>(store.y0.size()));
    stiffrk_set_tolerances(solver, 1e-6, 1e-6);
    const Vector times = times_of(store, direction);
    Vector y = store.y0, values(kTimes * y.size());
    ASSERT_EQ(stiffrk_solve_at(solver, 0, times.back(), y.data(), kTimes, times.data(), values.data()),
              STIFFRK_OK)
        << stiffrk_message(solver);
    expect_solution(store, values.data());
    EXPECT_LE(stiffrk_count(solver, STIFFRK_COUNT_STEPS), most_steps);
}

class Stores : public testing::TestWithParam<Store> {
  protected:
    const Store& store = GetParam();
    const int32_t n = static_cast<int32_t>(store.y0.size());
};

TEST_P(Stores, UnderEachMethod) {
    for (const char* method : {"auto", "radau5", "radau", "sdirk4", "rodas4", "gauss_2", "lobatto_iiia_3"}) {
        SCOPED_TRACE(method);
        Solver s(n, plain([&](double t, const double* y, double* f) {
                     EXPECT_GE(*std::min_element(y, y + n), 0);
                     store.f(t, y, f);
                 }));
        ASSERT_EQ(stiffrk_set_method(s, method), STIFFRK_OK);
        expect_solved(s, store, 100);
        stiffrk_set_equal_steps(s, 333);
        expect_solved(s, store, 340);
    }
}

TEST_P(Stores, Backward) {
    Solver s(n, plain([&](double t, const double* y, double* f) {
                 store.f(-t, y, f);
                 for (int i = 0; i < n; ++i) f[i] = -f[i];
             }));
    expect_solved(s, store, 100, -1);
}

TEST_P(Stores, WithEquationsScaledAndReordered) {
    Solver s(n, plain([&](double t, const double* y, double* f) {
                 store.f(t, y, f);
                 std::reverse(f, f + n);
                 for (int i = 0; i < n; ++i) f[i] *= -3;
             }));
    Vector mass(store.y0.size() * n);
    for (int j = 0; j < n; ++j) mass[n - 1 - j + j * n] = -3;
    stiffrk_set_dense_mass(s, mass.data(), n);
    expect_solved(s, store, 100);
}

TEST_P(Stores, AsAResidual) {
    const auto residual = [](double t, const double* y, const double* yp, double* r, void* user) {
        const Store& model = *static_cast<const Store*>(user);
        model.f(t, y, r);
        for (size_t i = 0; i < model.y0.size(); ++i) r[i] = yp[i] - r[i];
        return 0;
    };
    for (const char* method : {"auto", "radau5"}) {
        Store model = store;
        const testproblems::Handle s(stiffrk_create_implicit(n, residual, &model));
        stiffrk_set_method(s.get(), method);
        expect_solved(s.get(), store, 100);
    }
}

TEST_P(Stores, WithGmres) {
    Solver s(n, plain(store.f));
    stiffrk_set_linear_solver(s, "gmres");
    expect_solved(s, store, 100);
}

TEST_P(Stores, InTheLanes) {
    for (const char* method : {"auto", "radau5"}) {
        // The members with p = 0 decay and stay in the lanes.
        Ensemble e(n, 1, [&](const BatchPoint& point) {
            std::array<double, 3> y{}, f{};
            for (int i = 0; i < n; ++i) y[i] = point.y[i];
            store.f(point.t, y.data(), f.data());
            for (int i = 0; i < n; ++i) point.out[i] = point.p[0] == 1 ? f[i] : -0.1 * y[i];
            return 0;
        });
        stiffrk_set_method(e.model(), method);
        stiffrk_set_tolerances(e.model(), 1e-6, 1e-6);
        declare_all(e.model(), n);
        e.t_end = store.t_end;
        e.times = times_of(store);
        Vector y0, parameters;
        for (int k = 0; k < 20; ++k) {
            y0.insert(y0.end(), store.y0.begin(), store.y0.end());
            parameters.push_back(k % 3 == 1 ? 1 : 0);
        }
        const Ensemble::Solution solution = e.solve(y0, parameters);
        ASSERT_EQ(solution.status, STIFFRK_OK) << e.message();
        expect_solution(store, &solution.values[store.y0.size() * kTimes]);
        EXPECT_NEAR(solution.y[0], store.y0[0] * std::exp(-0.1 * store.t_end), 1e-4);
        for (int k = 3; k < 20; ++k) EXPECT_TRUE(e.same(solution, k, solution, k % 3)) << k;
    }
}

INSTANTIATE_TEST_SUITE_P(Bounds, Stores, testing::ValuesIn(kStores),
                         [](const auto& info) { return info.param.name; });

TEST(Bounds, AGrazingInflowIsNotMissed) {
    Solver s(1, plain([](double t, auto, auto f) { f[0] = std::sin(t) - 0.9999; }));
    declare_all(s, 1);
    stiffrk_set_tolerances(s, 1e-9, 1e-12);
    const double half = std::acos(0.9999);
    Vector y{0};
    ASSERT_EQ(stiffrk_solve(s, 0, 2.5 * M_PI + half, y.data()), STIFFRK_OK) << s.message();
    EXPECT_NEAR(y[0], 2 * (std::sin(half) - 0.9999 * half), 1e-9);
}

TEST(Bounds, ALongRestDoesNotBlurASuddenRelease) {
    Solver s(1, plain([](double t, auto, auto f) { f[0] = t > 1e4 ? 1 : -1; }));
    declare_all(s, 1);
    Vector y{1};
    ASSERT_EQ(stiffrk_solve(s, 0, 1e4 + 1, y.data()), STIFFRK_OK) << s.message();
    EXPECT_NEAR(y[0], 1, 1e-6);
}

TEST(Bounds, ConsumersShareAFeedAsTheirSaturationConstantsSay) {
    Solver s(3, plain([](double, auto y, auto f) {
                 f[1] = y[0] / (1e-9 + y[0]), f[2] = y[0] / (4e-9 + y[0]), f[0] = 0.5 - f[1] - f[2];
             }));
    declare_all(s, 3);
    stiffrk_set_tolerances(s, 1e-6, 1e-6);
    Vector y{0, 0, 0};
    ASSERT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_OK) << s.message();
    const double balance = (std::sqrt(73.0) - 5) / 6;  // 3 s^2 + 5 s = 4
    EXPECT_NEAR(y[1], balance / (1 + balance), 1e-6);
    EXPECT_NEAR(y[2], balance / (4 + balance), 1e-6);
}

TEST(Bounds, AnAbsentSpeciesStaysAbsent) {
    Solver s(2, plain([](double, auto y, auto f) { f[0] = y[0] * (5 - y[1]), f[1] = y[0] - y[1]; }));
    declare_all(s, 2);
    Vector y{0, 1};
    ASSERT_EQ(stiffrk_solve(s, 0, 1000, y.data()), STIFFRK_OK) << s.message();
    EXPECT_EQ(y[0], 0);
}

TEST(Bounds, EventsAndHandlersSeeTheRest) {
    Solver s(2, plain([](double, auto y, auto f) { f[0] = -10, f[1] = y[0]; }));
    declare_all(s, 2);
    const int32_t falling = -1;
    s.set_events(1, plain([](double, auto y, auto g) { g[0] = y[0]; }), &falling);
    stiffrk_set_history(s, STIFFRK_KEEP_EVENTS);
    stiffrk_set_stop_times(s, 2, Vector{3, 6}.data());
    s.set_handler([](int32_t event, double, double* y) {
        EXPECT_EQ(y[0], 0);
        if (event == STIFFRK_NO_EVENT) y[0] = 5;
        return 0;
    });
    Vector y{10, 0};
    ASSERT_EQ(stiffrk_solve(s, 0, 10, y.data()), STIFFRK_OK) << s.message();
    EXPECT_NEAR(y[1], 7.5, 1e-6);
    EXPECT_THAT(s.event_times(), testing::Pointwise(testing::DoubleNear(1e-9), {1.0, 3.5, 6.5}));
}

TEST(Bounds, AnAlgebraicOutflowStopsWithTheStore) {
    Solver s(3, plain([](double, auto y, auto f) { f[0] = -y[1], f[1] = open(y[0]) - y[1], f[2] = y[1]; }));
    s.set_diagonal_mass({1, 0, 1});
    declare_all(s, 3);
    Vector y{1, 1, 0};
    ASSERT_EQ(stiffrk_solve(s, 0, 3, y.data()), STIFFRK_OK) << s.message();
    EXPECT_THAT(y, testing::Pointwise(testing::DoubleNear(1e-6), {0.0, 0.0, 1.0}));
}

TEST(Bounds, AnObstacleProblemFindsItsFreeBoundary) {
    constexpr int n = 49;
    for (const bool iterates : {false, true}) {
        Solver s(n, plain([](double, auto y, auto f) {
                     for (int i = 0; i < n; ++i)
                         f[i] = 2500 * ((i > 0 ? y[i - 1] : 1) - 2 * y[i] + (i + 1 < n ? y[i + 1] : 0)) - 8;
                 }));
        iterates ? stiffrk_set_linear_solver(s, "gmres") : stiffrk_set_band_jacobian(s, 1, 1, nullptr);
        declare_all(s, n);
        Vector y(n, 1);
        ASSERT_EQ(stiffrk_solve(s, 0, 2, y.data()), STIFFRK_OK) << s.message();
        for (int i = 0; i < n; ++i) EXPECT_NEAR(y[i], 4 * std::pow(positive(0.5 - (i + 1) / 50.0), 2), 1e-6);
    }
}

TEST(Bounds, OneThatCannotRestIsNamed) {
    Solver s(2, plain([](double, auto, auto f) { f[0] = -10, f[1] = 0; }));
    stiffrk_set_dense_mass(s, Vector{2, 1, 1, 2}.data(), 2);
    declare_all(s, 2);
    stiffrk_set_max_steps(s, 1000);
    Vector y{10, 10};
    EXPECT_NE(stiffrk_solve(s, 0, 10, y.data()), STIFFRK_OK);
    EXPECT_THAT(s.message(), HasSubstr("y[0] (counting from 0) is at zero but cannot rest there"));
}

TEST(Bounds, AnAlgebraicVariableThatGoesNegativeEndsTheRun) {
    Solver s(2, plain([](double, auto y, auto f) { f[0] = -1, f[1] = y[0] - y[1]; }));
    s.set_diagonal_mass({1, 0});
    stiffrk_set_nonnegative(s, 1, std::array{1}.data());
    for (const int64_t equal_steps : {0, 100}) {
        if (equal_steps > 0) stiffrk_set_equal_steps(s, equal_steps);
        Vector y{1, 1};
        EXPECT_NE(stiffrk_solve(s, 0, 3, y.data()), STIFFRK_OK);
        EXPECT_THAT(s.message(), HasSubstr("y[1] (counting from 0)"));
        EXPECT_NEAR(s.t(), 1, 0.3);
    }
}

// Below zero, f is extrapolated from above the level at which the fall ends, so a step through zero is
// smooth.
TEST(Bounds, AComponentThatLevelsOffAboveZeroDoesNotArrive) {
    Solver s(1, plain([](double, const double* y, double* f) { f[0] = -std::min(1.0, 1e4 * y[0] - 1); }));
    declare_all(s, 1);
    stiffrk_set_tolerances(s, 1e-6, 1e-9);
    Vector y{10};
    ASSERT_EQ(stiffrk_start(s, 0, 30, y.data()), STIFFRK_OK);
    while (stiffrk_running(s) != 0) {
        ASSERT_EQ(stiffrk_step(s, 1), STIFFRK_OK);
        stiffrk_get_state(s, nullptr, y.data());
        ASSERT_GT(y[0], 0.9e-4) << s.t();
    }
    EXPECT_NEAR(y[0], 1e-4, 1e-6);
}

TEST(Bounds, ASecondRunAllocatesNothingAndRepeats) {
    Solver s(2, plain(kStores[4].f));
    declare_all(s, 2);
    Vector first{0, 0}, second{0, 0};
    ASSERT_EQ(stiffrk_solve(s, 0, 4, first.data()), STIFFRK_OK);
    const HeapWatch watch;
    ASSERT_EQ(stiffrk_solve(s, 0, 4, second.data()), STIFFRK_OK);
    EXPECT_EQ(watch.allocations, 0);
    EXPECT_EQ(first, second);
}

}  // namespace
}  // namespace stiffrk::tests
