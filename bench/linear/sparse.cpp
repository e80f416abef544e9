// The sparse path against CVODE with KLU, on the 2-D Brusselator, at an achieved error of 1e-7.
//   bench_sparse [PROBLEM [stiffrk|cvode [RTOL]]]
// Each solver's tolerance moves until two runs lie on either side of that error, and the time between them is
// interpolated. Both get the exact Jacobian, one thread and the AMD ordering, and set-up is timed too.
#include <cvode/cvode.h>
#include <nvector/nvector_serial.h>
#include <sunlinsol/sunlinsol_klu.h>
#include <sunmatrix/sunmatrix_sparse.h>
#include <sys/resource.h>

#include <cstdlib>
#include <stdexcept>

#include "testproblems/handle.hpp"
#include "testproblems/harness/measure.hpp"
#include "testproblems/harness/table.hpp"

namespace {

using namespace stiffrk;
using testproblems::Problem;

constexpr double kTargetError = 1e-7;
constexpr double kToleranceRatio = 4;
constexpr int kMostRuns = 8;

/// Steps, calls of f, Jacobians, factorisations and Newton iterations.
using Counters = std::array<long, 5>;

Counters solve_stiffrk(const Problem& problem, double rtol, std::vector<double>& y) {
    const testproblems::Handle handle = make_handle(problem, rtol, testproblems::Storage::sparse);
    stiffrk_solver* s = handle.get();
    if (stiffrk_solve(s, problem.t0, problem.t_end, y.data()) != STIFFRK_OK)
        throw std::runtime_error(stiffrk_message(s));
    return {stiffrk_count(s, STIFFRK_COUNT_STEPS), stiffrk_count(s, STIFFRK_COUNT_RHS),
            stiffrk_count(s, STIFFRK_COUNT_JACOBIANS), stiffrk_count(s, STIFFRK_COUNT_FACTORIZATIONS),
            stiffrk_count(s, STIFFRK_COUNT_SOLVES)};
}

int cvode_rhs(double t, N_Vector y, N_Vector f, void* user) {
    return static_cast<const Problem*>(user)->f(t, N_VGetArrayPointer(y), N_VGetArrayPointer(f), user);
}

int cvode_jacobian(double t, N_Vector y, N_Vector, SUNMatrix matrix, void* user, N_Vector, N_Vector,
                   N_Vector) {
    const testproblems::Pattern& pattern = static_cast<const Problem*>(user)->jacobian_pattern;
    std::copy(pattern.column_starts.begin(), pattern.column_starts.end(),
              SUNSparseMatrix_IndexPointers(matrix));
    std::copy(pattern.rows.begin(), pattern.rows.end(), SUNSparseMatrix_IndexValues(matrix));
    return testproblems::sparse_jacobian(t, N_VGetArrayPointer(y), SUNSparseMatrix_Data(matrix), user);
}

Counters solve_cvode(const Problem& problem, double rtol, std::vector<double>& y) {
    constexpr int kAmd = 0;
    SUNContext context = nullptr;
    SUNContext_Create(nullptr, &context);
    N_Vector state = N_VMake_Serial(problem.n, y.data(), context);
    SUNMatrix matrix =
        SUNSparseMatrix(problem.n, problem.n, std::ssize(problem.jacobian_pattern.rows), CSC_MAT, context);
    SUNLinearSolver klu = SUNLinSol_KLU(state, matrix, context);
    SUNLinSol_KLUSetOrdering(klu, kAmd);
    void* cvode = CVodeCreate(CV_BDF, context);
    CVodeInit(cvode, cvode_rhs, problem.t0, state);
    CVodeSetUserData(cvode, problem.user());
    CVodeSStolerances(cvode, rtol, rtol * problem.atol_over_rtol);
    CVodeSetMaxNumSteps(cvode, -1);
    CVodeSetLinearSolver(cvode, klu, matrix);
    CVodeSetJacFn(cvode, cvode_jacobian);
    double t = 0;
    const int flag = CVode(cvode, problem.t_end, state, &t, CV_NORMAL);

    Counters counters{};
    CVodeGetNumSteps(cvode, &counters[0]);
    CVodeGetNumRhsEvals(cvode, &counters[1]);
    CVodeGetNumJacEvals(cvode, &counters[2]);
    CVodeGetNumLinSolvSetups(cvode, &counters[3]);
    CVodeGetNumNonlinSolvIters(cvode, &counters[4]);
    CVodeFree(&cvode);
    SUNLinSolFree(klu);
    SUNMatDestroy(matrix);
    N_VDestroy(state);
    SUNContext_Free(&context);
    if (flag < 0) throw std::runtime_error("CVODE failed");
    return counters;
}

struct Contestant {
    std::string name;
    Counters (*solve)(const Problem&, double rtol, std::vector<double>& y);
    double first_rtol;
};

struct Sample {
    double error;
    double seconds;
};

Sample run(const Contestant& contestant, const Problem& problem, double rtol, bench::Table& runs) {
    std::vector<double> y = problem.y0;
    Counters counters{};
    const double seconds = bench::seconds_of([&] { counters = contestant.solve(problem, rtol, y); });
    const double error = std::pow(10.0, -correct_digits(problem, y));
    runs.rows.push_back({contestant.name, rtol, error, seconds});
    for (const long count : counters) runs.rows.back().emplace_back(static_cast<double>(count));
    return {error, seconds};
}

/// NaN if no two runs lie around the target.
double seconds_at_target(const Contestant& contestant, const Problem& problem, bench::Table& runs) {
    double rtol = contestant.first_rtol;
    Sample a = run(contestant, problem, rtol, runs);
    for (int k = 1; k < kMostRuns && !std::isnan(a.error); ++k) {
        rtol = a.error > kTargetError ? rtol / kToleranceRatio : rtol * kToleranceRatio;
        const Sample b = run(contestant, problem, rtol, runs);
        if ((a.error > kTargetError) != (b.error > kTargetError))
            return a.seconds * std::pow(b.seconds / a.seconds,
                                        std::log(kTargetError / a.error) / std::log(b.error / a.error));
        a = b;
    }
    return NAN;
}

double peak_megabytes() {
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    return std::round(static_cast<double>(usage.ru_maxrss) / 1024);
}

}  // namespace

int main(int argc, char** argv) try {
    const Problem problem = testproblems::make_problem(argc > 1 ? argv[1] : "bruss2d-20000");
    bench::Table runs{
        "runs of " + problem.name,
        {"solver", "rtol", "error", "seconds", "steps", "f", "jacobians", "factorisations", "solves"}};
    bench::Table summary{"at an error of 1e-7", {"solver", "seconds", "peak MB so far"}};
    for (const Contestant& contestant :
         {Contestant{"stiffrk", solve_stiffrk, 2e-5}, {"cvode", solve_cvode, 2e-9}}) {
        if (argc > 2 && contestant.name != argv[2]) continue;
        double seconds = NAN;
        if (argc > 3)
            run(contestant, problem, std::atof(argv[3]), runs);
        else
            seconds = seconds_at_target(contestant, problem, runs);
        summary.rows.push_back({contestant.name, seconds, peak_megabytes()});
    }
    if (runs.rows.empty()) throw std::runtime_error("the solver must be stiffrk or cvode");
    bench::print({runs, summary}, bench::Format::text);
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
