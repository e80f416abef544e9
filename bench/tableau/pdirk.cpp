// Times the four-stage diagonally iterated Radau IIA method on one thread and on several.
//   bench_pdirk [THREADS [PROBLEM]]
// Fails if the results differ in any bit.
#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <exception>

#include "stiffrk/tableau.h"
#include "testproblems/harness/problem_solver.hpp"
#include "testproblems/harness/table.hpp"

using namespace stiffrk;

namespace {

constexpr int kRounds = 5;

struct Variant {
    const char* name;
    int iterations;
};

double median(std::vector<double> values) {
    std::sort(values.begin(), values.end());
    return values[values.size() / 2];
}

/// Adds a row to the table. The two solvers take turns, so that a drift of the machine affects both.
bool compare(const testproblems::Problem& problem, const Variant& variant, int threads, bench::Table& table) {
    bench::ProblemSolver one(problem, "radau_iia_4", 1e-6);
    bench::ProblemSolver several(problem, "radau_iia_4", 1e-6);
    for (const bench::ProblemSolver* solver : {&one, &several}) {
        stiffrk_set_diagonal_iterations(*solver, variant.iterations);

        stiffrk_set_concurrent_callbacks(*solver, 1);
    }
    stiffrk_set_threads(several, threads);
    std::vector<double> serial, parallel;
    bool same = true;
    for (int round = 0; round < kRounds; ++round) {
        serial.push_back(one.run());
        parallel.push_back(several.run());
        for (const bench::ProblemSolver* solver : {&one, &several})
            if (solver->status != STIFFRK_OK) throw std::runtime_error(stiffrk_message(*solver));
        same = same && std::memcmp(one.y.data(), several.y.data(), one.y.size() * sizeof(double)) == 0;
    }
    table.rows.push_back({variant.name, static_cast<double>(stiffrk_count(one, STIFFRK_COUNT_STEPS)),
                          correct_digits(problem, one.y), 1e3 * median(serial), 1e3 * median(parallel),
                          median(serial) / median(parallel), same ? "yes" : "NO"});
    return same;
}

}  // namespace

int main(int argc, char** argv) try {
    const int threads = argc > 1 ? std::atoi(argv[1]) : 2;
    if (threads < 2 || threads > 1024) throw std::invalid_argument("THREADS must be from 2 to 1024");
    const testproblems::Problem problem = testproblems::make_problem(argc > 2 ? argv[2] : "nonlocal-400");
    bench::Table table{
        "radau_iia_4 on " + problem.name + ", " + std::to_string(threads) + " threads",
        {"iterations", "steps", "digits", "one thread/ms", "several/ms", "speed-up", "same bits"}};
    bool same = true;
    for (const Variant& variant : {Variant{"7", 7}, Variant{"until converged", STIFFRK_UNTIL_CONVERGED}})
        same = compare(problem, variant, threads, table) && same;
    bench::print({table}, bench::Format::text);
    return same ? 0 : 1;
} catch (const std::exception& error) {
    std::fprintf(stderr, "bench_pdirk: %s\n", error.what());
    return 2;
}
