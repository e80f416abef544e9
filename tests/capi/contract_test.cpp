// What the C API promises about bad input, failures, memory and the order of calls.
#include <gmock/gmock.h>

#include <cmath>
#include <random>
#include <stdexcept>

#include "linear/core/solver.hpp"
#include "support/api.hpp"
#include "support/heap.hpp"

namespace stiffrk::tests {
namespace {

using testing::HasSubstr;
using Integers = std::vector<int32_t>;

const Solver::Function rotation = plain([](double, auto y, auto f) { f[0] = y[1], f[1] = -y[0]; });

#define REFUSED(call, words)             \
    EXPECT_EQ(call, STIFFRK_BAD_OPTION); \
    EXPECT_THAT(s.message(), HasSubstr(words))

TEST(Api, BadArgumentsAreNamedAndChangeNothing) {
    Solver s(2, rotation);
    Vector y{0, 1}, out(4);
    EXPECT_EQ(stiffrk_step(s, 1), STIFFRK_BAD_CALL);
    EXPECT_EQ(stiffrk_get_state(s, nullptr, nullptr), STIFFRK_BAD_CALL);
    ASSERT_EQ(stiffrk_start(s, 0, 1, y.data()), STIFFRK_OK);
    REFUSED(stiffrk_set_tolerances(s, NAN, 1), "rtol is nan");
    REFUSED(stiffrk_set_tolerances(s, 0, 0), "atol is 0");
    REFUSED(stiffrk_set_tolerance_vectors(s, y.data(), y.data()), "atol[0] is 0");
    REFUSED(stiffrk_set_method(s, "euler"), "radau5");
    REFUSED(stiffrk_set_method(s, nullptr), "NULL");
    REFUSED(stiffrk_set_max_step(s, 0), "max_step is 0");
    REFUSED(stiffrk_set_threads(s, 0), "threads is 0");
    REFUSED(stiffrk_set_costs(s, -1, 0), "rhs_seconds is -1");
    REFUSED(stiffrk_set_costs(s, 0, NAN), "jacobian_seconds is nan");
    REFUSED(stiffrk_set_band_jacobian(s, 2, 0, nullptr), "lower is 2");
    REFUSED(stiffrk_set_dense_mass(s, Vector{1, INFINITY, 0, 1}.data(), 2), "entry (1, 0)");
    REFUSED(stiffrk_set_band_mass(s, 1, 0, out.data(), 1), "ld is 1");
    REFUSED(stiffrk_set_sparse_mass(s, Integers{1, 2, 3}.data(), nullptr, nullptr), "starts[0] is 1");
    REFUSED(stiffrk_set_sparse_mass(s, Integers{0, 2, 1}.data(), nullptr, nullptr), "starts[2] is 1");
    REFUSED(stiffrk_set_sparse_mass(s, Integers{0, 1, 1}.data(), Integers{2}.data(), y.data()),
            "rows[0] is 2");
    REFUSED(stiffrk_set_index(s, Integers{1, 4}.data()), "index[1] is 4");
    REFUSED(stiffrk_set_nonnegative(s, 1, Integers{-1}.data()), "components[0] is -1");
    REFUSED(stiffrk_set_events(s, 1, nullptr, nullptr, nullptr), "events must not be NULL");
    REFUSED(stiffrk_set_stop_times(s, 1, Vector{NAN}.data()), "times[0] is nan");
    REFUSED(stiffrk_solve(s, 0, INFINITY, y.data()), "t_end is inf");
    REFUSED(stiffrk_solve(s, 0, 1, nullptr), "y must not be NULL");
    REFUSED(stiffrk_start(s, 0, 1, Vector{0, NAN}.data()), "y0[1] is nan");
    REFUSED(stiffrk_solve_at(s, 0, 1, y.data(), 2, Vector{0.5, 0.25}.data(), out.data()), "times[1] is 0.25");
    REFUSED(stiffrk_interpolate(s, 1, Vector{0.5}.data(), out.data(), nullptr), "times[0] is 0.5");
    REFUSED(stiffrk_restart(s, 0.5, y.data()), "t is 0.5");
    REFUSED(stiffrk_get_points(s, 0, 1, nullptr, nullptr), "stiffrk_set_history");
    ASSERT_EQ(stiffrk_step(s, INT64_MAX), STIFFRK_OK);
    EXPECT_NEAR(s.y()[0], std::sin(1), 1e-6);

    stiffrk_set_index(s, Integers{1, 2}.data());
    REFUSED(stiffrk_solve(s, 0, 1, y.data()), "mass matrix");
    s.set_diagonal_mass({1, 0});
    stiffrk_set_method(s, "SDIRK4");
    EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_UNSUPPORTED);
}

TEST(Api, ImpossibleSizes) {
    for (const int32_t n : {0, -1, INT32_MAX}) {
        Solver s(n, rotation);
        REFUSED(stiffrk_set_tolerances(s, 1, 1), "stiffrk_create");
        EXPECT_EQ(s.count(STIFFRK_COUNT_RHS), -1);
    }
    Solver s(10000000, rotation);
    EXPECT_EQ(stiffrk_solve(s, 0, 1, nullptr), STIFFRK_OUT_OF_MEMORY);
    EXPECT_THAT(s.message(), HasSubstr("sparse"));
}

TEST(Api, EveryFailureKeepsTheLastAcceptedState) {
    const auto fails = [](stiffrk_status status, const char* words, const auto& prepare) {
        Solver s(2, rotation);
        prepare(s);
        Vector y{0, 1};
        EXPECT_EQ(stiffrk_solve(s, 0, 50, y.data()), status) << words;
        EXPECT_THAT(s.message(), testing::AllOf(HasSubstr(words), HasSubstr("t = ")));
        EXPECT_NEAR(y[0], std::sin(s.t()), 1e-5) << words;
        EXPECT_EQ(stiffrk_step(s, 1), STIFFRK_BAD_CALL);
    };
    const auto late = [](int code) {
        return [=](Solver& s) {
            s.f = [=](double t, auto y, auto f) { return t > 2 ? code : rotation(t, y, f); };
        };
    };
    fails(STIFFRK_STOPPED, "asked to stop", late(-1));
    fails(STIFFRK_STEP_TOO_SMALL, "smaller step", late(1));
    fails(STIFFRK_TOO_MANY_STEPS, "max_steps", [](Solver& s) { stiffrk_set_max_steps(s, 5); });
    fails(STIFFRK_STEP_TOO_SMALL, "min_step", [](Solver& s) { stiffrk_set_min_step(s, 10); });
    fails(STIFFRK_STOPPED, "observer",
          [](Solver& s) { s.set_observer([](double t, auto) { return t > 2 ? -1 : 0; }); });
    fails(STIFFRK_STOPPED, "attempt observer", [](Solver& s) {
        stiffrk_set_attempt_observer(
            s, [](double t, double, int32_t, int32_t, int32_t, void*) { return t > 2 ? -1 : 0; });
    });
    fails(STIFFRK_STOPPED, "late", [](Solver& s) {
        s.f = [](double t, auto y, auto f) {
            return t > 2 ? throw std::runtime_error("late") : rotation(t, y, f);
        };
    });
    fails(STIFFRK_NOT_FINITE, "event function 0", [](Solver& s) {
        s.set_events(1, plain([](double t, auto, auto g) { g[0] = std::sqrt(2 - t) + 1; }));
    });
    fails(STIFFRK_NOT_FINITE, "handler", [](Solver& s) {
        stiffrk_set_stop_times(s, 1, Vector{2}.data());
        s.set_handler([](int32_t, double, double* y) { return y[0] = NAN, 0; });
    });
    const Solver::Function infinite = plain([](double, auto, auto j) { j[0] = INFINITY; });
    fails(STIFFRK_NOT_FINITE, "Jacobian", [&](Solver& s) { s.set_dense_jacobian(infinite); });
    if (kHaveSparseSolver)
        fails(STIFFRK_NOT_FINITE, "Jacobian", [&](Solver& s) {
            s.set_sparse_jacobian({0, 1, 1}, {0}, infinite);
        });
}

TEST(Api, ACallbackMayReadButNotChangeTheSolver) {
    Solver s(2, rotation);
    s.set_observer([&](double t, const double* y) {
        double value[2];
        EXPECT_EQ(stiffrk_interpolate(s, 1, &t, value, nullptr), STIFFRK_OK);
        EXPECT_NEAR(value[0], y[0], 1e-14);
        EXPECT_EQ(stiffrk_set_max_step(s, 1), STIFFRK_BAD_CALL);
        return 0;
    });
    EXPECT_EQ(stiffrk_solve(s, 0, 1, Vector{0, 1}.data()), STIFFRK_OK);
}

TEST(Api, EqualStepsShowTheOrder) {
    for (const auto& [method, order] : {std::pair{"radau5", 5}, {"sdirk4", 4}}) {
        Solver s(2, rotation);
        stiffrk_set_method(s, method);
        const auto error = [&](int count) {
            stiffrk_set_equal_steps(s, count);
            Vector y{0, 1};
            EXPECT_EQ(stiffrk_solve(s, 0, 2, y.data()), STIFFRK_OK);
            EXPECT_EQ(s.count(STIFFRK_COUNT_ACCEPTED), count);
            return std::hypot(y[0] - std::sin(2), y[1] - std::cos(2));
        };
        EXPECT_NEAR(std::log2(error(10) / error(20)), order, 0.1);
    }
}

TEST(Api, TheCheckerNamesTheWorstEntry) {
    Solver s(2, rotation);
    const Vector y{0.3, 0};
    int32_t row = -1, column = -1;
    double error = 0;
    s.set_dense_jacobian(plain([](double, auto, auto j) { j[1] = -1.001, j[2] = 1.01; }));
    EXPECT_EQ(stiffrk_check_jacobian(s, 0, y.data(), &row, &column, &error), STIFFRK_BAD_JACOBIAN);
    EXPECT_THAT(s.message(), HasSubstr("entry (0, 1)"));
    EXPECT_NEAR(error, 0.01, 1e-3);
    stiffrk_set_band_jacobian(s, 0, 1, nullptr);
    EXPECT_EQ(stiffrk_check_jacobian(s, 0, y.data(), &row, &column, &error), STIFFRK_BAD_JACOBIAN);
    EXPECT_TRUE(row == 1 && column == 0);
}

/// A decay with an algebraic copy, events, a handler and a stop time.
void add_features(Solver& s) {
    s.f = plain([](double, auto y, auto f) { f[0] = -y[0], f[1] = y[1] - y[0]; });
    s.set_diagonal_mass({1, 0});
    s.set_events(1, plain([](double, auto y, auto g) { g[0] = y[0] - 0.5; }));
    s.set_handler([](int32_t, double, double* y) { return y[0] = 1, 0; });
    const double stop = 1;
    stiffrk_set_stop_times(s, 1, &stop);
}

TEST(Api, ASecondSolveAndARestartAllocateNothing) {
    for (const char* method : {"auto", "radau5", "radau", "sdirk4"}) {
        Solver s(2, rotation);
        add_features(s);
        stiffrk_set_method(s, method);
        stiffrk_set_history(s, STIFFRK_KEEP_POINTS + STIFFRK_KEEP_DENSE + STIFFRK_KEEP_EVENTS);
        Vector y{1, 1}, again = y;
        ASSERT_EQ(stiffrk_solve(s, 0, 5, y.data()), STIFFRK_OK);
        const HeapWatch watch;
        stiffrk_solve(s, 0, 5, again.data());
        EXPECT_EQ(again, y);
        stiffrk_start(s, 0, 0.5, y.data());
        stiffrk_step(s, 2);
        stiffrk_set_tolerances(s, 1e-4, 1e-4);
        EXPECT_EQ(stiffrk_restart(s, s.t(), y.data()), STIFFRK_OK);
        EXPECT_EQ(stiffrk_step(s, INT64_MAX), STIFFRK_OK);
        EXPECT_EQ(watch.allocations, 0);
    }
}

TEST(Api, EveryAllocationMayFail) {
    for (const bool sparse : {false, kHaveSparseSolver}) {
        for (int64_t k = 0;; ++k) {
            Solver s(2, rotation);
            add_features(s);
            if (sparse) s.set_sparse_jacobian({0, 2, 3}, {0, 1, 1});
            stiffrk_set_history(s, STIFFRK_KEEP_POINTS + STIFFRK_KEEP_DENSE + STIFFRK_KEEP_EVENTS);
            Vector y{1, 1};
            stiffrk_status status = STIFFRK_OK;
            {
                HeapWatch watch;
                watch.fail_from = k;
                status = stiffrk_solve(s, 0, 2, y.data());
            }
            if (status == STIFFRK_OK && k > 10) break;
            ASSERT_EQ(status, STIFFRK_OUT_OF_MEMORY);
            ASSERT_EQ(stiffrk_solve(s, 0, 2, y.data()), STIFFRK_OK);
        }
    }
}

/// Makes random calls on m y0' = m y1, m y1' = -m y0 and 0 = y2 - y0, or y2' = y1 if M is the identity.
/// Whatever the options and their order, y0 is sin t wherever the solver shows it.
class RandomCalls : public testing::TestWithParam<int> {
  protected:
    int pick(int count) { return static_cast<int>(random() % count); }
    double between(double a, double b) {
        return std::lerp(a, b, pick(5) == 0 ? pick(2) : pick(1000) / 1000.0);
    }
    static Vector exact(double t) { return {std::sin(t), std::cos(t), std::sin(t)}; }
    static void check(double t, const double* y) {
        for (int i = 0; i < 3; ++i) ASSERT_NEAR(y[i], exact(t)[i], 2e-3) << "t = " << t;
    }

