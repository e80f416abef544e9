// GMRES, its preconditioners and its checks, through whole runs.
#include <sys/resource.h>

#include <complex>
#include <map>

#include "linear/krylov/incomplete.hpp"
#include "linear/sparse/fronts.hpp"
#include "support/solving.hpp"
#include "testproblems/fields.hpp"

namespace stiffrk::tests {
namespace {

using testproblems::Field, testproblems::make_field;

struct FieldSolver : Solver {
    explicit FieldSolver(Field given, const char* linear = "auto", double rtol = 1e-5)
        : Solver(given.n(), plain([this](double t, auto y, auto out) { field.f(t, y, out); })),
          field(std::move(given)) {
        const testproblems::Pattern pattern = field.pattern();
        set_sparse_jacobian(pattern.column_starts, pattern.rows);
        stiffrk_set_linear_solver(*this, linear);
        stiffrk_set_tolerances(*this, rtol, rtol * field.atol_over_rtol);
    }
    Vector run() {
        Vector y = field.y0;
        EXPECT_EQ(stiffrk_solve(*this, 0, field.t_end, y.data()), STIFFRK_OK) << message();
        return y;
    }
    std::string linear() const { return stiffrk_linear_solver(*this); }
    int64_t iterations() const { return count(STIFFRK_COUNT_LINEAR_ITERATIONS); }

