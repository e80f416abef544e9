// The generated LU, for a pattern that it finds and for one that is declared.
#include "linear/sparse/generated.hpp"

#include "linear/core/matrix.hpp"
#include "support/heap.hpp"
#include "support/pencil.hpp"

namespace stiffrk::tests {
namespace {

STIFFRK_FOR_TARGETS(Generated);

/// A few radicals meet every species, and each species feeds an earlier one.
void fill_mechanism(TestPencil& p) {
    p.fill_dominant();
    assign(p.pencil.jacobian, [&](Index i, Index j) {
        return i == j || i == j % 2 || j == i % 3 || i == j * 2 / 3 ? p.J(i, j) : 0;
    });
}

/// The J of a TestPencil in compressed columns: unsorted, with each entry of the first row given in halves,
/// and without any zero of the diagonal.
struct Declared {
    explicit Declared(const TestPencil& p)
        : matrix(SparseMatrix::collect(p.shape.n,
                                       [&](const auto& add) {
                                           for (Index j = 0; j < p.shape.n; ++j)
                                               for (Index i = p.shape.n - 1; i >= 0; --i)
                                                   for (int part = 0;
                                                        part < (i == 0 ? 2 : 1) && p.J(i, j) != 0; ++part)
                                                       add(i, j, i == 0 ? p.J(i, j) / 2 : p.J(i, j));
                                       })),
          pencil{matrix.view(), {}, {}},
          solver(make_linear_solver(pencil, p.options())) {
        solver->reset();
    }
    void update(const TestPencil& p) {
        double* value = matrix.values.data();
        pencil.jacobian.for_each_place([&](Index i, Index j) { *value++ = p.J(i, j) / (i == 0 ? 2 : 1); });
        solver->jacobian_changed();
    }
    std::shared_ptr<const Elimination> elimination() const {
        return Elimination::of(SparsePattern(pencil.jacobian));
    }

    SparseMatrix matrix;
    Pencil pencil;
    std::unique_ptr<LinearSolver> solver;
};

TEST_P(Generated, SolvesForEverySetOfShiftsInBothStorages) {
    for (const Index n : {63, 64, 130})
        for (const auto& [reals, pairs] : {std::pair{1, 0}, {0, 1}, {1, 1}, {3, 0}, {1, 3}, {2, 3}}) {
            TestPencil p({.n = n, .reals = reals, .pairs = pairs});
            fill_mechanism(p);
            p.J(7, 7) = 0;
            const auto full = p.solver();
            const Declared declared(p);
            for (LinearSolver* solver : {full.get(), declared.solver.get()}) {
                p.draw_shifts(reals, pairs);
                EXPECT_TRUE(p.is_solved_by(*solver));
                EXPECT_STREQ(solver->name(), "generated") << p.failure().message();
                p.draw_shifts(std::min(reals, 1), reals == 0 ? 1 : 0);
                EXPECT_TRUE(p.is_solved_by(*solver)) << "with one system";
            }
        }
}

TEST_P(Generated, TurnsNativeOverManyShortLivedSolversAndKeepsItsBits) {
    for (const auto& [pairs, lanes] : {std::pair{0, 1}, {1, 2}}) {
        codegen::clear_cache();
        TestPencil p({.n = 50, .pairs = pairs});
        fill_mechanism(p);
        const auto results = [&](LinearSolver& solver) {
            std::vector<double> x = p.solutions(solver);
            solver.solve_real(0, x.data());
            return x;
        };
        const Declared first(p);
        const std::vector<double> interpreted = results(*first.solver);
        const EliminationRoutines& routines = first.elimination()->routines(lanes);
        EXPECT_FALSE(routines.factor.is_native() || routines.solve_real.is_native());
        for (Index k = 0; k < routines.solve_real.interpreted_runs(); ++k)
            ASSERT_EQ(results(*Declared(p).solver), interpreted);
        EXPECT_EQ(routines.factor.is_native(), codegen::is_native_target());
        EXPECT_EQ(routines.solve_real.is_native(), codegen::is_native_target());
        EXPECT_EQ(routines.solve.is_native(), codegen::is_native_target() && lanes > 1);

        const Buffer b = p.right_sides();
        const HeapWatch heap;
        first.solver->jacobian_changed();
        first.solver->factor(p.shifts);
        first.solver->solve(b.data());
        EXPECT_EQ(heap.allocations, 0);
    }
}

TEST_P(Generated, HandsADeclaredPatternToAPivotingSolverWhileItsPivotsGrow) {
    if (!kHaveSparseSolver) GTEST_SKIP() << "needs KLU";
    for (const Index n : {60, 200})
        for (const int pairs : {0, 1}) {
            TestPencil p({.n = n, .pairs = pairs});
            const auto fill = [&](bool grows) {
                fill_mechanism(p);
                assign(p.pencil.jacobian,
                       [&](Index i, Index j) { return i == 20 || i == 21 ? 0 : p.J(i, j); });
                p.force_swap(20, 21);
                for (const Index i : {20, 21}) p.J(i, i) += grows ? 1e-7 : -200;
            };
            fill(false);
            Declared declared(p);
            const auto is_generated = [&](bool grows) {
                fill(grows);
                declared.update(p);
                EXPECT_TRUE(p.is_solved_by(*declared.solver));
                return declared.solver->name() == std::string("generated");
            };
            for (int k = 0; k < tuning::kGeneratedChances; ++k) {
                EXPECT_TRUE(is_generated(false));
                EXPECT_FALSE(is_generated(true));
            }
            EXPECT_FALSE(is_generated(false));
            declared.solver->reset();
            EXPECT_TRUE(is_generated(false));
        }
}

TEST_P(Generated, LeavesHeavyFillToTheSolverOfTheFullMatrix) {
    TestPencil p({200});
    assign(p.pencil.jacobian, [&](Index i, Index j) { return i == j || p.below(25) == 0 ? p.J(i, j) : 0; });
    const auto full = p.solver();
    const Declared declared(p);
    EXPECT_TRUE(p.is_solved_by(*full));
    EXPECT_TRUE(p.is_solved_by(*declared.solver));
    EXPECT_STRNE(full->name(), "generated");
    EXPECT_STREQ(declared.solver->name(), full->name());
}

}  // namespace
}  // namespace stiffrk::tests
