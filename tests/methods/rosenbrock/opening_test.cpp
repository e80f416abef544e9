// When `auto` takes its Rosenbrock method, and when it leaves that for Radau IIA.
#include <cmath>

#include "support/heap.hpp"
#include "support/solving.hpp"

namespace stiffrk::tests {
namespace {

using testproblems::Handle, testproblems::make_problem, testproblems::Problem;

enum class Ran { rosenbrock, radau, both };

Ran ran(const stiffrk_solver* s) {
    const int64_t steps = stiffrk_count(s, STIFFRK_COUNT_ROSENBROCK_STEPS);
    return steps == 0                                          ? Ran::radau
           : steps == stiffrk_count(s, STIFFRK_COUNT_ACCEPTED) ? Ran::rosenbrock
                                                               : Ran::both;
}

Handle autonomous_handle(const Problem& problem) {
    Handle handle = make_handle(problem, 1e-3);
    stiffrk_set_autonomous(handle.get(), 1);
    return handle;
}

double digits(const Problem& problem, const Handle& handle) {
    Vector y = problem.y0;
    EXPECT_EQ(stiffrk_solve(handle.get(), problem.t0, problem.t_end, y.data()), STIFFRK_OK) << problem.name;
    return correct_digits(problem, y);
}

// Michaelis and Menten's elimination is all but constant on both sides of zero.
TEST(Opening, NeitherItNorRadauStepsAcrossTheEndOfASaturatedDecay) {
    for (const bool opens : {false, true}) {
        for (int k = 0; k < 25; ++k) {
            const double michaelis = 0.5 * std::pow(0.75, k);
            Solver s(1, plain([&](double, auto y, auto f) { f[0] = -10 * y[0] / (michaelis + y[0]); }));
            if (opens)
                s.set_dense_jacobian(plain(
                    [&](double, auto y, auto j) { j[0] = -10 * michaelis / std::pow(michaelis + y[0], 2); }));
            stiffrk_set_tolerances(s, 1e-3, 1e-6);
            stiffrk_set_autonomous(s, 1);
            Vector y{100};
            SOLVE(s, 0, 24, y);
            EXPECT_NEAR(y[0], 0, 1e-5) << michaelis;
            EXPECT_EQ(ran(s) != Ran::radau, opens);
        }
    }
}

/// y0' = -y0, y1' = 1000 (y0 - y1), from (1, 0). Once y1 has reached `spoilt_from`, J is multiplied by
/// `factor`.
struct Chain : Solver {
    explicit Chain(double factor = 1, double spoilt_from = 0)
        : Solver(2, plain([](double, auto y, auto f) { f[0] = -y[0], f[1] = 1000 * (y[0] - y[1]); })) {
        set_dense_jacobian(plain([=, this](double, auto y, auto j) {
            const double scale = y[1] >= spoilt_from ? factor : 1;
            j[0] = -scale, j[1] = 1000 * scale, j[ld + 1] = -1000 * scale;
        }));
        stiffrk_set_tolerances(*this, 1e-3, 1e-6);
        stiffrk_set_autonomous(*this, 1);
    }
    static Vector exact(double t) { return {std::exp(-t), (std::exp(-t) - std::exp(-1000 * t)) / 0.999}; }

