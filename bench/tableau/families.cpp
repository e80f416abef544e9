// Work against precision for one method of each family, as CSV for families_plot.py.
//   bench_families [METHOD...]
// METHOD:M asks for M diagonal iterations, and METHOD:-1 for as many as converge.
#include <algorithm>
#include <cstdlib>

#include "stiffrk/tableau.h"
#include "testproblems/harness/problem_solver.hpp"
#include "testproblems/harness/table.hpp"

using namespace stiffrk;

namespace {

/// A method goes on beyond rtol = 1e-6 until a run takes this long, or this many attempts.
constexpr double kMostSeconds = 0.15;
constexpr int kMostSteps = 20000;

/// The least of several times. Setting up is not counted.
double best_seconds(bench::ProblemSolver& solver) {
    double best = solver.run();
    double spent = best;
    for (int round = 0; round < 2 || (round < 20 && spent < 0.02); ++round) {
        const double seconds = solver.run();
        best = std::min(best, seconds);
        spent += seconds;
    }
    return best;
}

void measure(const testproblems::Problem& problem, const std::string& label, bench::Table& table) {
    const std::size_t colon = label.find(':');
    for (int exponent = 3; exponent <= 11; ++exponent) {
        const double rtol = std::pow(10.0, -exponent);
        bench::ProblemSolver solver(problem, "auto", rtol);
        stiffrk_set_max_steps(solver, kMostSteps);
        solver.status = stiffrk_set_method(solver, label.substr(0, colon).c_str());
        if (solver.status == STIFFRK_OK && colon != std::string::npos)
            solver.status = stiffrk_set_diagonal_iterations(solver, std::atoi(label.c_str() + colon + 1));
        const double seconds = solver.status == STIFFRK_OK ? best_seconds(solver) : 0;
        if (solver.status != STIFFRK_OK) {
            std::fprintf(stderr, "%s, %s, rtol %g: %s\n", problem.name.c_str(), label.c_str(), rtol,
                         stiffrk_message(solver));
            return;
        }
        table.rows.push_back({problem.name, label, rtol, correct_digits(problem, solver.y), seconds,
                              static_cast<double>(stiffrk_count(solver, STIFFRK_COUNT_STEPS)),
                              static_cast<double>(stiffrk_count(solver, STIFFRK_COUNT_RHS))});
        if (seconds > kMostSeconds && exponent >= 6) return;
    }
}

}  // namespace

int main(int argc, char** argv) {
    std::vector<std::string> methods(argv + 1, argv + argc);
    if (methods.empty())
        methods = {"auto",    "radau_iia_5",    "radau_ia_5",
                   "gauss_4", "lobatto_iiia_5", "radau_iia_4:-1",
                   "cash_4",  "sirk_5_3",       "extrapolated_trapezoid_3"};
    bench::Table table{"families", {"problem", "method", "rtol", "digits", "seconds", "steps", "rhs"}};
    for (const char* name : {"hires", "vdpol", "rober", "transamp", "string-20", "bruss2d-128"}) {
        const testproblems::Problem problem = testproblems::make_problem(name);
        for (const std::string& method : methods) measure(problem, method, table);
    }
    bench::print({table}, bench::Format::csv);
}
