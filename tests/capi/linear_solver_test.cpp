// The choice of a linear solver, through both doors.
#include <gmock/gmock.h>

#include "linear/core/solver.hpp"
#include "support/legacy_call.hpp"
#include "testproblems/handle.hpp"

namespace stiffrk::tests {
namespace {

using testing::HasSubstr, testproblems::Storage;

std::string solver_of(const std::string& name, const char* method, const char* choice, Storage storage) {
    const testproblems::Problem problem = make_problem(name);
    const auto s = make_handle(problem, 1e-6, storage);
    stiffrk_set_method(s.get(), method);
    EXPECT_EQ(stiffrk_set_linear_solver(s.get(), choice), STIFFRK_OK);
    EXPECT_STREQ(stiffrk_linear_solver(s.get()), "");
    std::vector<double> y = problem.y0;
    EXPECT_EQ(stiffrk_solve(s.get(), problem.t0, problem.t_end, y.data()), STIFFRK_OK)
        << stiffrk_message(s.get());
    EXPECT_GT(correct_digits(problem, y), 3.5) << name << " " << method;
    return stiffrk_linear_solver(s.get());
}

TEST(LinearSolverChoice, LapackServesEveryMethodAndSize) {
    for (const char* name : {"hs-5.1", "vdpol", "amplifier", "pollu", "bruss1d-40", "fem-24"}) {
        for (const char* method : {"auto", "radau5", "radau", "sdirk4", "rodas4", "radau_iia_2"}) {
            EXPECT_EQ(solver_of(name, method, "LAPACK", Storage::natural), "lapack");
            EXPECT_NE(solver_of(name, method, "auto", Storage::natural), "lapack");
        }
    }
}

TEST(LinearSolverChoice, KluKeepsWhatTheFrontsWouldTake) {
    if (!kHaveSparseSolver) GTEST_SKIP() << "needs KLU";
    EXPECT_EQ(solver_of("transamp", "auto", "klu", Storage::sparse), "klu");
    const testproblems::Problem problem = make_problem("bruss2d-3200");
    std::vector<double> y[2] = {problem.y0, problem.y0};
    for (const int k : {0, 1}) {
        const auto s = make_handle(problem, 1e-6, Storage::sparse);
        stiffrk_set_linear_solver(s.get(), k == 0 ? "auto" : "klu");
        ASSERT_EQ(stiffrk_solve(s.get(), 0, 1e-3, y[k].data()), STIFFRK_OK);
        EXPECT_STREQ(stiffrk_linear_solver(s.get()), k == 0 ? "multifrontal" : "klu");
    }
    EXPECT_THAT(y[1], testing::Pointwise(testing::DoubleNear(1e-7), y[0]));
}

TEST(LinearSolverChoice, ThatCannotBeMetIsRefused) {
    const testproblems::Problem problem = make_problem("hires");
    const auto handle = make_handle(problem, 1e-6);
    stiffrk_solver* s = handle.get();
    EXPECT_EQ(stiffrk_set_linear_solver(s, nullptr), STIFFRK_BAD_OPTION);
    EXPECT_EQ(stiffrk_set_linear_solver(s, "umfpack"), STIFFRK_BAD_OPTION);
    EXPECT_STREQ(stiffrk_message(s), "linear_solver is \"umfpack\" but must be auto, lapack, klu or gmres");
    EXPECT_STREQ(stiffrk_linear_solver(nullptr), "");
    if (!kHaveSparseSolver) return;
    std::vector<double> y = problem.y0;
    stiffrk_set_linear_solver(s, "klu");
    EXPECT_EQ(stiffrk_solve(s, 0, 1, y.data()), STIFFRK_BAD_OPTION);
    EXPECT_THAT(stiffrk_message(s), HasSubstr("\"klu\" but must be auto or lapack with a full or band"));
    const auto sparse = make_handle(problem, 1e-6, Storage::sparse);
    stiffrk_set_linear_solver(sparse.get(), "lapack");
    EXPECT_EQ(stiffrk_solve(sparse.get(), 0, 1, y.data()), STIFFRK_BAD_OPTION);
    EXPECT_EQ(y, problem.y0);
}

TEST(LinearSolverChoice, ALegacyCallerGetsABadValueNamed) {
    const Messages messages;
    for (const char* value : {"klu", "lapak"}) {
        const LinearSolverVariable variable(value);
        LegacyCall call(all_solvers[0], "vdpol");
        EXPECT_EQ(call.run(), -1);
        EXPECT_THAT(messages.lines.back(), HasSubstr(std::string("STIFFRK_LINEAR_SOLVER is \"") + value));
    }
}

/// A tiny first step grows through many factorisations of one J.
TEST(LinearSolverChoice, ALegacyCallerReachesTheHessenbergFormByDefault) {
    std::vector<LegacyCall> calls;
    for (const int hessenberg : {0, 1}) {
        LegacyCall& call = calls.emplace_back(all_solvers[0], "nonlocal-400", 1e-4);
        call.h = 1e-14, call.xend = 1e-3;
        call.WORK(3) = 0.5, call.WORK(9) = 4;
        call.IWORK(1) = hessenberg;
        EXPECT_EQ(call.run(), 1);
        EXPECT_EQ(stiffrk_legacy_linear_solver() == std::string("hessenberg"), hessenberg == 1);
    }
    EXPECT_EQ(calls[1].counters(), calls[0].counters());
    EXPECT_LT(calls[1].distance(calls[0].y), 1e-6);
}

}  // namespace
}  // namespace stiffrk::tests