    Field field;
};

TEST(Gmres, GivesTheDirectSolutionWithEveryMethodAndForm) {
    for (const char* name : {"kinetics-4", "front-6", "brusselator-7"}) {
        const Field field = make_field(name);
        const Vector reference = FieldSolver(field, "klu", 1e-9).run();
        for (const char* method : {"auto", "radau5", "radau", "sdirk4", "gauss_2", "cash_4"}) {
            for (const std::string_view form : {"sparse", "band", "none"}) {
                FieldSolver s(field, "gmres", 1e-6);
                ASSERT_EQ(stiffrk_set_method(s, method), STIFFRK_OK);
                if (form == "band") stiffrk_set_band_jacobian(s, field.n() / 3, field.n() / 3, nullptr);
                if (form == "none") stiffrk_set_dense_jacobian(s, nullptr);
                const Vector y = s.run();
                EXPECT_GT(field.correct_digits(y, reference), 4) << name << method << form;
                EXPECT_EQ(s.linear(), "gmres");
                EXPECT_GT(s.iterations(), 0);
                EXPECT_EQ(s.count(STIFFRK_COUNT_PRECONDITIONER) > 0, form != "none");
                EXPECT_EQ(s.run(), y);
            }
        }
    }
}

TEST(Gmres, NeedsOneIterationWhereNothingFillsIn) {
    // A chain of full blocks, joined by one entry each, has own entries and plain ones.
    const int n = 60;
    const auto entry = [](int i, int j) {
        return i == j ? -4e3 : i / 3 == j / 3 ? 1e3 : std::abs(i - j) == 1 ? 2e3 : 0;
    };
    Solver s(n, plain([&](double t, auto y, auto f) {
                 for (int i = 0; i < n; ++i) {
                     f[i] = std::sin(t + i);
                     for (int j = 0; j < n; ++j) f[i] += entry(i, j) * y[j];
                 }
             }));
    stiffrk_set_band_jacobian(s, 2, 2, nullptr);
    stiffrk_set_linear_solver(s, "gmres");
    stiffrk_set_method(s, "radau5");
    Vector y(n, 0);
    SOLVE(s, 0, 3, y);
    // Each solve applies the preconditioner once more than it iterates.
    EXPECT_EQ(s.count(STIFFRK_COUNT_PRECONDITIONER), 2 * s.count(STIFFRK_COUNT_LINEAR_ITERATIONS));
}

TEST(Gmres, IsChosenByFillAndHasTheSameBitsOnTwoThreads) {
    FieldSolver small(make_field("front-8"));
    small.run();
    EXPECT_NE(small.linear(), "gmres");
    Field field = make_field("front-26");
    field.t_end = 0.02;
    FieldSolver s(field, "auto", 1e-3);
    const Vector y = s.run();
    EXPECT_EQ(s.linear(), "gmres");
    stiffrk_set_threads(s, 2);
    EXPECT_EQ(s.run(), y);
}

/// A linear stencil on a cube, with a rough source.
Field linear_field(int k, double centre, double wind, double spread) {
    Field field{.cells = {k, k, k}};
    field.y0.assign(field.n(), 0);
    field.f = [grid = field, centre, wind, spread](double t, const double* y, double* f) {
        grid.for_each_cell([&](int i, Field::Place at) {
            f[i] = centre * y[i] + std::sin(t) * (1 + std::sin(i * i));
            for (int axis = 0; axis < 3; ++axis) {
                if (at[axis] > 0) f[i] += (spread + wind) * y[i - grid.stride(axis)];
                if (at[axis] + 1 < grid.cells[axis]) f[i] += (spread - wind) * y[i + grid.stride(axis)];
            }
        });
    };
    return field;
}

TEST(Gmres, HandsAnIndefiniteSystemToTheDirectSolver) {
    const Field field = linear_field(14, -3.71, 0, 1);
    std::map<std::string, Vector> results;
    for (const char* linear : {"auto", "klu"}) {
        FieldSolver s(field, linear, 1e-4);
        s.set_diagonal_mass(Vector(field.n(), 0));
        results[linear] = s.run();
        EXPECT_NE(s.linear(), "gmres");
        EXPECT_EQ(s.iterations() > 0, linear[0] == 'a');
    }
    EXPECT_GT(field.correct_digits(results["auto"], results["klu"]), 4);
}

TEST(Gmres, FindsConsistentValuesAndSolvesAlgebraicEquations) {
    Field field = linear_field(14, -6, 0.2, 1);
    std::ranges::fill(field.y0, 1);
    Vector mass(field.n());
    for (int i = 0; i < field.n(); i += 7) mass[i] = 1;
    std::map<std::string, Vector> results;
    for (const char* linear : {"auto", "klu"}) {
        FieldSolver s(field, linear);
        s.set_diagonal_mass(mass);
        stiffrk_set_consistency(s, STIFFRK_START_CORRECT);
        results[linear] = s.run();
        EXPECT_EQ(s.linear() == "gmres", linear[0] == 'a');
    }
    EXPECT_GT(field.correct_digits(results["auto"], results["klu"]), 5);
}

TEST(Gmres, StabilisesTheFactorsOfAStrongWind) {
    FieldSolver s(make_field("ozone-100"), "gmres", 1e-3);
    s.run();
    EXPECT_LT(s.iterations(), 1500);
}

TEST(Gmres, HardSolvesDoNotHoldTheStepAtASteadyState) {
    Field field{.cells = {120, 120, 1}, .t_end = 1e8};
    field.y0.assign(field.n(), 0);
    field.f = [grid = field](double, const double* y, double* f) {
        grid.for_each_cell([&](int i, Field::Place at) {
            f[i] = 1e-4 - (at[0] == 0 ? 1e-2 * y[i] : 0);
            for (int axis = 0; axis < 2; ++axis) {
                if (at[axis] > 0) f[i] += y[i - grid.stride(axis)] - y[i];
                if (at[axis] + 1 < grid.cells[axis]) f[i] += y[i + grid.stride(axis)] - y[i];
            }
        });
    };
    FieldSolver s(field, "gmres", 1e-3);
    stiffrk_set_max_steps(s, 80);
    EXPECT_NEAR(s.run()[0], 1.2, 2e-3);
    EXPECT_GT(s.iterations(), 10 * s.count(STIFFRK_COUNT_STEPS));
}

TEST(Gmres, NorDoesAWindThatHasBlownTheStartAway) {
    Field field{.cells = {40, 40, 1}, .t_end = 1e6};
    field.y0.assign(field.n(), 0);
    field.f = [grid = field](double, const double* y, double* f) {
        grid.for_each_cell([&](int i, Field::Place at) {
            f[i] = 0;
            for (int axis = 0; axis < 2; ++axis) {
                const double spread = axis == 0 ? 0.1 : 2, wind = axis == 0 ? 1 : 0;
                f[i] += (spread + wind) * ((at[axis] > 0 ? y[i - grid.stride(axis)] : 1) - y[i]);
                if (at[axis] + 1 < grid.cells[axis])
                    f[i] += (spread - wind) * (y[i + grid.stride(axis)] - y[i]);
            }
        });
    };
    FieldSolver s(field, "gmres", 1e-3);
    stiffrk_set_max_steps(s, 100);
    EXPECT_THAT(s.run(), near(Vector(field.n(), 1), 1e-2));
}

TEST(Gmres, RowsOfEveryLengthGetTheirWholeFactors) {
    // A tree fills nothing in if its leaves go first, so every solve needs one iteration. The busiest rows
    // have more entries than there are plain places.
    for (const int children : {1, 2, 3, 4, 7}) {
        const int n = 300;
        Solver s(n, plain([&](double t, auto y, auto f) {
                     for (int i = 0; i < n; ++i) f[i] = std::sin(t + i) - y[i];
                     for (int i = 1; i < n; ++i) {
                         const int parent = (i - 1) / children;
                         f[i] += 300 * (y[parent] - y[i]);
                         f[parent] += 200 * (y[i] - y[parent]);
                     }
                 }));
        stiffrk_set_band_jacobian(s, n - 1, n - 1, nullptr);
        stiffrk_set_linear_solver(s, "gmres");
        stiffrk_set_method(s, "radau5");
        Vector y(n, 0);
        SOLVE(s, 0, 3, y);
        EXPECT_EQ(s.count(STIFFRK_COUNT_PRECONDITIONER), 2 * s.count(STIFFRK_COUNT_LINEAR_ITERATIONS))
            << children;
    }
}

/// What the preconditioners below do. They have no use for the handle.
std::function<int(double*)> misbehave;
int call_misbehave(int32_t, double* re, double*, void*) { return misbehave(re); }

TEST(Gmres, ABadPreconditionerCostsStepsAndNoAccuracy) {
    const Field field = make_field("brusselator-5");
    const Vector reference = FieldSolver(field, "klu", 1e-9).run();
    int calls = 0;
    const auto scale = [&](double even, double odd) {
        return [=](double* r) {
            for (int i = 0; i < 50; ++i) r[i] *= i % 2 == 0 ? even : odd;
            return 0;
        };
    };
    const std::array<std::function<int(double*)>, 5> kinds{
        scale(1e-9, 1e-9), scale(1e6, 1e6), scale(1e-1, 1e-4),
        [&](double*) { return ++calls % 300 == 0 ? 1 : 0; },
        [&](double* r) { return r[3] = ++calls % 300 == 0 ? NAN : r[3], 0; }};
    for (const auto& kind : kinds) {
        for (const char* method : {"auto", "radau5"}) {
            FieldSolver s(field, "auto", 1e-6);
            stiffrk_set_method(s, method);
            misbehave = kind;
            stiffrk_set_preconditioner(s, nullptr, call_misbehave, 0);
            EXPECT_GT(field.correct_digits(s.run(), reference), 4.5) << method << &kind - kinds.data();
        }
    }
}

TEST(Gmres, ACallbackCanStopOrFailTheRun) {
    for (const int code : {-1, 1}) {
        FieldSolver s(make_field("brusselator-3"));
        int calls = 0;
        misbehave = [&](double*) { return ++calls > 200 ? code : 0; };
        stiffrk_set_preconditioner(s, nullptr, call_misbehave, 0);
        Vector y = s.field.y0;
        EXPECT_EQ(stiffrk_solve(s, 0, 8, y.data()), code < 0 ? STIFFRK_STOPPED : STIFFRK_STEP_TOO_SMALL);
        EXPECT_THAT(s.message(), testing::HasSubstr(code < 0 ? "asked to stop" : "the linear solver failed"));
        EXPECT_GT(s.t(), 0);
        EXPECT_EQ(calls == 201, code < 0);
    }
}

TEST(Gmres, DifferencesKeepToTheDomainOfF) {
    Solver s(3, [](double, const double* y, double* f) {
        f[0] = -y[0], f[1] = y[0] - 1e3 * y[1], f[2] = -y[2];
        return y[2] < 0 ? 1 : 0;
    });
    stiffrk_set_jacobian_product(s, nullptr);
    Vector y{1, 0, 0};
    SOLVE(s, 0, 1, y);
    EXPECT_NEAR(y[1], std::exp(-1) / 999, 1e-8);
}

TEST(Dissection, BeatsTheBandOnACube) {
    const testproblems::Pattern p = make_field("front-16").pattern();
    const SparseMatrix matrix{p.column_starts, p.rows, Vector(p.rows.size())};
    std::vector<int32_t> natural(matrix.size());
    std::iota(natural.begin(), natural.end(), 0);
    const std::vector<int32_t> order = dissect(graph_of(matrix.view()));
    ASSERT_TRUE(std::ranges::is_permutation(order, natural));
    const auto flops = [&](const auto& o) {
        return plan_fronts(matrix, o.data(), o.data(), 1e9).value_or(FrontTree{}).flops;
    };
    EXPECT_LT(flops(order), flops(natural) / 3);
}

#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
TEST(Memory, TheCheckKnowsTheMethodAndTheSolver) {
    rlimit before{};
    getrlimit(RLIMIT_AS, &before);
    const rlimit small{rlim_t{6} << 30, before.rlim_max};
    ASSERT_EQ(setrlimit(RLIMIT_AS, &small), 0);
    Solver s(11000, still);  // a full matrix takes 0.97 GB
    const Vector y(11000, 1);
    stiffrk_set_method(s, "radau");
    EXPECT_EQ(stiffrk_start(s, 0, 1, y.data()), STIFFRK_OUT_OF_MEMORY);
    EXPECT_THAT(s.message(), testing::HasSubstr("7.75 GB with method radau"));
    stiffrk_set_linear_solver(s, "gmres");
    EXPECT_EQ(stiffrk_start(s, 0, 1, y.data()), STIFFRK_OK);
    FieldSolver cube(make_field("front-70"), "klu");
    EXPECT_EQ(stiffrk_start(cube, 0, 1, cube.field.y0.data()), STIFFRK_OUT_OF_MEMORY);
    EXPECT_THAT(cube.message(), testing::HasSubstr("gmres would need less"));
    setrlimit(RLIMIT_AS, &before);
}
#endif

}  // namespace
}  // namespace stiffrk::tests
