// Implicit systems and sensitivities through the C API. The Python tests have more cases.
#include "testproblems/implicit.hpp"

#include "support/solving.hpp"

namespace stiffrk::tests {
namespace {

TEST(Implicit, TheNandGateAndTheWheelsetReachTheirReferences) {
    for (const char* name : {"nand", "wheelset"}) {
        for (const char* method : {"auto", "radau5"}) {
            const testproblems::ImplicitProblem problem = testproblems::make_implicit_problem(name);
            const testproblems::Handle s = make_handle(problem, 1e-8);
            stiffrk_set_method(s.get(), method);
            Vector y = problem.y0;
            SOLVE(s.get(), 0, problem.t_end, y);
            EXPECT_GT(problem.correct_digits(y), 5) << name << method;
        }
    }
}

TEST(Implicit, ASecondRunRepeatsTheFirst) {
    const testproblems::ImplicitProblem problem = testproblems::make_implicit_problem("nand");
    const testproblems::Handle s = make_handle(problem, 1e-4);
    Vector first = problem.y0, second = problem.y0;
    SOLVE(s.get(), 0, 12, first);
    SOLVE(s.get(), 0, 12, second);
    EXPECT_EQ(first, second);
}

TEST(Sensitivities, UseAnExactJacobianAndSeeThroughARoughOne) {
    double rate = 3;
    std::array<int64_t, 2> calls{};
    for (const int rough : {0, 1}) {
        Solver s(1, plain([&](double, auto y, auto f) { f[0] = -rate * y[0]; }));
        s.set_dense_jacobian(plain([&](double, auto, auto j) { j[0] = -rate * (1 + 1e-3 * rough); }));
        stiffrk_set_parameters(s, 1, &rate, nullptr);
        stiffrk_set_sensitivities(s, 2, std::array{0.0, 1.0}.data(), 1);
        stiffrk_set_tolerances(s, 1e-8, 1e-10);
        Vector y{1}, columns(2);
        SOLVE(s, 0, 1, y);
        const double end = 1;
        ASSERT_EQ(stiffrk_get_sensitivities(s, 1, &end, columns.data()), STIFFRK_OK);
        EXPECT_THAT(columns, near({-std::exp(-3), std::exp(-3)}, 1e-9));
        EXPECT_EQ(rate, 3);
        calls[rough] = s.count(STIFFRK_COUNT_EXTRA_RHS);
        EXPECT_EQ(stiffrk_restart(s, 1, y.data()), STIFFRK_UNSUPPORTED);
    }
    EXPECT_LT(2 * calls[0], calls[1]);
}

TEST(Sensitivities, AnExceptionLeavesTheParametersAsTheyWere) {
    double rate = 3;
    Solver s(1, plain([&](double, auto y, auto f) {
                 if (rate != 3) throw std::runtime_error("moved");
                 f[0] = -rate * y[0];
             }));
    stiffrk_set_parameters(s, 1, &rate, nullptr);
    stiffrk_set_sensitivities(s, 1, nullptr, 1);
    Vector y{1};
    EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_STOPPED);
    EXPECT_EQ(rate, 3);
}

}  // namespace
}  // namespace stiffrk::tests