    /// Checks the dense output of the whole run.
    Ran run() const {
        Vector y{1, 0};
        stiffrk_set_history(*this, STIFFRK_KEEP_DENSE);
        EXPECT_EQ(stiffrk_solve(*this, 0, 4, y.data()), STIFFRK_OK) << message();
        for (int k = 0; k < 123; ++k) {
            const double t = 4 * std::pow(0.9, k);
            stiffrk_interpolate(*this, 1, &t, y.data(), nullptr);
            EXPECT_THAT(y, near(exact(t), 3e-3 * std::exp(-t))) << t;
        }
        return ran(*this);
    }
};

TEST(Opening, IsForLooseTolerancesAndACheapGivenJacobian) {
    EXPECT_EQ(Chain().run(), Ran::rosenbrock);
    const std::array<std::function<void(const Chain&)>, 9> changes{
        [](auto& s) { stiffrk_set_autonomous(s, 0); },
        [](auto& s) { stiffrk_set_tolerances(s, 9e-4, 1e-6); },
        [](auto& s) { stiffrk_set_dense_jacobian(s, nullptr); },
        [](auto& s) { stiffrk_set_costs(s, 1e-3, 0); },
        [](auto& s) { stiffrk_set_costs(s, 0, 1e-3); },
        [](auto& s) { stiffrk_set_linear_solver(s, "gmres"); },
        [](auto& s) { stiffrk_set_newton_tolerance(s, 1e-3); },
        [](auto& s) { stiffrk_set_equal_steps(s, 8000); },
        [](auto& s) { stiffrk_set_method(s, "radau5"); }};
    for (size_t k = 0; k < changes.size(); ++k) {
        const Chain s;
        changes[k](s);
        EXPECT_EQ(s.run(), Ran::radau) << k;
    }
    for (const char* name : {"chemakzo", "pendulum2", "nonlocal-120"}) {
        const Problem problem = make_problem(name);
        const Handle handle = autonomous_handle(problem);
        Vector y = problem.y0;
        SOLVE(handle.get(), problem.t0, problem.t_end, y);
        EXPECT_EQ(ran(handle.get()), Ran::radau) << name;
    }
}

TEST(Opening, TakesKineticsToTheEnd) {
    for (const char* name : {"rober", "pollu"}) {
        const Problem problem = make_problem(name);
        const Handle handle = autonomous_handle(problem);
        EXPECT_GT(digits(problem, handle), 3) << name;
        EXPECT_EQ(ran(handle.get()), Ran::rosenbrock) << name;
    }
}

TEST(Opening, TakesTheHigherOrderIfFIsAutonomous) {
    const Problem problem = make_problem("pollu");
    const Handle handle = make_handle(problem, 3e-3);
    for (const int autonomous : {0, 1, 0}) {
        stiffrk_set_autonomous(handle.get(), autonomous);
        EXPECT_GT(digits(problem, handle), 3);
        int32_t order = 0, degree = 0;
        double t = 0, h = 0;
        stiffrk_get_step(handle.get(), &t, &h, &order, &degree);
        EXPECT_EQ(ran(handle.get()), Ran::rosenbrock);
        EXPECT_EQ(order, 4 + autonomous);
        EXPECT_EQ(degree, 3 + autonomous);
    }
}

/// A long L-stable step damps a growing mode too, and would end at the unstable equilibrium 0.
TEST(Opening, PassesOverASmallTransientButNotOverGrowth) {
    const auto steps = [](double y0) {
        Solver s(1, plain([](double, auto y, auto f) { f[0] = 1e8 * y[0] * (1 - y[0]); }));
        s.set_dense_jacobian(plain([](double, auto y, auto j) { j[0] = 1e8 * (1 - 2 * y[0]); }));
        stiffrk_set_tolerances(s, 1e-2, 1e-8);
        stiffrk_set_autonomous(s, 1);
        Vector y{y0};
        EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_OK);
        EXPECT_NEAR(y[0], 1, 1e-2) << y0;
        EXPECT_EQ(ran(s), Ran::rosenbrock) << y0;
        return s.count(STIFFRK_COUNT_STEPS);
    };
    EXPECT_LE(steps(1.002), 3);
    for (const double y0 : {1e-2, 1e-4, 1e-6}) EXPECT_GT(steps(y0), 8);
}

TEST(Opening, GivesWayToAJacobianThatIsRough) {
    for (const double factor : {0.0, 0.5, 0.9, 2.0}) {
        const Chain s(factor);
        EXPECT_NE(s.run(), Ran::rosenbrock) << factor;
        // The first steps are so short that J hardly enters them.
        EXPECT_LE(s.count(STIFFRK_COUNT_ROSENBROCK_STEPS), 10) << factor;
    }
    EXPECT_EQ(Chain(0.5, 0.6).run(), Ran::both);
}

TEST(Opening, GivesWayBeforeRoundingSpoilsAnInvariant) {
    const Problem problem = make_problem("e5");
    const Handle handle = autonomous_handle(problem);
    EXPECT_GT(digits(problem, handle), 3);
    EXPECT_EQ(ran(handle.get()), Ran::both);
}

TEST(Opening, GivesWayForGoodAndAllocatesOnlyTheFirstTime) {
    const Problem problem = make_problem("vdpol");
    const Handle handle = autonomous_handle(problem);
    stiffrk_solver* const s = handle.get();
    ASSERT_EQ(stiffrk_start(s, problem.t0, problem.t_end, problem.y0.data()), STIFFRK_OK);
    while (ran(s) != Ran::both) ASSERT_EQ(stiffrk_step(s, 1), STIFFRK_OK);
    const int64_t steps = stiffrk_count(s, STIFFRK_COUNT_ROSENBROCK_STEPS);
    double t = 0;
    Vector y(2);
    stiffrk_get_state(s, &t, y.data());
    ASSERT_EQ(stiffrk_restart(s, t, y.data()), STIFFRK_OK);
    ASSERT_EQ(stiffrk_step(s, 100'000), STIFFRK_OK);
    EXPECT_EQ(stiffrk_count(s, STIFFRK_COUNT_ROSENBROCK_STEPS), steps);

    y = problem.y0;
    const HeapWatch watch;
    SOLVE(s, problem.t0, problem.t_end, y);
    EXPECT_EQ(watch.allocations, 0);
    EXPECT_EQ(stiffrk_count(s, STIFFRK_COUNT_ROSENBROCK_STEPS), steps);
    EXPECT_EQ(correct_digits(problem, y), digits(problem, autonomous_handle(problem)));
    EXPECT_GT(correct_digits(problem, y), 3);
}

TEST(Opening, FollowsTheTolerancesOfARestart) {
    const Chain s;
    const Vector y0{1, 0};
    ASSERT_EQ(stiffrk_start(s, 0, 4, y0.data()), STIFFRK_OK);
    ASSERT_EQ(stiffrk_step(s, 5), STIFFRK_OK);
    stiffrk_set_tolerances(s, 1e-9, 1e-12);
    ASSERT_EQ(stiffrk_restart(s, s.t(), Chain::exact(s.t()).data()), STIFFRK_OK);
    ASSERT_EQ(stiffrk_step(s, 100'000), STIFFRK_OK);
    EXPECT_EQ(s.count(STIFFRK_COUNT_ROSENBROCK_STEPS), 5);
    EXPECT_THAT(s.y(), near(Chain::exact(4), 1e-10));
}

TEST(Opening, LeavesRestsSwitchesAndLongRunsToRadau) {
    // Nine copies of one equation are the fewest that get an opening undeclared.
    const auto outcome = [](const Solver::Function& f, double j, double expected) {
        Solver s(9, plain([&](double t, auto y, auto out) {
                     for (int i = 0; i < 9; ++i) f(t, y + i, out + i);
                 }));
        s.set_dense_jacobian(plain([&](double, auto, auto matrix) {
            for (int i = 0; i < 9; ++i) matrix[i * (s.ld + 1)] = j;
        }));
        stiffrk_set_tolerances(s, 3e-3, 1e-3);
        Vector y(9);
        EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_OK);
        EXPECT_NEAR(y[0], expected, 2e-2);
        return ran(s);
    };
    EXPECT_EQ(outcome(plain([](double t, auto, auto f) { f[0] = t > 0.5 && t < 0.52 ? 50 : 0; }), 0, 1),
              Ran::radau);
    EXPECT_EQ(outcome(plain([](double t, auto, auto f) { f[0] = t < 0.6 ? 1 : -100; }), 0, -39.4), Ran::both);
    EXPECT_EQ(outcome(plain([](double t, auto y, auto f) {
                          f[0] = 500 * std::cos(500 * t) + std::sin(500 * t) - y[0];
                      }),
                      -1, std::sin(500)),
              Ran::both);
}

TEST(Opening, LeavesAFailureToRadauButAStopIsFinal) {
    for (const int code : {1, -1}) {
        Chain s;
        s.f = [code, f = s.f](double t, auto y, auto out) { return y[0] < 0.3 ? code : f(t, y, out); };
        Vector y{1, 0};
        EXPECT_EQ(stiffrk_solve(s, 0, 4, y.data()), code > 0 ? STIFFRK_STEP_TOO_SMALL : STIFFRK_STOPPED);
        EXPECT_EQ(ran(s), code > 0 ? Ran::both : Ran::rosenbrock);
        EXPECT_THAT(y, near(Chain::exact(s.t()), 1e-3));
    }
}

TEST(Opening, FallsQuicklyFromAFirstStepThatHidesATransient) {
    const Chain s;
    stiffrk_set_first_step(s, 4);
    EXPECT_EQ(s.run(), Ran::rosenbrock);
    EXPECT_LE(s.count(STIFFRK_COUNT_STEPS) - s.count(STIFFRK_COUNT_ACCEPTED), 4);
}

}  // namespace
}  // namespace stiffrk::tests
