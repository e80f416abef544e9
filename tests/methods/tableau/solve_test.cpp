// Runs of the tableau methods: the published results, orders, error control, and users' own tableaux.
#include <atomic>
#include <cmath>
#include <iostream>
#include <thread>

#include "support/heap.hpp"
#include "support/tableaux.hpp"
#include "testproblems/harness/problem_solver.hpp"

namespace stiffrk::tests {
namespace {

namespace tp = testproblems;
using bench::ProblemSolver;
using testing::HasSubstr;

/// A scalar or small problem from y(0) = y0 to t = 1, with a Jacobian by differences.
struct Small {
    Small(stiffrk_rhs_fn f, Values initial, const std::string& method)
        : y0(std::move(initial)), handle(stiffrk_create(std::ssize(y0), f, nullptr), stiffrk_destroy) {
        EXPECT_EQ(stiffrk_set_method(*this, method.c_str()), STIFFRK_OK);
    }
    operator stiffrk_solver*() const { return handle.get(); }
    Values solve(int steps, double t_end = 1) const {
        Values y = y0;
        stiffrk_set_equal_steps(*this, steps);
        EXPECT_EQ(stiffrk_solve(*this, 0, t_end, y.data()), STIFFRK_OK) << stiffrk_message(*this);
        return y;
    }
    Values y0;
    std::shared_ptr<stiffrk_solver> handle;
};

/// Nonlinear, coupled and not autonomous, with the solution (cos t, sin t).
int circle(double t, const double* y, double* f, void* /*user*/) {
    f[0] = -y[1] + 0.5 * (y[0] * y[1] - std::cos(t) * std::sin(t));
    f[1] = y[0] + 0.3 * (y[0] * y[0] - std::cos(t) * std::cos(t));
    return 0;
}

int minus_square(double /*t*/, const double* y, double* f, void* /*user*/) {
    f[0] = -y[0] * y[0];
    return 0;
}

/// The slope of the error at the most steps that keep it clear of rounding.
double observed_order(const Small& solver) {
    constexpr double kEnd = 4;
    const auto error = [&](int steps) {
        const Values y = solver.solve(steps, kEnd);
        return std::hypot(y[0] - std::cos(kEnd), y[1] - std::sin(kEnd));
    };
    double slope = NAN;
    int steps = 4;
    for (double coarse = error(steps); steps < 300;) {
        const int more = steps * 3 / 2;
        const double fine = error(more);
        if (fine < 1e-13) break;
        slope = std::log(coarse / fine) / std::log(1.0 * more / steps);
        coarse = fine;
        steps = more;
    }
    return slope;
}

double digits_of(ProblemSolver& solver, const tp::Problem& problem) {
    solver.run();
    EXPECT_EQ(solver.status, STIFFRK_OK) << stiffrk_message(solver);
    return tp::correct_digits(problem, solver.y);
}

TEST(TableauResults, ReproduceThePublishedDigits) {
    // Rows that differ only in their steps share a solver.
    std::map<std::tuple<std::string, std::string, int>, std::vector<std::pair<int, double>>> groups;
    for (std::istringstream& line : data_lines("published_digits.txt")) {
        std::string table, problem, method;
        int steps = 0, iterations = 0;
        double digits = 0;
        line >> table >> problem >> method >> steps >> iterations >> digits;
        groups[{problem, method, iterations}].emplace_back(steps, digits);
    }
    int rows = 0;
    double worst = 0;
    for (const auto& [key, entries] : groups) {
        const auto& [name, method, iterations] = key;
        const tp::Problem problem = tp::make_problem(name);
        ProblemSolver solver(problem, method.c_str(), 1e-6);
        stiffrk_set_diagonal_iterations(solver, iterations);
        for (const auto& [steps, published] : entries) {
            stiffrk_set_equal_steps(solver, steps);
            solver.run();
            const double digits = -std::log10(tp::absolute_error(problem, solver.y));
            EXPECT_NEAR(digits, published, 0.15) << name << " " << method << " m = " << iterations << ", "
                                                 << steps << " steps " << stiffrk_message(solver);
            worst = std::max(worst, std::abs(digits - published));
            ++rows;
        }
    }
    EXPECT_EQ(rows, 1310);
    std::cout << rows << " rows; the largest difference is " << worst << " digits\n";
}

// Cash (1979), Tables 1 to 4. He leaves the first step and other details open, so a factor of about 3 in the
// work is as close as one can come. Table 4 gives no tolerances; these make the errors like his.
TEST(TableauResults, ResembleTheTablesOfCash) {
    struct Row {
        const char* problem;
        const char* method;
        double tolerance, steps, calls, jacobians, error;
    };
    const std::vector<Row> rows{{"cash-p1", "cash_4", 1e-2, 48, 929, 25, 2.15e-4},
                                {"cash-p1", "cash_4", 1e-3, 51, 1093, 37, 5.39e-6},
                                {"cash-p1", "cash_4", 1e-4, 70, 1474, 44, 1.01e-7},
                                {"cash-p1", "cash_4", 1e-5, 85, 1990, 64, 6.03e-9},
                                {"cash-p2", "cash_4", 1e-2, 27, 526, 11, 4.71e-3},
                                {"cash-p2", "cash_4", 1e-3, 68, 1338, 12, 5.47e-4},
                                {"cash-p2", "cash_4", 1e-4, 205, 4265, 9, 1.66e-4},
                                {"cash-p3", "cash_4", 1e-2, 64, 1577, 15, 4.01e-6},
                                {"cash-p3", "cash_4", 1e-3, 132, 3239, 14, 7.68e-6},
                                {"cash-p3", "cash_4", 1e-4, 323, 7640, 16, 8.42e-7},
                                {"cash-p3", "cash_3", 0.5, 17, 132, 17, 5e-3},
                                {"cash-p3", "cash_3", 0.1, 23, 226, 18, 2.5e-3},
                                {"cash-p3", "cash_3", 5e-3, 34, 354, 18, 1.5e-4},
                                {"cash-p3", "cash_3", 1e-3, 68, 736, 18, 5e-5}};
    for (const Row& row : rows) {
        const tp::Problem problem = tp::make_problem(row.problem);
        ProblemSolver solver(problem, row.method, 1e-6);
        const bool relative = problem.name == "cash-p3";
        stiffrk_set_tolerances(solver, relative ? row.tolerance : 0, relative ? 0 : row.tolerance);
        stiffrk_set_step_control(solver, STIFFRK_CONTROL_CASH);
        stiffrk_set_first_step(solver, 1e-3);
        stiffrk_set_history(solver, STIFFRK_KEEP_POINTS);
        digits_of(solver, problem);
        const int64_t steps = stiffrk_count(solver, STIFFRK_COUNT_ACCEPTED);
        const int64_t calls = stiffrk_count(solver, STIFFRK_COUNT_RHS);
        const int64_t jacobians = stiffrk_count(solver, STIFFRK_COUNT_JACOBIANS);
        double error = 0;
        for (int i = 0; i < problem.n; ++i)
            error = std::max(error, std::abs(solver.y[i] / problem.reference.values[i] - 1));
        std::cout << row.problem << " " << row.method << " " << row.tolerance << ": " << steps << " / "
                  << calls << " / " << jacobians << " / " << error << "\n";
        EXPECT_NEAR(std::log(steps / row.steps), 0, std::log(3.3));
        EXPECT_NEAR(std::log(calls / row.calls), 0, std::log(3.5));
        EXPECT_LE(jacobians, row.jacobians);
        EXPECT_LE(error, 100 * row.error);

        Values times(steps);
        stiffrk_get_points(solver, 0, steps, times.data(), nullptr);
        for (int k = 1; k < steps / 2; ++k) {  // later steps may be shortened to meet the end
            const double doublings = std::log2((times[k] - times[k - 1]) / 1e-3);
            EXPECT_NEAR(doublings, std::round(doublings), 1e-6);
        }
    }
}

TEST(TableauResults, ExtrapolationGivesTheEntriesOfItsTable) {
    const std::map<std::string, double> entries{{"extrapolated_trapezoid_2", 0.500313073981457},
                                                {"extrapolated_trapezoid_3", 0.499997492757978},
                                                {"extrapolated_midpoint_2", 0.500072104259687},
                                                {"extrapolated_midpoint_3", 0.499999924868657}};
    for (const auto& [name, value] : entries)
        EXPECT_NEAR(Small(minus_square, {1}, name).solve(1)[0], value, 5e-15);
}

TEST(TableauOrders, ShowInTheSlopeOfTheError) {
    std::map<std::string, double> orders{{"extrapolated_midpoint_3", 6}, {"extrapolated_trapezoid_2", 4}};
    for (auto& [name, reference] : reference_tableaux()) orders[name] = reference["order"][0];
    for (const auto& [name, order] : orders)
        EXPECT_NEAR(observed_order(Small(circle, {1, 0}, name)), order, 0.4) << name;
}

TEST(TableauOrders, RiseByOneWithEachDiagonalIteration) {
    const Small solver(circle, {1, 0}, "radau_iia_3");
    for (int m = 1; m <= 6; ++m) {
        stiffrk_set_diagonal_iterations(solver, m);
        EXPECT_NEAR(observed_order(solver), std::min(m, 5), 0.3) << m;
    }
}

TEST(TableauIteration, ConvergesToTheCorrector) {
    const tp::Problem problem = tp::make_problem("hs-5.5");
    const tp::Problem hires = tp::make_problem("hires");
    int correctors = 0;
    for (const auto& [name, reference] : reference_tableaux()) {
        if (!reference.contains("D")) continue;
        SCOPED_TRACE(name);
        ++correctors;
        ProblemSolver newton(problem, name.c_str(), 1e-6);
        ProblemSolver iterated(problem, name.c_str(), 1e-6);
        stiffrk_set_diagonal_iterations(iterated, STIFFRK_UNTIL_CONVERGED);
        for (ProblemSolver* solver : {&newton, &iterated}) {
            stiffrk_set_equal_steps(*solver, 4);
            digits_of(*solver, problem);
        }
        EXPECT_THAT(iterated.y, testing::Pointwise(testing::DoubleNear(1e-12), newton.y));
        for (const int count : {7, int{STIFFRK_UNTIL_CONVERGED}}) {
            ProblemSolver adaptive(hires, name.c_str(), 1e-6);
            stiffrk_set_diagonal_iterations(adaptive, count);
            EXPECT_GT(digits_of(adaptive, hires), 4) << count;
        }
    }
    EXPECT_EQ(correctors, 12);
}

TEST(TableauIteration, GivesTheSameBitsOnAnyThreads) {
    static std::thread::id caller;
    static std::atomic<int> foreign_calls;
    static tp::Rhs f;
    tp::Problem problem = tp::make_problem("nonlocal-200");
    caller = std::this_thread::get_id();
    f = std::exchange(problem.f, [](double t, const double* y, double* dydt, void* user) {
        if (std::this_thread::get_id() != caller) ++foreign_calls;
        return f(t, y, dydt, user);
    });
    problem.t_end = 2e-5;
    for (const int count : {3, int{STIFFRK_UNTIL_CONVERGED}}) {
        ProblemSolver solver(problem, "radau_iia_4", 1e-3);
        stiffrk_set_diagonal_iterations(solver, count);
        stiffrk_set_equal_steps(solver, 2);
        stiffrk_set_newton_tolerance(solver, 0.1);
        digits_of(solver, problem);
        const Values serial = solver.y;
        for (const int concurrent : {0, 1}) {
            foreign_calls = 0;
            stiffrk_set_threads(solver, 2);
            stiffrk_set_concurrent_callbacks(solver, concurrent);
            digits_of(solver, problem);
            EXPECT_EQ(solver.y, serial);
            EXPECT_TRUE(concurrent == 1 || foreign_calls == 0);
        }
    }
}

/// The largest error of the dense output, in the measure of correct_digits.
double dense_digits(const ProblemSolver& solver, const tp::Problem& problem) {
    double worst = 0;
    Values y(problem.n), exact(problem.n);
    for (int k = 0; k < 200; ++k) {
        const double t = problem.t0 + (problem.t_end - problem.t0) * k / 200;
        EXPECT_EQ(stiffrk_interpolate(solver, 1, &t, y.data(), nullptr), STIFFRK_OK);
        problem.exact(problem.n, t, exact.data());
        for (int i = 0; i < problem.n; ++i)
            worst =
                std::max(worst, std::abs(y[i] - exact[i]) / (problem.atol_over_rtol + std::abs(exact[i])));
    }
    return -std::log10(worst);
}

std::vector<std::string> usual_methods() {
    std::vector<std::string> names{"gauss_10",
                                   "radau_iia_10",
                                   "lobatto_iiia_10",
                                   "radau_ia_10",
                                   "extrapolated_midpoint_3",
                                   "extrapolated_trapezoid_3"};
    for (const auto& entry : reference_tableaux()) names.push_back(entry.first);
    return names;
}

TEST(TableauControl, MeetsTheToleranceBetweenTheStepsToo) {
    for (const char* name : {"hs-5.2", "hs-5.3-eps8", "backward"}) {
        const tp::Problem problem = tp::make_problem(name);
        for (const std::string& method : usual_methods()) {
            ProblemSolver solver(problem, method.c_str(), 1e-6);
            stiffrk_set_history(solver, STIFFRK_KEEP_DENSE);
            // Local errors add up over the thousand steps of a first-order method.
            const double least = method == "radau_iia_1" || method == "sirk_1_1" ? 3 : 4.3;
            EXPECT_GT(digits_of(solver, problem), least) << name << " " << method;
            EXPECT_GT(dense_digits(solver, problem), least) << name << " " << method;
        }
    }
}

TEST(TableauControl, TakesRegularAndSingularMassMatrices) {
    for (const char* name : {"fem-24", "chemakzo", "amplifier"}) {
        const tp::Problem problem = tp::make_problem(name);
        for (const std::string& method : usual_methods()) {
            ProblemSolver solver(problem, method.c_str(), 1e-5);
            const double least = method == "radau_iia_1" || method == "sirk_1_1" ? 2 : 3.3;
            EXPECT_GT(digits_of(solver, problem), least) << name << " " << method;
        }
    }
    for (const char* name : {"pendulum2", "pendulum3"}) {
        const tp::Problem problem = tp::make_problem(name);
        for (const char* method : {"radau_iia_3", "radau_iia_5", "sirk_5_3"}) {
            ProblemSolver solver(problem, method, 1e-8);
            EXPECT_GT(digits_of(solver, problem), 3) << name << " " << method;
        }
    }
}

TEST(TableauControl, LocatesEventsAndAllocatesNothingInASecondRun) {
    for (const std::string& method : usual_methods()) {
        const Small solver(circle, {1, 0}, method);
        const int32_t terminal = 1;
        stiffrk_set_events(
            solver, 1,
            [](double, const double* y, double* values, void*) {
                values[0] = y[0] - 0.5;
                return 0;
            },
            nullptr, &terminal);
        for (const int steps : {0, 1000}) {
            Values y = solver.y0;
            solver.solve(steps, 2);
            const HeapWatch heap;
            double t = 0;
            stiffrk_solve(solver, 0, 2, y.data());
            EXPECT_EQ(heap.allocations, 0) << method;
            stiffrk_get_state(solver, &t, nullptr);
            EXPECT_NEAR(t, std::acos(0.5),
                        TableauHandle(method).property(STIFFRK_TABLEAU_ORDER) == 1 ? 2e-3 : 5e-5)
                << method;
        }
    }
}

// At the start, J of Robertson's reaction knows nothing of its stiffness.
TEST(TableauControl, EqualStepsRenewTheJacobianWhereTheyMust) {
    tp::Problem problem = tp::make_problem("rober");
    problem.t_end = 40;
    for (const char* method : {"radau_iia_1", "radau_iia_3", "dirk_3"}) {
        ProblemSolver solver(problem, method, 1e-6);
        stiffrk_set_equal_steps(solver, 400);
        digits_of(solver, problem);
        EXPECT_NEAR(solver.y[0], 0.7158271, 1e-3) << method;
    }
}

TEST(TableauControl, FailsCleanly) {
    for (const char* method : {"gauss_2", "cash_4", "sirk_3_2", "lobatto_iiia_3"}) {
        SCOPED_TRACE(method);
        const tp::Problem problem = tp::make_problem("blow-up");
        ProblemSolver blow_up(problem, method, 1e-6);
        blow_up.run();
        EXPECT_NE(blow_up.status, STIFFRK_OK);
        const std::map<stiffrk_status, stiffrk_rhs_fn> faults{
            {STIFFRK_STOPPED,
             [](double t, const double* y, double* f, void*) { return f[0] = -y[0], t > 0.5 ? -1 : 0; }},
            {STIFFRK_STEP_TOO_SMALL,
             [](double t, const double* y, double* f, void*) { return f[0] = -y[0], t > 0.5 ? 1 : 0; }},
            {STIFFRK_NOT_FINITE,
             [](double t, const double* y, double* f, void*) { return f[0] = t > 0.5 ? NAN : -y[0], 0; }}};
        for (const auto& [status, f] : faults) {
            const Small solver(f, {1}, method);
            for (const int steps : {0, 50}) {
                double t = 0, y = 1;
                stiffrk_set_equal_steps(solver, steps);
                EXPECT_EQ(stiffrk_solve(solver, 0, 1, &y), status) << stiffrk_message(solver);
                stiffrk_get_state(solver, &t, nullptr);
                EXPECT_NEAR(y, std::exp(-t), 1e-5);
            }
        }
    }
}

TEST(OwnTableau, RunsWhateverItsShape) {
    const double g = 1 - std::sqrt(0.5);
    const double w = std::sqrt(2) / 4;
    const double r = std::sqrt(3) / 6;
    struct Case {
        const char* what;
        TableauHandle tableau;
        int order;
    };
    std::vector<Case> cases{
        {"explicit", {{{}, {0.5}, {0, 0.5}, {0, 0, 1}}, {1. / 6, 1. / 3, 1. / 3, 1. / 6}}, 4},
        {"TR-BDF2, with an estimate", {{{}, {g, g}, {w, w, g}}, {w, w, g}}, 2},
        {"upper triangular", {{{g, 1 - g}, {0, g}}, {g, 1 - g}}, 2},
        {"Lobatto IIIB: the last stage is explicit",
         {{{1. / 6, -1. / 6}, {1. / 6, 1. / 3}, {1. / 6, 5. / 6}}, {1. / 6, 2. / 3, 1. / 6}},
         4},
        {"Lobatto IIIC", {{{0.5, -0.5}, {0.5, 0.5}}, {0.5, 0.5}}, 2},
        {"real eigenvalues", {{{0.4, 0.1}, {0.2, 0.3}}, {0.5, 0.5}}, 2},
        {"a Jordan block that e does not generate", {{{0.75, -0.25}, {0.25, 0.25}}, {0.5, 0.5}}, 2},
        {"two Gauss steps: two complex blocks",
         {{{0.125, 0.125 - r / 2},
           {0.125 + r / 2, 0.125},
           {0.25, 0.25, 0.125, 0.125 - r / 2},
           {0.25, 0.25, 0.125 + r / 2, 0.125}},
          {0.25, 0.25, 0.25, 0.25}},
         4}};
    ASSERT_EQ(
        stiffrk_tableau_set_embedded(cases[1].tableau, Values{(1 - w) / 3, (3 * w + 1) / 3, g / 3}.data()),
        STIFFRK_OK);
    const tp::Problem problem = tp::make_problem("hs-5.3-eps3");
    for (const Case& each : cases) {
        SCOPED_TRACE(each.what);
        EXPECT_EQ(each.tableau.property(STIFFRK_TABLEAU_ORDER), each.order);
        const Small small(circle, {1, 0}, "auto");
        ASSERT_EQ(stiffrk_set_tableau(small, each.tableau), STIFFRK_OK) << stiffrk_message(small);
        EXPECT_NEAR(observed_order(small), each.order, 0.2);
        ProblemSolver solver(problem, "auto", 1e-6);
        stiffrk_set_tableau(solver, each.tableau);
        stiffrk_set_history(solver, STIFFRK_KEEP_DENSE);
        EXPECT_GT(digits_of(solver, problem), 4.3);
        EXPECT_GT(dense_digits(solver, problem), 4.3);
    }
}

TEST(OwnTableau, IsRefusedWithTheReason) {
    const Small solver(circle, {1, 0}, "gauss_2");
    const auto refusal = [&](const TableauHandle& tableau) {
        EXPECT_EQ(stiffrk_set_tableau(solver, tableau), STIFFRK_UNSUPPORTED);
        return std::string(stiffrk_message(solver));
    };
    EXPECT_THAT(refusal({{{1}}, {0.9}}), HasSubstr("do not add up to 1"));
    EXPECT_THAT(refusal({{{0.25, 0.25}, {0.25, 0.25}}, {0.5, 0.5}}), HasSubstr("block of A is singular"));
    std::vector<Values> many(13);
    for (int i = 0; i < 13; ++i) (many[i] = Values(i, 0)).push_back(i + 1);
    EXPECT_THAT(refusal({many, Values(13, 1. / 13)}), HasSubstr("13 eigenvalues, but at most 12"));
    EXPECT_EQ(stiffrk_set_tableau(solver, TableauHandle()), STIFFRK_BAD_OPTION);
    EXPECT_EQ(stiffrk_set_tableau(solver, nullptr), STIFFRK_BAD_OPTION);
    EXPECT_EQ(stiffrk_set_diagonal_iterations(solver, -2), STIFFRK_BAD_OPTION);
    EXPECT_EQ(stiffrk_set_step_control(solver, 2), STIFFRK_BAD_OPTION);
    EXPECT_NEAR(observed_order(solver), 4, 0.2);
}

TEST(TableauOptions, AreCheckedAgainstTheMethodAndTheProblem) {
    const auto refusal = [](const char* name, const char* method, int iterations,
                            const stiffrk_tableau* own = nullptr) {
        const tp::Problem problem = tp::make_problem(name);
        ProblemSolver solver(problem, "auto", 1e-4);
        stiffrk_set_diagonal_iterations(solver, iterations);  // before the method, since any order must do
        own != nullptr ? stiffrk_set_tableau(solver, own) : stiffrk_set_method(solver, method);
        solver.run();
        EXPECT_EQ(solver.status, STIFFRK_UNSUPPORTED);
        return std::string(stiffrk_message(solver));
    };
    EXPECT_THAT(refusal("hires", "radau5", 2), HasSubstr("radau5 has no diagonal iteration"));
    EXPECT_THAT(refusal("hires", "gauss_3", 2), HasSubstr("gauss_3 has no diagonal"));
    EXPECT_THAT(refusal("fem-24", "gauss_2", 2), HasSubstr("inverse of M"));
    EXPECT_THAT(refusal("fem-24", "", 0, TableauHandle({{}, {1}}, {0.5, 0.5})), HasSubstr("explicit stage"));
    EXPECT_THAT(refusal("amplifier", "", 0, TableauHandle({{0.25}}, {1})),
                HasSubstr("|R(infinity)| is above 1"));
    EXPECT_THAT(refusal("pendulum2", "gauss_3", 0), HasSubstr("never damped"));
    EXPECT_THAT(refusal("pendulum2", "radau_iia_3", 5), HasSubstr("with diagonal iteration"));
    EXPECT_THAT(refusal("pendulum3", "cash_4", 0), HasSubstr("stage order of at least 2"));
}

}  // namespace
}  // namespace stiffrk::tests
