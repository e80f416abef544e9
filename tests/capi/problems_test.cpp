// The C API on the bundled problems, and the sparse solver by itself.
#include "simd/targets.hpp"

#include <hwy/targets.h>

#include <complex>
#include <random>

#include "jacobian/column_groups.hpp"
#include "linear/select.hpp"
#include "support/legacy_call.hpp"
#include "testproblems/handle.hpp"

namespace stiffrk::tests {
namespace {

using testproblems::Handle, testproblems::Storage;

std::vector<double> solved(const Problem& problem, const Handle& handle) {
    std::vector<double> y = problem.y0;
    EXPECT_EQ(stiffrk_solve(handle.get(), problem.t0, problem.t_end, y.data()), STIFFRK_OK)
        << problem.name << ": " << stiffrk_message(handle.get());
    return y;
}

TEST(ApiProblems, LegacyMethodsGiveTheLegacyCounters) {
    for (const Solver solver : {Solver::radau5, Solver::radau, Solver::sdirk4}) {
        for (const char* name :
             {"vdpol", "rober", "hires", "bruss1d-40", "fem-24", "chemakzo", "pendulum2"}) {
            if (solver == Solver::sdirk4 && name == std::string("pendulum2")) continue;
            for (const bool differences : {false, true}) {
                LegacyCall call(solver, name);
                call.ijac = differences ? 0 : 1;
                ASSERT_EQ(call.run(), 1);
                const Problem& problem = call.problem;
                const Handle handle = make_handle(
                    problem, 1e-6, problem.layout.lower < 0 ? Storage::full : Storage::band, differences);
                stiffrk_set_method(handle.get(), name_of(solver));
                stiffrk_set_first_step(handle.get(), problem.first_step);
                EXPECT_LT(call.distance(solved(problem, handle)), 1e-3);
                for (int k = 0; k < 7; ++k)
                    EXPECT_EQ(stiffrk_count(handle.get(), k), call.counters()[k])
                        << name_of(solver) << " " << name << " counter " << k;
            }
        }
    }
}

class Published : public testing::TestWithParam<const char*> {};

TEST_P(Published, AutoSolvesItAtEachTolerance) {
    const Problem problem = make_problem(GetParam());
    for (const int digits : {4, 7, 10}) {
        // E5's invariant y2 = y3 + y4 is lost in rounding beyond four digits.
        const double wanted = problem.name == "e5" ? 3 : digits - 2.5;
        for (const bool differences : {false, true}) {
            if (differences && problem.name == "ringmod") continue;  // it takes long
            const Handle handle = make_handle(problem, std::pow(10, -digits), Storage::natural, differences);
            EXPECT_GT(index_1_digits(problem, solved(problem, handle)), wanted)
                << digits << " " << differences;
        }
    }
}
INSTANTIATE_TEST_SUITE_P(ApiProblems, Published, testing::ValuesIn(testproblems::kPublishedProblems),
                         [](const auto& instance) { return instance.param; });

TEST(Edge, NoMirrorFeedsTheRingModulator) {
    const Problem problem = make_problem("ringmod");
    EXPECT_GT(correct_digits(problem, solved(problem, make_handle(problem, 1e-5))), 3.5);
}

TEST(ApiProblems, EachStorageGivesTheSolutionAndRepeatsIt) {
    for (const char* name : {"bruss2d-128", "fem-24", "amplifier", "pollu", "pendulum2"}) {
        const Problem problem = make_problem(name);
        for (const Storage storage :
             {Storage::full, Storage::band, kHaveSparseSolver ? Storage::sparse : Storage::full}) {
            for (const bool differences : {false, true}) {
                const Handle handle = make_handle(problem, 1e-6, storage, differences);
                const std::vector<double> y = solved(problem, handle);
                EXPECT_GT(index_1_digits(problem, y), 4.5) << name;
                EXPECT_EQ(solved(problem, handle), y) << name;
                if (differences) continue;
                EXPECT_EQ(
                    stiffrk_check_jacobian(handle.get(), problem.t_end, y.data(), nullptr, nullptr, nullptr),
                    STIFFRK_OK)
                    << stiffrk_message(handle.get());
            }
        }
    }
}

/// A random matrix on a five-point grid, with some one-way couplings.
SparseMatrix grid_matrix(Index side, double diagonal) {
    return SparseMatrix::collect(side * side, [&](const auto& add) {
        std::mt19937 random(side);
        std::uniform_real_distribution<double> value(-1, 1);
        for (Index j = 0; j < side * side; ++j) {
            add(j, j, diagonal);
            for (const Index i : {j - side, j - 1, j + 1, j + side, j % 7 == 0 ? j + side + 2 : -1})
                if (i >= 0 && i < side * side) add(i, j, value(random));
        }
    });
}

TEST(Sparse, ColumnsOfAGridShareFewGroups) {
    const SparseMatrix matrix = grid_matrix(30, 1);
    const ColumnGroups groups(matrix.view());
    EXPECT_LE(groups.count(), 12);
    Index columns = 0;
    for (Index group = 0; group < groups.count(); ++group) {
        std::vector<int> uses(900);
        groups.for_each_column(group, [&](Index j) {
            ++columns;
            for_each_in_column(matrix.view(), j, [&](Index i, double) { EXPECT_EQ(++uses[i], 1); });
        });
    }
    EXPECT_EQ(columns, 900);
}

TEST(Sparse, CrowdedColumnsAreColouredFirstIfThatSavesAGroup) {
    // The rows join the columns to the path 0 - 2 - 3 - 1, which takes three colours in the given order.
    const SparseMatrix matrix{{0, 1, 2, 4, 6}, {0, 2, 0, 1, 1, 2}, std::vector<double>(6)};
    EXPECT_EQ(ColumnGroups(matrix.view()).count(), 2);
}

#ifdef STIFFRK_WITH_KLU
/// The norm of the residuals of all systems, beside that of their solutions.
double relative_residual(const Pencil& pencil, LinearSolver& solver, const Shifts& shifts) {
    const Index n = pencil.size(), stride = pencil.stride();
    std::vector<double> b(shifts.planes() * stride);
    for (Index k = 0; k < std::ssize(b); ++k) b[k] = k % stride < n ? std::sin(static_cast<double>(k)) : 0;
    std::vector<double> x = b;
    solver.jacobian_changed();
    if (solver.factor(shifts) != Factored::ok) return INFINITY;
    solver.solve(x.data());
    double sum = 0, size = 0;
    for (int k = 0; k < shifts.systems(); ++k) {
        const auto at = [&](const double* v, Index step, Index i) {
            v += shifts.plane(k) * step + i;
            return std::complex(*v, k < shifts.reals ? 0 : v[step]);
        };
        std::vector<std::complex<double>> r(n);
        for (Index i = 0; i < n; ++i)
            r[i] = at(shifts.values.data(), 1, 0) * at(x.data(), stride, i) - at(b.data(), stride, i);
        pencil.jacobian.for_each_entry(
            [&](Index i, Index j, double v) { r[i] -= v * at(x.data(), stride, j); });
        for (Index i = 0; i < n; ++i) sum += std::norm(r[i]), size += std::norm(at(x.data(), stride, i));
    }
    return std::sqrt(sum / size);
}

// The small grids go to KLU and the large one to the fronts. A diagonal of 2 cancels
// the shift, so that both must give up their pivots.
TEST(Sparse, SolvesWithAndWithoutSafeDiagonalPivots) {
    const std::vector<int64_t> targets = hwy::SupportedAndGeneratedTargets();
    for (const int64_t target : targets) {
        hwy::SetSupportedTargetsForTest(target);
        for (const Index side : {2, 12, 44}) {
            SparseMatrix matrix = grid_matrix(side, -3);
            const Pencil pencil{.jacobian = matrix.view(), .mass = {}, .couplings = {}};
            const LinearChoice choice{side == 44 ? LinearLibrary::automatic : LinearLibrary::klu};
            const auto solver = make_linear_solver(
                pencil, {.reals = 1, .pairs = 2, .threads = side == 44 ? 2 : 1, .choice = choice});
            for (const double diagonal : {-3.0, 2 - 1e-13, 2.0, -3.0}) {
                // Pivoting fills in the large grid heavily, so once is enough.
                if (side == 44 && diagonal > 0 && (diagonal != 2 || target != targets[0])) continue;
                std::ranges::copy(grid_matrix(side, diagonal).values, matrix.values.begin());
                EXPECT_LT(relative_residual(pencil, *solver, {1, diagonal == 2 ? 1 : 2, {2, 2, 1e-14, 1, 3}}),
                          1e-10)
                    << side << " " << diagonal;
            }
            std::ranges::fill(matrix.values, 0);
            solver->jacobian_changed();
            EXPECT_EQ(solver->factor({1, 0, {0}}), Factored::singular);
        }
    }
    hwy::SetSupportedTargetsForTest(0);
}
#endif

}  // namespace
}  // namespace stiffrk::tests
