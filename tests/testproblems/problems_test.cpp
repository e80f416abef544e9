// The test problems are consistent in themselves: J fits f, all layouts hold the same matrix, and each DAE
// starts on its constraints. Nothing here calls the solver.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <random>
#include <stdexcept>

#include "testproblems/c_interface.h"
#include "testproblems/kinetics.hpp"
#include "testproblems/legacy.hpp"
#include "testproblems/problems.hpp"

namespace stiffrk::testproblems {
namespace {

using testing::HasSubstr;
using testing::ThrowsMessage;
using Vector = std::vector<double>;

/// The listed problems whose full Jacobian is cheap, and the smallest member of each family.
std::vector<Problem> checked_problems() {
    std::vector<std::string> names = problem_names();
    names.insert(names.end(), {"bruss1d-2", "bruss2d-8", "nonlocal-1", "lopsided-1", "fem-1", "string-2",
                               "heavy-string-2", "third-order-3"});
    std::vector<Problem> problems;
    for (const std::string& name : names)
        if (Problem problem = make_problem(name); problem.n <= 400) problems.push_back(std::move(problem));
    return problems;
}

Vector slope(const Problem& problem, double t, const Vector& y) {
    Vector dydt(y.size(), std::numeric_limits<double>::quiet_NaN());
    EXPECT_EQ(problem.f(t, y.data(), dydt.data(), problem.user()), 0);
    return dydt;
}

Vector jacobian(const Problem& problem, double t, const Vector& y) {
    Vector matrix(y.size() * y.size());
    EXPECT_EQ(full_jacobian(t, y.data(), matrix.data(), problem.n, problem.user()), 0);
    return matrix;
}

/// A point near the start at which no term of the Jacobian vanishes.
Vector generic_point(const Problem& problem) {
    std::mt19937 random(1);
    std::uniform_real_distribution<double> shift(0.05, 0.3);
    Vector y = problem.y0;
    for (double& value : y) value += shift(random);
    return y;
}

double generic_time(const Problem& problem) { return problem.t0 + 0.3007 * (problem.t_end - problem.t0); }

/// The n-by-n matrix that `stored` holds from (row0, column0) on, with `outside` for the other entries.
Vector unpack(const Vector& stored, int n, int lower, int upper, Vector outside, int row0 = 0,
              int column0 = 0, int block = 0) {
    const int ld = static_cast<int>(stored.size()) / (n - column0);
    for (int j = 0; j < n - column0; ++j)
        for (int i = 0; i < n - row0; ++i) {
            const int row = lower < 0 ? i : i - (block > 0 ? j % block : j) + upper;
            outside[row0 + i + (column0 + j) * n] = row >= 0 && row < ld ? stored[row + j * ld] : 0;
        }
    return outside;
}

Vector unpack(const Vector& values, int n, const Pattern& pattern) {
    Vector matrix(std::size_t{1} * n * n);
    EXPECT_EQ(pattern.column_starts.back(), std::ssize(values));
    for (int j = 0; j < n; ++j)
        for (int k = pattern.column_starts[j]; k < pattern.column_starts[j + 1]; ++k) {
            EXPECT_TRUE(k == pattern.column_starts[j] || pattern.rows[k - 1] < pattern.rows[k]);
            matrix[pattern.rows[k] + j * n] = values[k];
        }
    return matrix;
}

/// An n-by-n matrix with ones at (i, i + offset) for i < rows.
Vector diagonal_of_ones(int n, int rows, int offset) {
    Vector matrix(std::size_t{1} * n * n);
    for (int i = 0; i < rows; ++i) matrix[i + (i + offset) * n] = 1;
    return matrix;
}

TEST(TestProblems, JacobiansMatchCentralDifferences) {
    for (const Problem& problem : checked_problems()) {
        const int n = problem.n;
        const double t = generic_time(problem);
        const Vector y = generic_point(problem);
        const Vector analytic = jacobian(problem, t, y);
        Vector size_of_terms = slope(problem, t, y);  // bounds the rounding error in each f_i
        for (int i = 0; i < n; ++i) {
            size_of_terms[i] = std::abs(size_of_terms[i]);
            for (int j = 0; j < n; ++j) size_of_terms[i] += std::abs(analytic[i + j * n] * y[j]);
        }
        for (int j = 0; j < n; ++j) {
            const double delta = 1e-5 * std::max(1.0, std::abs(y[j]));
            Vector moved = y;
            moved[j] = y[j] + delta;
            const Vector above = slope(problem, t, moved);
            moved[j] = y[j] - delta;
            const Vector below = slope(problem, t, moved);
            for (int i = 0; i < n; ++i) {
                const double entry = analytic[i + j * n];
                ASSERT_NEAR(entry, (above[i] - below[i]) / (2 * delta),
                            1e-6 * std::abs(entry) + 1e-15 * size_of_terms[i] / delta)
                    << problem.name << " (" << i << ", " << j << ")";
            }
        }
    }
}

TEST(TestProblems, ModernLayoutsAgree) {
    for (const Problem& problem : checked_problems()) {
        SCOPED_TRACE(problem.name);
        const int n = problem.n;
        const double t = generic_time(problem);
        const Vector y = generic_point(problem);
        const Vector full = jacobian(problem, t, y);
        const Vector zero(full.size());

        const int ld = problem.lower + problem.upper + 1;
        Vector band(y.size() * ld);
        EXPECT_EQ(band_jacobian(t, y.data(), band.data(), ld, problem.user()), 0);
        EXPECT_EQ(unpack(band, n, problem.lower, problem.upper, zero), full);

        Vector sparse(problem.jacobian_pattern.rows.size());
        EXPECT_EQ(sparse_jacobian(t, y.data(), sparse.data(), problem.user()), 0);
        EXPECT_EQ(unpack(sparse, n, problem.jacobian_pattern), full);

        const Vector mass = full_mass(problem);
        EXPECT_EQ(unpack(band_mass(problem), n, problem.mass_lower, problem.mass_upper, zero), mass);
        EXPECT_EQ(problem.has_mass() ? unpack(sparse_mass(problem), n, problem.mass_pattern)
                                     : diagonal_of_ones(n, n, 0),
                  mass);
    }
}

TEST(TestProblems, LegacyLayoutsAgreeWithTheFullMatrices) {
    std::vector<Problem> problems = checked_problems();
    const auto add_variant = [&](const char* name, const Layout& layout) {
        problems.emplace_back(make_problem(name)).layout = layout;
    };
    add_variant("vdpol", {.m1 = 1, .m2 = 1});
    add_variant("pendulum3", {-1, 0, 0, 0, 2, 2});
    add_variant("third-order-24", {1, 1, -1, 0, 16, 8});
    add_variant("heavy-string-20", {1, 1, 1, 1, 10, 10});

    for (const Problem& problem : problems) {
        SCOPED_TRACE(problem.name);
        const Layout& layout = problem.layout;
        const LegacyShape shape = legacy_shape(problem);
        const int n = shape.n;
        const int rows = n - shape.m1;
        const int ldfy = shape.mljac < rows ? shape.mljac + shape.mujac + 1 : rows;
        const int lmas = shape.mlmas < rows ? shape.mlmas + shape.mumas + 1 : rows;
        const double t = generic_time(problem);
        const Vector y = generic_point(problem);

        const double junk = 7;
        std::array<Vector, 3> radau = {Vector(n, junk), Vector(y.size() * ldfy, junk),
                                       Vector(std::size_t{1} * rows * lmas, junk)};
        std::array<Vector, 3> sdirk4 = radau;
        const LegacyCallbacks callbacks = legacy_callbacks(problem);
        callbacks.fcn(&n, &t, y.data(), radau[0].data(), callbacks.rpar, nullptr);
        callbacks.jac(&n, &t, y.data(), radau[1].data(), &ldfy, callbacks.rpar, nullptr);
        callbacks.mas(&rows, radau[2].data(), &lmas, callbacks.rpar, nullptr);
        EXPECT_EQ(radau[0], slope(problem, t, y));
        EXPECT_EQ(unpack(radau[1], n, layout.lower, layout.upper, diagonal_of_ones(n, layout.m1, layout.m2),
                         layout.m1, 0, layout.m2),
                  jacobian(problem, t, y));
        EXPECT_EQ(unpack(radau[2], n, layout.mass_lower, layout.mass_upper, diagonal_of_ones(n, layout.m1, 0),
                         layout.m1, layout.m1),
                  full_mass(problem));

        const Sdirk4Callbacks outer(problem);
        { const Sdirk4Callbacks nested(problems.front()); }
        outer.fcn(&n, &t, y.data(), sdirk4[0].data());
        Sdirk4Callbacks::jac(&n, &t, y.data(), sdirk4[1].data(), &ldfy);
        Sdirk4Callbacks::mas(&rows, sdirk4[2].data(), &lmas);
        EXPECT_EQ(sdirk4, radau);
    }
}

/// Reduces the rows of [M | f] and returns the entries of f beside the rows of M that vanish.
Vector constraint_residuals(Vector mass, Vector f) {
    const int n = static_cast<int>(f.size());
    Vector residuals;
    for (int i = 0; i < n; ++i) {
        int pivot = 0;
        while (pivot < n && mass[i + pivot * n] == 0) ++pivot;
        if (pivot == n) {
            residuals.push_back(f[i]);
            continue;
        }
        for (int k = i + 1; k < n; ++k) {
            const double factor = mass[k + pivot * n] / mass[i + pivot * n];
            for (int j = 0; j < n; ++j) mass[k + j * n] -= factor * mass[i + j * n];
            mass[k + pivot * n] = 0;
            f[k] -= factor * f[i];
        }
    }
    return residuals;
}

TEST(TestProblems, DaesStartOnTheirConstraints) {
    const std::vector<std::pair<const char*, int>> constraint_counts = {
        {"amplifier", 2}, {"transamp", 3}, {"chemakzo", 1}, {"pendulum2", 1},
        {"pendulum3", 1}, {"caraxis", 2},  {"andrews", 13}, {"fem-24", 0}};
    for (const auto& [name, count] : constraint_counts) {
        const Problem problem = make_problem(name);
        const Vector residuals =
            constraint_residuals(full_mass(problem), slope(problem, problem.t0, problem.y0));
        EXPECT_EQ(std::ssize(residuals), count) << name;
        EXPECT_THAT(residuals, testing::Each(testing::DoubleNear(0, 1e-14))) << name;
    }
}

TEST(TestProblems, MechanismsStartWithVelocitiesAlongTheirConstraints) {
    for (const auto& [name, constraints] : {std::pair{"pendulum3", 1}, {"caraxis", 2}, {"andrews", 6}}) {
        const Problem problem = make_problem(name);
        const int positions = legacy_shape(problem).index_counts[0];
        const double dt = 1e-7;
        Vector y = problem.y0;
        for (int i = 0; i < positions; ++i) y[i] += dt * y[positions + i];
        const Vector f = slope(problem, problem.t0 + dt, y);
        for (int i = problem.n - constraints; i < problem.n; ++i) EXPECT_NEAR(f[i] / dt, 0, 1e-5) << name;
    }
}

TEST(TestProblems, ClosedFormsSolveTheirEquations) {
    int checked = 0;
    for (const Problem& problem : checked_problems()) {
        if (problem.exact == nullptr) continue;
        ++checked;
        const auto solution = [&](double t) {
            Vector y(problem.n);
            problem.exact(problem.n, t, y.data());
            return y;
        };
        EXPECT_EQ(solution(problem.t0), problem.y0) << problem.name;
        const double t = generic_time(problem);
        const double dt = 1e-5;
        const Vector f = slope(problem, t, solution(t));
        for (int i = 0; i < problem.n; ++i)
            EXPECT_NEAR(f[i], (solution(t + dt)[i] - solution(t - dt)[i]) / (2 * dt), 1e-7) << problem.name;
    }
    EXPECT_GT(checked, 0);
}

TEST(TestProblems, EverySolvableProblemHasAReference) {
    for (const std::string& name : problem_names()) {
        const Problem problem = make_problem(name);
        const Reference& reference = problem.reference;
        EXPECT_EQ(reference.values.empty(), problem.source.starts_with("unsolvable")) << name;
        EXPECT_EQ(reference.values.empty(), reference.source.empty()) << name;
        EXPECT_EQ(reference.values.size(), reference.components.size()) << name;
        EXPECT_THAT(reference.components, testing::Each(testing::Lt(problem.n))) << name;
    }
}

TEST(TestProblems, CorrectDigitsMeasureTheWorstComponent) {
    const Problem problem = make_problem("orego");
    Vector y = problem.reference.values;
    EXPECT_EQ(correct_digits(problem, y), 16);
    const double error = 1e-5 * (problem.atol_over_rtol + y[1]);
    y[1] += error;
    EXPECT_NEAR(correct_digits(problem, y), 5, 1e-6);
    EXPECT_NEAR(absolute_error(problem, y), error, 1e-12);
    y[0] = std::numeric_limits<double>::quiet_NaN();
    EXPECT_EQ(correct_digits(problem, y), -std::numeric_limits<double>::infinity());
    EXPECT_TRUE(std::isnan(correct_digits(make_problem("nonlocal", 3), y)));
    EXPECT_THROW(correct_digits(make_problem("hires"), y), std::invalid_argument);
}

TEST(TestProblems, BadNamesAreExplained) {
    const std::vector<std::pair<const char*, const char*>> cases = {
        {"vanderpol", "vdpol"},
        {"bruss1d", "bruss1d-N"},
        {"bruss2d-100", "as 98 does"},
        {"fem-0", "from 1 to"},
        {"fem-12x", "12x"},
        {"fem-", "from 1 to"},
        {"nonlocal-99999999999", "from 1 to 5000"}};
    for (const auto& bad : cases)
        EXPECT_THAT([&] { make_problem(bad.first); },
                    ThrowsMessage<std::invalid_argument>(HasSubstr(bad.second)));
}

/// Two systems at once, the second with doubled rate constants and so with doubled f and J.
template <class Kinetics>
void expect_lanes_match(const char* name) {
    using Lanes = double __attribute__((vector_size(16)));
    const Problem problem = make_problem(name);
    const Vector y = generic_point(problem);
    constexpr int n = Kinetics::size;
    std::array<Lanes, Kinetics::rates.size()> k{};
    std::array<Lanes, n> state{};
    std::array<Lanes, n> dydt{};
    std::array<Lanes, std::size_t{n} * n> matrix{};
    for (std::size_t r = 0; r < k.size(); ++r) k[r] = Kinetics::rates[r] * Lanes{1, 2};
    for (int i = 0; i < n; ++i) state[i] = Lanes{y[i], y[i]};
    Kinetics::f(k, state, dydt);
    Kinetics::jacobian(k, state, [&](int i, int j, Lanes value) { matrix[i + j * n] += value; });

    const auto expect_match = [](const auto& lanes, const Vector& single) {
        for (std::size_t i = 0; i < single.size(); ++i) {
            EXPECT_NEAR(lanes[i][0], single[i], 1e-12 * std::abs(single[i]));
            EXPECT_EQ(lanes[i][1], 2 * lanes[i][0]);
        }
    };
    expect_match(dydt, slope(problem, 0, y));
    expect_match(matrix, jacobian(problem, 0, y));
}

TEST(TestProblems, KineticsRunOnSimdLanes) {
    expect_lanes_match<RobertsonKinetics>("rober");
    expect_lanes_match<PollutionKinetics>("pollu");
}

TEST(TestProblems, CInterfaceShowsTheSameProblems) {
    std::vector<std::string> names;
    for (int k = 0; stiffrk_testproblem_name(k) != nullptr; ++k)
        names.emplace_back(stiffrk_testproblem_name(k));
    EXPECT_EQ(names, problem_names());
    EXPECT_EQ(stiffrk_testproblem_name(-1), nullptr);

    const Problem problem = make_problem("transamp");
    const stiffrk_testproblem* view = stiffrk_testproblem_open("transamp", nullptr, 0);
    ASSERT_NE(view, nullptr);
    EXPECT_EQ(Vector(view->y0, view->y0 + view->n), problem.y0);
    EXPECT_EQ(Vector(view->mass_values, view->mass_values + view->mass_column_starts[view->n]),
              sparse_mass(problem));
    Vector dydt(view->n);
    EXPECT_EQ(view->f(view->t_end, view->y0, dydt.data(), view->user), 0);
    EXPECT_EQ(dydt, slope(problem, problem.t_end, problem.y0));
    EXPECT_EQ(stiffrk_testproblem_correct_digits(view, view->reference_values), 16);
    EXPECT_TRUE(std::isnan(stiffrk_testproblem_correct_digits(view, nullptr)));
    stiffrk_testproblem_close(view);

    std::array<char, 40> message{};
    EXPECT_EQ(stiffrk_testproblem_open("nothing", message.data(), message.size()), nullptr);
    EXPECT_THAT(message.data(), HasSubstr("nothing"));
    EXPECT_EQ(stiffrk_testproblem_open(nullptr, nullptr, 0), nullptr);
    stiffrk_testproblem_close(nullptr);
}

}  // namespace
}  // namespace stiffrk::testproblems