    void set_something() {
        const Integers starts{0, 2, 4, 5}, rows{2, 1, 0, 2, 2};
        const double tolerance = std::pow(10, between(-10, -6));
        const Vector times{between(-4, 4), between(-4, 4), t0, t_end};
        const int32_t direction = pick(3) - 1, terminal = pick(3);
        switch (pick(14)) {
            case 0:
                stiffrk_set_method(s, stiffrk_method_name(pick(4)));
                break;
            case 1:
                stiffrk_set_tolerances(s, tolerance, tolerance);
                break;
            case 2:
                stiffrk_set_dense_jacobian(s, nullptr);
                break;
            case 3:
                stiffrk_set_band_jacobian(s, 2, 1 + pick(2), nullptr);
                break;
            case 4:
                s.set_sparse_jacobian(starts, rows);
                break;
            case 5:
                m = pick(3) * 1e-3;
                m == 0 ? void(stiffrk_set_dense_mass(s, nullptr, 0)) : s.set_diagonal_mass({m, m, 0});
                break;
            case 6:
                stiffrk_set_stop_times(s, pick(5), times.data());
                break;
            case 7:
                s.set_events(pick(2), plain([](double, auto y, auto g) { g[0] = y[0] - 0.5; }), &direction,
                             &terminal);
                break;
            case 8:
                s.set_handler([](int32_t, double t, double* y) { return check(t, y), 0; });
                break;
            case 9:
                stiffrk_set_history(s, pick(8));
                break;
            case 10:
                stiffrk_set_max_step(s, between(0.05, 1));
                break;
            case 11:
                stiffrk_set_max_steps(s, pick(4) == 0 ? 1 + pick(20) : 100000);
                break;
            case 12:
                stiffrk_set_consistency(s, pick(2));
                break;
            default:
                stiffrk_set_first_step(s, between(0, 0.1));
        }
    }

