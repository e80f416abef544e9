// Threads share the work of factor and solve, and change no bit of the result.
#include <thread>

#include "support/pencil.hpp"
#include "testproblems/handle.hpp"

namespace stiffrk::tests {
namespace {

STIFFRK_FOR_TARGETS(LinalgThreads);

TEST_P(LinalgThreads, GiveTheBitsOfOneThread) {
    const Shape shapes[] = {{5},
                            {97},
                            {300},
                            {.n = 161, .pairs = 3},
                            {.n = 170, .reals = 1, .pairs = 0},
                            {.n = 170, .reals = 4, .pairs = 0},
                            {.n = 130, .mass = kFull, .couplings = 1, .m2 = 130},
                            {600, {40, 33}},
                            {500, {150, 120}},
                            {5000, {2, 2}}};
    for (const Shape& shape : shapes) {
        TestPencil p(shape);
        for (const char kind : {'e', 'r', 's'}) {
            p.shifts.allows_single = kind == 'r';
            if (kind == 's') p.force_swaps();
            const std::vector<double> expected = p.solutions(*p.solver());
            ASSERT_FALSE(expected.empty());
            EXPECT_TRUE(p.solutions(*p.solver(p.options(2))) == expected) << p.failure().message() << kind;
        }
    }
}

TEST_P(LinalgThreads, ReportASingularMatrixAndRecover) {
    for (const Index column : {0, 150, 299}) {
        TestPencil p({300});
        for (Index i = 0; i < 300; ++i) p.J(i, column) = i == column ? p.shifts.values[0] : 0;
        const auto solver = p.solver(p.options(2));
        EXPECT_EQ(solver->factor(p.shifts), Factored::singular) << column;
        p.draw_shifts(1, 1);
        EXPECT_TRUE(p.is_solved_by(*solver));
    }
}

TEST_P(LinalgThreads, MaySolveWithDifferentRealShiftsAtOnce) {
    for (Shape shape :
         {Shape{6}, {20}, {50}, {90, {2, 2}}, {90, {9, 7}}, {.n = 30, .couplings = 2, .m2 = 30}}) {
        shape.reals = 2, shape.pairs = 0;
        const TestPencil p(shape);
        const auto solver = p.solver();
        ASSERT_EQ(solver->factor(p.shifts), Factored::ok);
        const Buffer in_turn = p.right_sides(), at_once = p.right_sides();
        const auto solve = [&](const Buffer& b, int k) {
            for (int repeat = 0; repeat < 50; ++repeat)
                solver->solve_real(k, b.data() + k * p.pencil.stride());
        };
        solve(in_turn, 0), solve(in_turn, 1);
        std::thread other([&] { solve(at_once, 1); });
        solve(at_once, 0);
        other.join();
        EXPECT_EQ(to_vector(at_once), to_vector(in_turn));
    }
}

TEST(LinalgThreadsInARun, GiveTheBitsOfOneThread) {
    const testproblems::Problem problem = testproblems::make_problem("nonlocal-160");
    for (const char* method : {"auto", "radau5"}) {
        std::vector<double> y[2] = {problem.y0, problem.y0};
        for (const int threads : {1, 2}) {
            const auto handle = testproblems::make_handle(problem, 1e-3);
            stiffrk_set_method(handle.get(), method);
            stiffrk_set_threads(handle.get(), threads);
            EXPECT_EQ(stiffrk_solve(handle.get(), 0, 0.01, y[threads - 1].data()), STIFFRK_OK);
        }
        EXPECT_EQ(y[0], y[1]) << method;
    }
}

}  // namespace
}  // namespace stiffrk::tests
