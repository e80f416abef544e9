// rodas3, rodas4 and rodas5p through the C API: their orders, each feature, and the check of the derivatives.
#include <cmath>
#include <numbers>

#include "support/heap.hpp"
#include "support/solving.hpp"

namespace stiffrk::tests {
namespace {

using testing::HasSubstr;
using testproblems::Handle, testproblems::make_problem, testproblems::Problem, testproblems::Storage;

struct Named {
    const char* name;
    int order;
};

struct Rosenbrock : testing::TestWithParam<Named> {
    static void choose(stiffrk_solver* s, double rtol, double atol) {
        ASSERT_EQ(stiffrk_set_method(s, GetParam().name), STIFFRK_OK);
        ASSERT_EQ(stiffrk_set_tolerances(s, rtol, atol), STIFFRK_OK);
    }
    static Handle handle_for(const Problem& problem, double rtol, Storage storage = Storage::natural,
                             bool differences = false) {
        Handle handle = make_handle(problem, rtol, storage, differences);
        EXPECT_EQ(stiffrk_set_method(handle.get(), GetParam().name), STIFFRK_OK);
        return handle;
    }
};
INSTANTIATE_TEST_SUITE_P(, Rosenbrock,
                         testing::Values(Named{"rodas3", 3}, Named{"rodas4", 4}, Named{"rodas5p", 5}),
                         [](const auto& instance) { return instance.param.name; });

Vector solved(const Problem& problem, const Handle& handle) {
    Vector y = problem.y0;
    EXPECT_EQ(stiffrk_solve(handle.get(), problem.t0, problem.t_end, y.data()), STIFFRK_OK)
        << problem.name << ": " << stiffrk_message(handle.get());
    return y;
}

/// y' = -y z + cos t + sin t exp(sin t),  0 = z - exp(y), or its derivative. So y = sin t.
struct Forced : Solver {
    explicit Forced(bool algebraic)
        : Solver(2, plain([=](double t, auto y, auto f) {
                     f[0] = -y[0] * y[1] + std::cos(t) + std::sin(t) * std::exp(std::sin(t));
                     f[1] = algebraic ? y[1] - std::exp(y[0]) : y[1] * std::cos(t);
                 })) {
        if (algebraic) set_diagonal_mass({1, 0});
        set_dense_jacobian(plain([=, this](double t, auto y, auto j) {
            j[0] = -y[1], j[ld] = -y[0];
            j[1] = algebraic ? -std::exp(y[0]) : 0, j[ld + 1] = algebraic ? 1 : std::cos(t);
        }));
    }
    static double error(double t, const Vector& y) {
        return std::hypot(y[0] - std::sin(t), y[1] - std::exp(std::sin(t)));
    }
};

TEST_P(Rosenbrock, HasItsOrderWithEqualSteps) {
    for (const bool algebraic : {false, true}) {
        const auto error = [&](int count, double t_end) {
            const Forced s(algebraic);
            choose(s, 1e-6, 1e-6);
            stiffrk_set_equal_steps(s, count);
            Vector y{0, 1};
            EXPECT_EQ(stiffrk_solve(s, 0, t_end, y.data()), STIFFRK_OK);
            EXPECT_EQ(s.count(STIFFRK_COUNT_STEPS), count);
            return Forced::error(t_end, y);
        };
        const int steps = GetParam().order < 5 ? 320 : 40;  // as many as rounding allows
        EXPECT_NEAR(std::log2(error(steps, 2) / error(2 * steps, 2)), GetParam().order, 0.35) << algebraic;
    }
}

/// The largest error on a fine grid, in tolerances.
double worst_output(const Solver& s, double tolerance, double t_end, Vector y, const auto& error) {
    const Vector times = grid(0, t_end, 2000);
    stiffrk_set_history(s, STIFFRK_KEEP_DENSE);
    EXPECT_EQ(stiffrk_solve(s, 0, t_end, y.data()), STIFFRK_OK) << s.message();
    double worst = 0;
    for (const double t : times) {
        EXPECT_EQ(stiffrk_interpolate(s, 1, &t, y.data(), nullptr), STIFFRK_OK);
        worst = std::max(worst, error(t, y) / tolerance);
    }
    return worst;
}

TEST_P(Rosenbrock, HoldsTheDenseOutputToTheToleranceInStiffAndAlgebraicComponents) {
    for (const double tolerance : {1e-3, 1e-6, 1e-9}) {
        // The steps themselves are exact in the limit, so the embedded estimate sees nothing.
        for (const double mass : {1e-2, 1e-4, 1e-8, 0.0}) {
            const Solver s(
                1, plain([=](double t, auto y, auto f) { f[0] = std::sin(t) - y[0] + mass * std::cos(t); }));
            s.set_diagonal_mass({mass});
            choose(s, 0, tolerance);
            const auto error = [](double t, const Vector& y) { return std::abs(y[0] - std::sin(t)); };
            EXPECT_LT(worst_output(s, tolerance, 20, {0}, error), 5) << tolerance << " with M = " << mass;
        }
        const Forced s(true);
        choose(s, 0, tolerance);
        EXPECT_LT(worst_output(s, tolerance, 10, {0, 1}, Forced::error), 5) << tolerance;
    }
}

TEST_P(Rosenbrock, MeetsTheToleranceOnTheTestProblems) {
    for (const char* name : {"vdpol", "rober", "hires", "pollu", "backward", "bruss1d-40", "fem-24",
                             "amplifier", "transamp", "chemakzo", "medakzo"}) {
        const Problem problem = make_problem(name);
        for (const int digits : {3, 6}) {
            for (const bool differences : {false, true}) {
                const Handle handle =
                    handle_for(problem, std::pow(10, -digits), Storage::natural, differences);
                EXPECT_GT(correct_digits(problem, solved(problem, handle)), digits - 1.5)
                    << name << " " << differences;
            }
        }
    }
}

TEST_P(Rosenbrock, TakesTheSameStepsWithEveryDirectSolver) {
    const std::pair<Storage, const char*> ways[] = {{Storage::full, "lapack"},
                                                    {Storage::band, "auto"},
                                                    {Storage::band, "lapack"},
#ifdef STIFFRK_WITH_KLU
                                                    {Storage::sparse, "auto"},
                                                    {Storage::sparse, "klu"}
#endif
    };
    for (const char* name : {"rober", "hires", "pollu", "fem-24", "nonlocal-70", "bruss2d-128"}) {
        const Problem problem = make_problem(name);
        const Handle usual = handle_for(problem, 1e-4, Storage::full);
        const Vector expected = solved(problem, usual);
        for (const auto& [storage, solver] : ways) {
            const Handle handle = handle_for(problem, 1e-4, storage);
            stiffrk_set_linear_solver(handle.get(), solver);
            EXPECT_THAT(solved(problem, handle), near(expected, 1e-8)) << name << " " << solver;
            EXPECT_EQ(stiffrk_count(handle.get(), STIFFRK_COUNT_STEPS),
                      stiffrk_count(usual.get(), STIFFRK_COUNT_STEPS));
        }
    }
}

TEST_P(Rosenbrock, TakesJWholeAtEveryStepAndAllocatesNothing) {
    const Problem problem = make_problem("nonlocal-70");
    const Handle handle = handle_for(problem, 1e-4);
    Vector y = solved(problem, handle);
    y = problem.y0;
    const HeapWatch heap;
    SOLVE(handle.get(), problem.t0, problem.t_end, y);
    EXPECT_EQ(heap.allocations, 0);
    EXPECT_EQ(stiffrk_count(handle.get(), STIFFRK_COUNT_JACOBIANS),
              stiffrk_count(handle.get(), STIFFRK_COUNT_ACCEPTED));
}

/// y' = -50 (y - cos t) - sin t
struct Tracking : Solver {
    Tracking()
        : Solver(1,
                 plain([](double t, auto y, auto f) { f[0] = -50 * (y[0] - std::cos(t)) - std::sin(t); })) {
        set_dense_jacobian(plain([](double, auto, auto j) { j[0] = -50; }));
    }
    static int dfdt(double t, const double* /*y*/, double* out, void* self) {
        ++static_cast<Tracking*>(self)->derivatives;
        out[0] = -50 * std::sin(t) - std::cos(t);
        return 0;
    }
    int64_t derivatives = 0;
};

TEST_P(Rosenbrock, TakesDfDtFromTheCallbackOrFromDifferences) {
    for (const double t0 : {0.0, 1e5}) {
        const Tracking given;
        const Tracking differenced;
        stiffrk_set_time_derivative(given, Tracking::dfdt);
        for (const Tracking* s : {&given, &differenced}) {
            choose(*s, 1e-8, 1e-8);
            Vector y{std::cos(t0)};
            SOLVE(*s, t0, t0 + 3, y);
            EXPECT_NEAR(y[0], std::cos(t0 + 3), 2e-8);
        }
        const int64_t steps = given.count(STIFFRK_COUNT_ACCEPTED);
        EXPECT_EQ(given.derivatives, steps);
        EXPECT_LT(given.count(STIFFRK_COUNT_EXTRA_RHS), 8 + steps / 16);
        EXPECT_NEAR(differenced.count(STIFFRK_COUNT_ACCEPTED), steps, 0.05 * steps);
    }
}

TEST_P(Rosenbrock, TakesNoDfDtOfAnAutonomousSystem) {
    const Problem problem = make_problem("hires");
    const Handle handle = handle_for(problem, 1e-6);
    stiffrk_set_autonomous(handle.get(), 1);
    stiffrk_set_time_derivative(handle.get(), [](double, const double*, double*, void*) { return -1; });
    EXPECT_GT(correct_digits(problem, solved(problem, handle)), 5);
    EXPECT_LT(stiffrk_count(handle.get(), STIFFRK_COUNT_EXTRA_RHS),
              stiffrk_count(handle.get(), STIFFRK_COUNT_STEPS) / 4);
}

TEST_P(Rosenbrock, EndsARunWhoseJacobianIsWrong) {
    for (const double rate : {1.0, 1e3, 1e8}) {
        for (const double factor : {0.5, 1.5, 1e3, 1e9}) {
            SCOPED_TRACE(testing::Message() << "rate " << rate << ", factor " << factor);
            Solver s(
                2, plain([=](double, auto y, auto f) { f[0] = -y[0], f[1] = rate * (y[0] * y[0] - y[1]); }));
            s.set_dense_jacobian(plain([&](double, auto y, auto j) {
                j[0] = -1, j[1] = 2 * rate * y[0], j[s.ld + 1] = -rate * factor;
            }));
            choose(s, 1e-6, 1e-6);
            Vector y{1, 1};
            EXPECT_EQ(stiffrk_solve(s, 0, 5, y.data()), STIFFRK_STEP_TOO_SMALL);
            int32_t culprit = -1;
            EXPECT_EQ(stiffrk_cause(s, &culprit), STIFFRK_CAUSE_JACOBIAN);
            EXPECT_EQ(culprit, 1);
            EXPECT_THAT(s.message(), HasSubstr("does not match f"));
        }
    }
}

TEST_P(Rosenbrock, EndsARunWhoseDfDtIsWrong) {
    const Tracking s;
    choose(s, 1e-6, 1e-6);
    stiffrk_set_time_derivative(s, [](double, const double*, double* out, void*) { return out[0] = 0, 0; });
    Vector y{1};
    EXPECT_EQ(stiffrk_solve(s, 0, 3, y.data()), STIFFRK_STEP_TOO_SMALL);
    EXPECT_EQ(stiffrk_cause(s, nullptr), STIFFRK_CAUSE_JACOBIAN);
}

TEST_P(Rosenbrock, BlamesNoJacobianForNoiseOrKinks) {
    Solver s(1, plain([](double t, auto y, auto f) {
                 f[0] = std::cos(t) - 100 * std::max(y[0], 0.0) + 1e-8 * std::sin(1e13 * y[0]);
             }));
    s.set_dense_jacobian(plain([](double, auto y, auto j) { j[0] = y[0] > 0 ? -100 : 0; }));
    choose(s, 1e-6, 1e-6);
    Vector y{0};
    SOLVE(s, 0, 40, y);
}

TEST_P(Rosenbrock, BlamesNoJacobianThatHoldsOnlyInAThinLayer) {
    Solver s(1, plain([](double, auto y, auto f) { f[0] = -std::clamp(1e7 * (y[0] - 1), -1.0, 1.0); }));
    s.set_dense_jacobian(plain([](double, auto y, auto j) { j[0] = std::abs(y[0] - 1) < 1e-7 ? -1e7 : 0; }));
    choose(s, 1e-3, 1e-3);
    Vector y{1};
    SOLVE(s, 0, 10, y);
    EXPECT_EQ(y[0], 1);
}

TEST_P(Rosenbrock, NoticesWhenTheStiffnessCollapsesWithinAStep) {
    const Solver s(1,
                   plain([](double t, auto y, auto f) { f[0] = (t < 1.03 ? 1e12 : 0) * (1 - y[0]) - y[0]; }));
    choose(s, 1e-4, 1e-4);
    Vector y{1};
    SOLVE(s, 0, 3, y);
    EXPECT_NEAR(y[0], std::exp(1.03 - 3), 2e-4);
    EXPECT_GT(s.count(STIFFRK_COUNT_HIDDEN_ERRORS), 0);
}

TEST_P(Rosenbrock, FindsEventsAndGoesOnFromTheirHandler) {
    Solver s(2, plain([](double, auto y, auto f) { f[0] = y[1], f[1] = -y[0]; }));
    choose(s, 1e-8, 1e-8);
    const int32_t falling = -1;
    s.set_events(1, first_component, &falling);
    s.set_handler([](int32_t, double, double* y) { return y[1] = -y[1], 0; });
    stiffrk_set_history(s, STIFFRK_KEEP_EVENTS);
    Vector y{1, 0};
    SOLVE(s, 0, 9, y);
    constexpr double kPi = std::numbers::pi;
    EXPECT_THAT(s.event_times(), near({kPi / 2, 3 * kPi / 2, 5 * kPi / 2}, 2e-7));
}

TEST_P(Rosenbrock, KeepsItsDifferencesOnOneSideOfAStopTime) {
    for (const double direction : {1.0, -1.0}) {
        const Solver s(1, plain([](double t, auto, auto f) { f[0] = std::abs(t) < 1 ? t : -3 * t; }));
        choose(s, 1e-6, 1e-6);
        stiffrk_set_stop_times(s, 1, &direction);
        Vector y{0};
        SOLVE(s, 0, 2 * direction, y);
        EXPECT_NEAR(y[0], -4, 1e-10);
        EXPECT_EQ(s.count(STIFFRK_COUNT_REJECTED), 0);
    }
}

TEST_P(Rosenbrock, SeesAPulseOfAFewPercentOfTheRun) {
    for (const double from : grid(0.1, 0.9, 23)) {
        const Solver s(1,
                       plain([=](double t, auto, auto f) { f[0] = t > from && t < from + 0.04 ? 25 : 0; }));
        choose(s, 1e-4, 1e-4);
        Vector y{0};
        SOLVE(s, 0, 1, y);
        EXPECT_NEAR(y[0], 1, 1e-2) << from;
    }
}

TEST_P(Rosenbrock, LetsANonnegativeComponentRestAndRise) {
    Solver s(1, plain([](double t, auto y, auto f) {
                 EXPECT_GE(y[0], 0);
                 f[0] = t - 2;
             }));
    s.set_dense_jacobian(plain([](double, auto, auto) {}));
    choose(s, 1e-6, 1e-6);
    const int32_t component = 0;
    stiffrk_set_nonnegative(s, 1, &component);
    Vector y{1};
    SOLVE(s, 0, 4, y);
    EXPECT_NEAR(y[0], 2, 1e-5);
}

TEST_P(Rosenbrock, TakesAZeroAtolAndNotesTheFloorOfRtol) {
    const Solver s(2, plain([](double, auto y, auto f) { f[0] = -y[0], f[1] = y[0]; }));
    choose(s, 1e-6, 0);
    Vector y{1, 0};
    SOLVE(s, 0, 30, y);
    EXPECT_NEAR(y[0] / std::exp(-30), 1, 1e-4);
    choose(s, 1e-15, 1e-15);
    y = {1, 0};
    SOLVE(s, 0, 0.01, y);
    EXPECT_NEAR(y[0], std::exp(-0.01), 1e-12);
    EXPECT_THAT(s.message(), HasSubstr("uses 1e-13"));
}

TEST_P(Rosenbrock, NamesTheCauseOfAFailure) {
    const auto outcome = [](const Solver::Function& f) {
        const Solver s(1, f);
        choose(s, 1e-6, 1e-6);
        Vector y{1};
        const stiffrk_status status = stiffrk_solve(s, 0, 2, y.data());
        EXPECT_NEAR(s.t(), 1, status == STIFFRK_STOPPED ? 0.5 : 1e-4);
        return std::pair{status, stiffrk_cause(s, nullptr)};
    };
    EXPECT_EQ(outcome(plain([](double, auto y, auto f) { f[0] = y[0] * y[0]; })).second,
              STIFFRK_CAUSE_BLOW_UP);
    EXPECT_EQ(outcome(plain([](double t, auto y, auto f) { f[0] = t > 1 ? NAN : -y[0]; })).first,
              STIFFRK_NOT_FINITE);
    EXPECT_EQ(outcome([](double t, auto y, auto f) { return f[0] = -y[0], t > 1 ? 1 : 0; }).second,
              STIFFRK_CAUSE_REFUSED);
    EXPECT_EQ(outcome([](double t, auto y, auto f) { return f[0] = -y[0], t > 1 ? -1 : 0; }).first,
              STIFFRK_STOPPED);
}

}  // namespace
}  // namespace stiffrk::tests