    stiffrk_status run_something() {
        double begin = 0;
        stiffrk_get_step(s, &begin, nullptr, nullptr, nullptr);
        Vector values(3);
        switch (pick(6)) {
            case 0:
                t0 = between(-4, 4), t_end = between(-4, 4);
                return pick(2) == 0 ? stiffrk_start(s, t0, t_end, exact(t0).data())
                                    : stiffrk_solve(s, t0, t_end, exact(t0).data());
            case 1: {
                const double t = between(begin, s.t());
                return stiffrk_restart(s, t, exact(t).data());
            }
            case 2: {
                const double t = between(begin, t_end);
                const int64_t outputs = s.count(STIFFRK_COUNT_OUTPUTS);
                const stiffrk_status status = stiffrk_advance(s, 1, &t, values.data());
                if (s.count(STIFFRK_COUNT_OUTPUTS) > outputs)
                    check(t, values.data());
                else
                    EXPECT_TRUE(status != STIFFRK_OK || stiffrk_terminal_event(s) == 0);
                return status;
            }
            default:
                return stiffrk_step(s, 1 + pick(10));
        }
    }

    void read_everything() {
        if (stiffrk_get_state(s, nullptr, nullptr) != STIFFRK_OK) return;
        check(s.t(), s.y().data());
        double t = between(t0, s.t()), y[3], slope[3];
        if (stiffrk_interpolate(s, 1, &t, y, slope) == STIFFRK_OK) check(t, y);
        double previous = t0;
        for (int64_t k = 0; k < s.count(STIFFRK_COUNT_POINTS); ++k) {
            ASSERT_EQ(stiffrk_get_points(s, k, 1, &t, y), STIFFRK_OK);
            ASSERT_GE((t - previous) * (t_end - t0), 0);
            if (pick(20) == 0) check(t, y);
            previous = t;
        }
        for (int64_t k = 0; stiffrk_get_events(s, k, 1, nullptr, &t, y) == STIFFRK_OK; ++k)
            ASSERT_NEAR(std::sin(t), 0.5, 2e-3);
    }

    std::mt19937 random{static_cast<unsigned>(GetParam())};
    double m = 0, t0 = 0, t_end = 0;
    Solver s{3, plain([this](double, auto y, auto f) {
                 f[0] = (m == 0 ? 1 : m) * y[1], f[1] = -(m == 0 ? 1 : m) * y[0];
                 f[2] = m == 0 ? y[1] : y[2] - y[0];
             })};
};

TEST_P(RandomCalls, KeepTheSolutionRight) {
    for (int call = 0; call < 1500 && !HasFailure(); ++call) {
        SCOPED_TRACE(call);
        if (pick(4) == 0) {
            set_something();
        } else if (const stiffrk_status status = run_something(); status != STIFFRK_OK) {
            ASSERT_THAT(status, testing::AnyOf(STIFFRK_BAD_CALL, STIFFRK_TOO_MANY_STEPS)) << s.message();
            ASSERT_NE(s.message(), "");
        }
        read_everything();
    }
}
INSTANTIATE_TEST_SUITE_P(Seed, RandomCalls, testing::Range(0, 12));

}  // namespace
}  // namespace stiffrk::tests
