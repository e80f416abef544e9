// Two threads against one, on large problems and on small ones.
#include "bench/support/handle_solve.hpp"
#include "testproblems/harness/options.hpp"

namespace {

using namespace stiffrk::bench;

constexpr const char* usage = "usage: bench_threads [--only REGEX] [--format text|csv|json]";

void run_command(const std::vector<std::string>& words) {
    std::map<std::string, std::string> options = {{"--only", "."}, {"--format", "text"}};
    if (!parse_options(words, options, usage).empty()) throw std::runtime_error(usage);
    const Format format = format_named(options["--format"], usage);

    Table table{"threads", {"problem", "n", "method", "one_ms", "two_ms", "speedup"}};
    for (const char* name : {"vdpol", "hires", "pollu", "nonlocal-50", "nonlocal-100", "nonlocal-200",
                             "nonlocal-400", "bruss1d-1000", "bruss2d-800"}) {
        if (!matches(name, options["--only"])) continue;
        const auto problem = stiffrk::testproblems::make_problem(name);
        for (const char* method : {"radau5", "auto"}) {
            const auto run = [&](std::size_t k) {
                return solve_with_handle(problem, 1e-6, method, k == 0 ? 1 : 2);
            };
            const std::vector<Run> runs = best_runs(2, run, {7, 0.3});
            if (!runs[0].succeeded() || !runs[1].succeeded())
                throw std::runtime_error(problem.name + " failed");
            table.rows.push_back({name, 1.0 * problem.n, method, 1e3 * runs[0].seconds, 1e3 * runs[1].seconds,
                                  runs[0].seconds / runs[1].seconds});
        }
    }
    if (table.rows.empty()) throw std::runtime_error("no problem matches " + options["--only"]);
    print({table}, format);
}

}  // namespace

int main(int argc, char** argv) { return run_main(run_command, argc, argv); }
