// Factor and solve against LAPACK, on each instruction set.
#include <thread>

#include "linear/core/multiplier.hpp"
#include "support/heap.hpp"
#include "support/legacy_call.hpp"
#include "support/pencil.hpp"
#include "testproblems/handle.hpp"

namespace stiffrk::tests {
namespace {

STIFFRK_FOR_TARGETS(Linalg);

/// Around every vector width, tile, block and hand-over.
std::vector<Index> awkward_sizes() {
    std::vector<Index> sizes;
    for (const auto& [first, last] : {std::pair{1, 26}, {31, 33}, {47, 49}, {63, 73}, {97, 97}, {130, 130}})
        for (Index n = first; n <= last; ++n) sizes.push_back(n);
    return sizes;
}

constexpr Band kBands[] = {{0, 0}, {1, 0},  {0, 1},  {1, 1},   {2, 1},  {1, 3}, {2, 2},
                           {3, 3}, {4, 4},  {0, 4},  {5, 4},   {4, 5},  {7, 0}, {0, 9},
                           {8, 8}, {9, 17}, {16, 1}, {23, 24}, {40, 33}};

/// One or two shapes for each way of factoring.
std::vector<Shape> typical_shapes(int reals = 1, int pairs = 1) {
    std::vector<Shape> shapes = {{1},          {2},           {3},          {4},          {5},
                                 {8},          {9},           {20},         {27},         {74},
                                 {6, {1, 2}},  {30, {0, 0}},  {33, {1, 1}}, {40, {2, 2}}, {41, {4, 3}},
                                 {45, {5, 7}}, {70, {20, 17}}};
    for (Shape& shape : shapes) shape.reals = reals, shape.pairs = pairs;
    return shapes;
}

/// Those, for the shifts of the Radau methods and for a real shift alone.
std::vector<Shape> typical_shapes_and_shifts() {
    std::vector<Shape> shapes = typical_shapes();
    for (const Shape& shape : typical_shapes(1, 0)) shapes.push_back(shape);
    return shapes;
}

void expect_solved_with_and_without_swaps(const Shape& shape) {
    TestPencil p(shape);
    EXPECT_TRUE(p.is_solved());
    p.force_swaps();
    EXPECT_TRUE(p.is_solved()) << "with swaps";
}

TEST_P(Linalg, SolvesFullMatrices) {
    for (const Index n : awkward_sizes())
        for (const int pairs : {0, 1}) expect_solved_with_and_without_swaps({.n = n, .pairs = pairs});
    expect_solved_with_and_without_swaps({250});
}

TEST_P(Linalg, SolvesMatricesWithoutAnyDominantEntries) {
    for (const Index n : awkward_sizes()) {
        for (const int pairs : {0, 1}) {
            TestPencil p({.n = n, .pairs = pairs});
            assign(p.pencil.jacobian, [&](Index, Index) { return p.uniform(-100, 100); });
            EXPECT_TRUE(p.is_solved());
        }
    }
    for (const Index width : {1, 2, 3, 4, 6, 11, 30}) {
        TestPencil p({61, {width, width}});
        assign(p.pencil.jacobian, [&](Index, Index) { return p.uniform(-100, 100); });
        EXPECT_TRUE(p.is_solved());
    }
}

TEST_P(Linalg, SolvesBands) {
    int turn = 0;
    for (const Index n : awkward_sizes())
        for (const Band band : kBands)
            if (std::max(band.lower, band.upper) < n && (++turn % 4 == 0 || n <= 33))
                expect_solved_with_and_without_swaps({.n = n, .band = band, .pairs = turn % 3 == 0 ? 0 : 1});
    for (const Band band : {Band{2, 2}, {3, 70}, {70, 66}, {130, 140}})
        expect_solved_with_and_without_swaps({250, band});
}

TEST_P(Linalg, FindsASingleRowSwapAnywhere) {
    for (const Shape& shape :
         {Shape{7}, {21}, {35}, {30, {1, 1}}, {31, {2, 2}}, {37, {4, 4}}, {42, {6, 9}}}) {
        TestPencil p(shape);
        for (Index i = 0; i + 1 < shape.n; ++i) {
            p.fill_dominant();
            p.force_swap(i, i + 1);
            EXPECT_TRUE(p.is_solved()) << "row " << i;
        }
    }
}

TEST_P(Linalg, FollowsTheBandThatJReallyFills) {
    for (const Shape& shape :
         {Shape{12}, {24}, {25}, {50}, {97}, {60, {12, 30}}, {.n = 40, .mass = {2, 1}}}) {
        TestPencil p(shape);
        const auto solver = p.solver();
        for (const Band filled : {Band{1, 1}, kFull, {0, 0}, {4, 2}, {9, 10}, {0, 50}, {2, 2}, {50, 1}}) {
            p.fill_dominant(filled);
            solver->jacobian_changed();
            EXPECT_TRUE(p.is_solved_by(*solver)) << filled.lower << "/" << filled.upper;
        }
    }
}

TEST_P(Linalg, FollowsASparsePatternThatChanges) {
    for (const Index n : {10, 13, 16, 20, 24, 25, 32, 47, 64, 65, 100, 200}) {
        const int pairs = static_cast<int>(n % 7 % 4);
        TestPencil p({.n = n, .mass = n % 3 == 1 ? Band{0, 0} : kAbsent, .pairs = pairs});
        p.fill_chemistry();
        const auto solver = p.solver();
        const auto expect_solved = [&](const char* what) {
            // A solver may wait for a pattern to recur before it exploits it.
            for (int k = 0; k < 6; ++k) {
                solver->jacobian_changed();
                p.draw_shifts(1, pairs);
                if (k == 5 || (k == 0 && n < 100))
                    EXPECT_TRUE(p.is_solved_by(*solver)) << what << ", use " << k;
                else
                    EXPECT_EQ(solver->factor(p.shifts), Factored::ok);
            }
        };
        expect_solved("first pattern");
        p.J(n - 1, n / 2) += 0.5, p.J(4, n - 2) -= 0.5;
        expect_solved("two more entries");
        for (Index i = 1; i < n; ++i) p.J(i, 0) = 0;
        expect_solved("fewer entries");
        p.force_swap(n / 3, n - 3);
        solver->jacobian_changed();
        EXPECT_TRUE(p.is_solved_by(*solver)) << "zero pivot";
        p.fill_dominant();
        expect_solved("full");
        p.fill_chemistry();
        expect_solved("new pattern");
    }
}

TEST_P(Linalg, TakesAnyNumberOfShiftsAndFewerThanPromised) {
    for (int reals = 0; reals <= 4; ++reals) {
        for (int pairs = reals == 0 ? 1 : 0; pairs <= 3; ++pairs) {
            for (const Shape& shape : typical_shapes(reals, pairs)) {
                TestPencil p(shape);
                if ((shape.n + reals + pairs) % 2 == 0) p.force_swaps();
                const auto solver = p.solver();
                EXPECT_TRUE(p.is_solved_by(*solver));
                p.draw_shifts(std::min(reals, 1), reals == 0 ? 1 : pairs / 2);
                EXPECT_TRUE(p.is_solved_by(*solver));
            }
        }
    }
}

TEST_P(Linalg, TakesAnyNumberOfShiftsBesideASparsePattern) {
    for (int reals = 0; reals <= 4; ++reals) {
        for (int pairs = reals == 0 ? 1 : 0; pairs <= 4; ++pairs) {
            TestPencil p({.n = 29 + pairs, .reals = reals, .pairs = pairs});
            assign(p.pencil.jacobian,
                   [&](Index i, Index j) { return i == j || i == 0 || j == 0 ? p.J(i, j) : 0; });
            EXPECT_TRUE(p.is_solved());
        }
    }
}

TEST_P(Linalg, TakesMassMatrices) {
    for (Shape shape : typical_shapes_and_shifts()) {
        const Band widest = shape.band.lower < 0 ? Band{shape.n - 1, shape.n - 1} : shape.band;
        const Band narrow = {std::min<Index>(widest.lower, 1), std::min<Index>(widest.upper, 2)};
        for (const Band mass : {Band{0, 0}, narrow, shape.band}) {
            shape.mass = mass;
            expect_solved_with_and_without_swaps(shape);
            TestPencil p(shape);
            const MatrixView& m = p.pencil.mass;
            assign(m, [&](Index i, Index j) { return i % 3 == 0 ? 0 : m.at(i, j); });
            p.fill_dominant({0, std::min<Index>(widest.upper, 1)});
            assign(p.pencil.jacobian, [&](Index i, Index j) { return (i == j ? 3 : 1) * p.J(i, j); });
            EXPECT_TRUE(p.is_solved()) << "singular M, wider than J";
        }
    }
}

TEST_P(Linalg, TakesHigherOrderSystems) {
    for (Shape shape : typical_shapes_and_shifts()) {
        for (shape.couplings = 1; shape.couplings <= (shape.n < 40 ? 3 : 1); ++shape.couplings) {
            for (const bool other : {false, true}) {
                shape.m2 = shape.band.lower < 0 && other ? (shape.n + 1) / 2 : shape.n;
                shape.mass = other == (shape.couplings == 2) ? shape.band : kAbsent;
                expect_solved_with_and_without_swaps(shape);
            }
        }
    }
}

TEST_P(Linalg, TakesExtremeScales) {
    for (const Shape& shape : typical_shapes_and_shifts()) {
        for (const double scale : {1e-200, 1e-155, 1e-80, 1e80, 1e155, 1e200}) {
            for (int kind = 0; kind < (shape.band.lower < 0 && shape.n > 3 ? 3 : 2); ++kind) {
                TestPencil p(shape);
                if (kind == 1) p.force_swaps();
                if (kind == 2) p.fill_chemistry();
                p.scale_by(scale);
                EXPECT_TRUE(p.is_solved()) << "scale " << scale << ", kind " << kind;
            }
        }
    }
}

TEST_P(Linalg, ReportsSingularMatricesAndRecovers) {
    for (const auto& [reals, pairs] : {std::pair{1, 0}, {0, 1}, {2, 1}}) {
        for (Shape shape : typical_shapes(reals, pairs)) {
            if (reals == 0) shape.mass = {0, 0};
            for (const Index k : {Index{0}, shape.n / 2, shape.n - 1}) {
                for (const bool row : {false, true}) {
                    TestPencil p(shape);
                    if (shape.band.lower < 0 && shape.n > 8 && row == (k == 0)) p.fill_chemistry();
                    assign(p.pencil.jacobian,
                           [&](Index i, Index j) { return (row ? i : j) == k ? 0 : p.J(i, j); });
                    if (reals == 0)
                        p.pencil.mass.column(k)[k] = 0;
                    else
                        p.J(k, k) = p.shifts.values[reals - 1];
                    const auto solver = p.solver();
                    EXPECT_EQ(solver->factor(p.shifts), Factored::singular)
                        << p.failure().message() << (row ? "row " : "column ") << k;
                    p.fill_dominant();
                    solver->jacobian_changed();
                    EXPECT_TRUE(p.is_solved_by(*solver));
                }
            }
        }
    }
}

/// Spoils entries of J one at a time, and expects each system to be refused or to have no finite solution.
void expect_no_finite_answer(TestPencil& p, LinearSolver& solver) {
    const MatrixView& jacobian = p.pencil.jacobian;
    const auto is_finite = [](double value) { return std::isfinite(value); };
    for (const double bad : {double{NAN}, HUGE_VAL, -HUGE_VAL}) {
        for (const Index j : {Index{0}, p.shape.n / 2, p.shape.n - 1}) {
            for (const Index i : {jacobian.first_row(j), j, jacobian.end_row(j) - 1}) {
                const double good = std::exchange(p.J(i, j), bad);
                solver.jacobian_changed();
                const std::vector<double> x = p.solutions(solver);
                for (int k = 0; k < p.shifts.systems() && !x.empty(); ++k) {
                    const double* first = x.data() + p.shifts.plane(k) * p.pencil.stride();
                    EXPECT_FALSE(std::all_of(first, first + p.pencil.size(), is_finite))
                        << p.failure().message() << "J(" << i << ", " << j << ") = " << bad << ", system "
                        << k;
                }
                p.J(i, j) = good;
            }
        }
    }
    solver.jacobian_changed();
    EXPECT_TRUE(p.is_solved_by(solver)) << "afterwards";
}

TEST_P(Linalg, NeverHidesAnEntryThatIsNotFinite) {
    for (const Shape& shape : typical_shapes_and_shifts()) {
        TestPencil p(shape);
        expect_no_finite_answer(p, *p.solver());
        p.force_swaps();
        expect_no_finite_answer(p, *p.solver());
        if (shape.band.lower >= 0 || shape.n <= 8) continue;
        p.fill_chemistry();
        expect_no_finite_answer(p, *p.solver());
    }
}

TEST_P(Linalg, ForgetsEarlierRunsAndAllocatesNothing) {
    for (const Shape& shape : typical_shapes_and_shifts()) {
        TestPencil p(shape);
        const auto used = p.solver();
        const Buffer b = p.right_sides();
        for (const int kind : {1, 0, 2, 2, 3, 1, 1, 2, 0, 3, 0}) {
            p.fill_dominant(kind == 3 ? Band{1, 1} : kFull);
            if (kind == 1) p.force_swaps();
            if (kind == 2 && shape.band.lower < 0 && shape.n > 3) p.fill_chemistry();
            const auto fresh = p.solver();
            // A new pattern allocates, and so does the run that turns its code native.
            used->reset();
            used->jacobian_changed();
            p.solutions(*used);
            for (int k = 0; k < 1000 && used->name() == std::string("generated"); ++k) {
                used->factor(p.shifts);
                used->solve(b.data());
            }
            used->reset();
            for (int k = 0; k < 4; ++k) {
                {
                    const HeapWatch heap;
                    used->jacobian_changed();
                    EXPECT_EQ(used->factor(p.shifts), Factored::ok);
                    used->solve(b.data());
                    EXPECT_EQ(heap.allocations, 0);
                }
                fresh->jacobian_changed();
                EXPECT_EQ(fresh->factor(p.shifts), Factored::ok);
                p.draw_shifts(shape.reals, shape.pairs);
                EXPECT_EQ(p.solutions(*used), p.solutions(*fresh))
                    << p.failure().message() << "kind " << kind;
                EXPECT_EQ(used->costs().factor, fresh->costs().factor);
            }
        }
    }
}

TEST(Lapack, ServesEveryShapeOnRequest) {
    for (Shape shape : typical_shapes_and_shifts()) {
        for (const int kind : {0, 1, 2}) {
            if (kind == 1) shape.mass = shape.band;
            if (kind == 2) shape.couplings = 1, shape.m2 = shape.n;
            TestPencil p(shape);
            p.choice.library = LinearLibrary::lapack;
            p.force_swaps();
            const auto solver = p.solver();
            expect_no_finite_answer(p, *solver);
            EXPECT_STREQ(solver->name(), "lapack");
        }
    }
}

TEST_P(Linalg, BackendsOfLargeMatricesWorkOnSmallOnes) {
    for (const auto make : {make_lapack_backend, make_compact_backend, make_hessenberg_backend}) {
        const bool hessenberg = make == make_hessenberg_backend;
        for (Shape shape : typical_shapes(2, 2)) {
            if (shape.n < 9 || (hessenberg && shape.band.lower >= 0)) continue;
            if (!hessenberg && shape.n % 2 == 1) shape.mass = shape.band;
            TestPencil p(shape);
            Alone solver(p, make);
            EXPECT_TRUE(p.is_solved_by(solver));
            p.draw_shifts(1, 1);
            EXPECT_TRUE(p.is_solved_by(solver)) << "the same J";
            p.force_swaps();
            expect_no_finite_answer(p, solver);
            if (p.pencil.mass.exists()) continue;
            assign(p.pencil.jacobian, [&](Index i, Index j) { return i == j ? p.shifts.values[0] : 0; });
            solver.jacobian_changed();
            EXPECT_EQ(solver.factor(p.shifts), Factored::singular);
        }
    }
}

TEST_P(Linalg, MultiplierAgreesWithPlainSums) {
    const auto check = [](Index rows, Index columns, Band band, Band filled) {
        const GuardedMatrix a(rows, columns, band);
        Multiplier multiplier(a.view);
        // Small integers make every order of summation exact.
        assign(a.view, [&](Index i, Index j) {
            return i - j > filled.lower || j - i > filled.upper ? 0.0 : (7 * i + 3 * j) % 11 - 4.0;
        });
        multiplier.load();
        const Index stride = padded(rows);
        const int count = 1 + static_cast<int>((rows + filled.upper) % 7);
        const Buffer x(count * stride), y(count * stride);
        std::vector<double> expected(y.size());
        for (int k = 0; k < count; ++k) {
            for (Index j = 0; j < columns; ++j) x[k * stride + j] = (j * j + k) % 13 - 6.0;
            a.view.for_each_entry(
                [&](Index i, Index j, double v) { expected[k * stride + i] += v * x[k * stride + j]; });
            std::fill_n(y.data() + k * stride, rows, NAN);
        }
        for (const bool add : {false, true}) {
            multiplier.apply(x.data(), y.data(), count, stride, add);
            EXPECT_EQ(to_vector(y), expected)
                << rows << " by " << columns << ", " << filled.lower << "/" << filled.upper;
            for (double& value : expected) value *= 2;
        }
    };
    for (const Index n : awkward_sizes()) {
        check(n, n, kFull, {n, n});
        check(n, (n + 1) / 2, kFull, {n, n});
        for (const Band band : kBands) {
            if (std::max(band.lower, band.upper) >= n) continue;
            check(n, n, band, band);
            check(n, n - n / 3 * (band.lower % 2), kFull, band);
        }
    }
}

TEST(Trimmed, FindsTheOutermostEntriesThatAreNotZero) {
    for (const auto& [columns, band] :
         {std::pair{11, kFull}, {21, kFull}, {4, kFull}, {11, {3, 5}}, {11, {0, 2}}}) {
        const GuardedMatrix a(std::max(11, columns), columns, band);
        for (const double value : {5e-324, double{NAN}}) {
            a.view.for_each_entry([&](Index row, Index column, double) {
                assign(a.view, [&](Index i, Index j) { return i == row && j == column ? value : -0.0; });
                const MatrixView narrow = trimmed(a.view);
                EXPECT_EQ(narrow.lower, std::max<Index>(0, row - column));
                EXPECT_EQ(narrow.upper, std::max<Index>(0, column - row));
            });
        }
    }
}

TEST(InstructionSets, TakeTheSameSteps) {
    for (const char* name : {"vdpol", "rober", "amplifier", "hires", "pollu", "nonlocal-13", "nonlocal-70",
                             "bruss1d-40", "lopsided-30", "fem-24", "bruss2d-128", "heavy-string-20"}) {
        const Problem problem = make_problem(name);
        std::vector<LegacyCall> first;
        for (const int64_t target : hwy::SupportedAndGeneratedTargets()) {
            SCOPED_TRACE(problem.name + " on " + hwy::TargetName(target));
            hwy::SetSupportedTargetsForTest(target);
            for (std::size_t k = 0; k < (problem.layout.m1 == 0 ? 4 : 2); ++k) {
                LegacyCall call(all_solvers[k], problem, 1e-6);
                // A thread keeps its workspace, and with it the kernels.
                std::thread([&] { EXPECT_EQ(call.run(), 1); }).join();
                if (first.size() == k) first.push_back(call);
                if (k < 2) {
                    EXPECT_EQ(call.counters(), first[k].counters()) << name_of(call.solver);
                }
                EXPECT_EQ(call.outputs, first[k].outputs) << name_of(call.solver);
                // On vdpol, a few ulps in y0 alone move RADAU's result by up to 0.0034 tolerances.
                EXPECT_LT(call.distance(first[k].y), call.solver == Solver::radau ? 1e-2 : 1e-3)
                    << name_of(call.solver);
            }
            std::vector<double> y = problem.y0;
            const auto handle = testproblems::make_handle(problem, 1e-7);
            EXPECT_EQ(stiffrk_solve(handle.get(), problem.t0, problem.t_end, y.data()), STIFFRK_OK);
            EXPECT_GT(correct_digits(problem, y), 5);
            hwy::SetSupportedTargetsForTest(0);
        }
    }
}

}  // namespace
}  // namespace stiffrk::tests
