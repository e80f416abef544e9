// Prints the table of docs/accuracy.md: the correct digits of `auto` on problems with published solutions.
//   bench_digits [--differences] [METHOD]
#include <cstdio>
#include <string_view>

#include "testproblems/handle.hpp"

int main(int argc, char** argv) {
    using namespace stiffrk::testproblems;
    constexpr std::array kTolerances{1e-4, 1e-6, 1e-8, 1e-10};
    const bool differences = argc > 1 && argv[1] == std::string_view("--differences");
    const char* method = argc > (differences ? 2 : 1) ? argv[argc - 1] : "auto";

    int failures = 0;
    std::printf("| problem | n | index | 1e-4 | 1e-6 | 1e-8 | 1e-10 |\n|---|--:|--:|--:|--:|--:|--:|\n");
    for (const char* name : kPublishedProblems) {
        const Problem problem = make_problem(name);
        const int index = !problem.has_mass() ? 0 : problem.index.empty() ? 1 : problem.index.back();
        std::printf("| `%s` | %d | %d |", name, problem.n, index);
        for (const double rtol : kTolerances) {
            const Handle handle = make_handle(problem, rtol, Storage::natural, differences);
            std::vector<double> y = problem.y0;
            if (stiffrk_set_method(handle.get(), method) == STIFFRK_OK &&
                stiffrk_solve(handle.get(), problem.t0, problem.t_end, y.data()) == STIFFRK_OK) {
                std::printf(" %.1f", correct_digits(problem, y));
                if (index > 1) std::printf(" / %.1f", index_1_digits(problem, y));
                std::printf(" (%lld) |",
                            static_cast<long long>(stiffrk_count(handle.get(), STIFFRK_COUNT_STEPS)));
            } else {
                std::printf(" fails |");
                std::fprintf(stderr, "%s at %g: %s\n", name, rtol, stiffrk_message(handle.get()));
                ++failures;
            }
        }
        std::printf("\n");
    }
    return failures == 0 ? 0 : 1;
}
