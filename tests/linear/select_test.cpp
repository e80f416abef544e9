// Which solver gets which matrix, and what happens when it declines.
#include "linear/core/matrix.hpp"
#include "support/pencil.hpp"

namespace stiffrk::tests {
namespace {

class Selection : public EachTarget {
  protected:
    /// The name, if this instruction set has that solver, and else that of its stand-in.
    static std::string here(const std::string& name) {
        const bool is_wide = make_crout_backend({9, 16, 1, {}}) != nullptr;
        return name == "crout" && !is_wide ? "tiles" : name;
    }
};
STIFFRK_INSTANTIATE_FOR_TARGETS(Selection);

/// Shows the solver a new J, checks its solutions, and returns who found them.
std::string solver_of(const TestPencil& p, LinearSolver& solver) {
    solver.jacobian_changed();
    EXPECT_TRUE(p.is_solved_by(solver));
    return solver.name();
}

void make_arrow(TestPencil& p) {
    p.fill_dominant();
    assign(p.pencil.jacobian, [&](Index i, Index j) { return i == j || i == 0 || j == 0 ? p.J(i, j) : 0; });
}

TEST_P(Selection, GoesByTheShapeAndByTheNeedForSwaps) {
    const std::tuple<Shape, const char*, const char*> rows[] = {
        {{1}, "inverse", "inverse"},
        {{8}, "inverse", "inverse"},
        {{9}, "crout", "tiles"},
        {{.n = 24, .pairs = 0}, "crout", "tiles"},
        {{.n = 25, .pairs = 0}, "crout", "tiles"},
        {{60, {2, 2}}, "two-ended", "narrow"},
        {{60, {6, 6}}, "two-ended", "tiles"},
        {{60, {4, 12}}, here("crout") == "crout" ? "crout" : "narrow", "narrow"},
        {{.n = 60, .band = {2, 2}, .pairs = 0}, "two-ended", "tiles"},
        {{.n = 60, .band = {2, 2}, .mass = {1, 1}, .pairs = 3}, "two-ended", "narrow"},
        {{70, {20, 17}}, "crout", "tiles"}};
    for (const auto& [shape, plain, swapping] : rows) {
        TestPencil p(shape);
        EXPECT_EQ(solver_of(p, *p.solver()), here(plain)) << p.failure().message();
        p.force_swaps();
        EXPECT_EQ(solver_of(p, *p.solver()), here(swapping)) << p.failure().message();
    }
}

TEST_P(Selection, KeepsToTheLeastStorageWhereTheTilesWouldNotFit) {
    TestPencil p({.n = 100'000, .band = {1, 1}, .pairs = 0});
    p.force_swaps();
    const auto solver = p.solver();
    EXPECT_EQ(solver->factor(p.shifts), Factored::ok);
    EXPECT_STREQ(solver->name(), "compact");
}

TEST_P(Selection, FollowsTheBandThatJFills) {
    TestPencil p({50});
    const auto solver = p.solver();
    for (const auto& [filled, name] :
         {std::pair{Band{1, 1}, "two-ended"}, {kFull, "crout"}, {{4, 2}, "two-ended"}}) {
        p.fill_dominant(filled);
        EXPECT_EQ(solver_of(p, *solver), here(name));
    }
}

TEST_P(Selection, RestsASolverThatHasDeclined) {
    TestPencil p({60, {2, 2}});
    const auto solver = p.solver();
    p.force_swaps();
    EXPECT_EQ(Alone(p, make_two_ended_backend).factor(p.shifts), Factored::declined);
    for (int k = 0; k <= tuning::kUnswappedPause; ++k, p.fill_dominant())
        EXPECT_EQ(solver_of(p, *solver), "narrow") << k;
    EXPECT_EQ(solver_of(p, *solver), "two-ended");
}

TEST_P(Selection, GeneratesTheLuOfASparsePatternUntilItHasDeclinedTooOften) {
    TestPencil p({60});
    const auto solver = p.solver();
    for (int k = 0; k < tuning::kGeneratedChances; ++k) {
        make_arrow(p);
        EXPECT_EQ(solver_of(p, *solver), "generated") << k;
        p.force_swap(20, 50);
        EXPECT_EQ(solver_of(p, *solver), "tiles") << k;
    }
    make_arrow(p);
    EXPECT_NE(solver_of(p, *solver), "generated");
    solver->reset();
    EXPECT_EQ(solver_of(p, *solver), "generated");
    p.fill_dominant();
    EXPECT_EQ(solver_of(p, *solver), here("crout")) << "a full pattern";
}

TEST_P(Selection, DeclinesAPivotThatIsSmallButNotZero) {
    // Each of these would go through with a loss of nine digits.
    for (const auto& [shape, name] :
         {std::pair{Shape{60}, "generated"}, {{60, {2, 2}}, "two-ended"}, {{60, {9, 9}}, "crout"}}) {
        TestPencil p(shape);
        if (shape.band.lower < 0) make_arrow(p);
        EXPECT_EQ(solver_of(p, *p.solver()), here(name));
        assign(p.pencil.jacobian, [&](Index i, Index j) { return i == 20 || i == 21 ? 0 : p.J(i, j); });
        p.force_swap(20, 21);
        p.J(20, 20) += 1e-7, p.J(21, 21) += 1e-7;
        EXPECT_NE(solver_of(p, *p.solver()), name);
    }
}

/// GMRES asks the direct solver that it has in reserve.
TEST(SparseSolver, ForetellsItsCostsForAnyShifts) {
    if (!kHaveSparseSolver) GTEST_SKIP() << "needs KLU";
    const SparseMatrix diagonal{{0, 1, 2, 3}, {0, 1, 2}, {-1, -2, -3}};
    const Pencil pencil{diagonal.view(), {}, {}};
    for (const auto& [reals, pairs] : {std::pair{1, 0}, {0, 1}, {3, 0}, {1, 2}}) {
        const auto solver =
            make_linear_solver(pencil, {.reals = reals, .pairs = pairs, .choice = {LinearLibrary::klu}});
        EXPECT_GT(solver->costs().factor, 0);
        EXPECT_STREQ(solver->name(), "klu");
    }
}

TEST(Hessenberg, TakesOverWhereJIsReused) {
    const TestPencil p({400});
    const auto solver = p.solver({.reals = 1, .pairs = 1, .hessenberg = true});
    const std::vector<double> first = p.solutions(*solver);
    for (Index k = 0; k < tuning::factorisations_per_reduction(400); ++k) solver->factor(p.shifts);
    EXPECT_STRNE(solver->name(), "hessenberg");
    EXPECT_TRUE(p.is_solved_by(*solver));
    EXPECT_STREQ(solver->name(), "hessenberg");
    EXPECT_EQ(solver_of(p, *solver), "hessenberg") << "the next J is reduced at once";
    solver->reset();
    solver->jacobian_changed();
    EXPECT_EQ(p.solutions(*solver), first);
}

TEST(Hessenberg, IsLapacksAtAnySizeOnRequest) {
    for (const Index n : {3, 4, 8, 9, 40}) {
        TestPencil p({n});
        p.force_swaps();
        const auto solver =
            p.solver({.reals = 1, .pairs = 1, .hessenberg = true, .choice = {LinearLibrary::lapack}});
        EXPECT_EQ(solver_of(p, *solver), "lapack-hessenberg");
    }
}

}  // namespace
}  // namespace stiffrk::tests
