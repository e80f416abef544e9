// What each linear solver earns: whole solves with it and without it.
#include "capi/solver.hpp"
#include "testproblems/handle.hpp"
#include "testproblems/harness/measure.hpp"
#include "testproblems/harness/options.hpp"

namespace {

using namespace stiffrk::bench;
using namespace stiffrk::testproblems;

constexpr const char* usage =
    "usage: bench_eliminations [--only REGEX] [--format text|csv|json]\n"
    "Each case passes over the solver that made most of its factorisations. REGEX picks among the cases.";

/// `crossed` lists the equations of an ODE in swapped pairs, as a DAE may. That needs row swaps.
enum class Form : uint8_t { natural, full, sparse, crossed };

struct Case {
    const char* problem;
    Form form = Form::natural;
    std::vector<const char*> methods = {"auto", "radau5", "sdirk4"};
};

const Case kCases[] = {{"hires"},
                       {"nonlocal-10"},
                       {"nonlocal-16"},
                       {"nonlocal-24"},
                       {"nonlocal-16", Form::crossed},
                       {"pollu", Form::natural, {"auto", "radau5", "sdirk4", "dirk_3"}},
                       {"cusp"},
                       {"nonlocal-50"},
                       {"nonlocal-50", Form::crossed},
                       {"nonlocal-200", Form::crossed},
                       {"bruss2d-128", Form::full},
                       {"bruss2d-800"},
                       {"bruss1d-1000"},
                       {"fem-2000"},
                       {"lopsided-30"},
                       {"lopsided-1000"},
                       {"bruss1d-1000", Form::crossed},
                       {"medakzo", Form::crossed},
                       {"bruss1d-10000", Form::crossed},
                       {"bruss2d-3200", Form::sparse, {"auto"}}};

struct Crossed {
    const Problem& problem;
    bool is_band;
    std::vector<double> values = std::vector<double>(problem.jacobian_pattern.rows.size());
};

Handle crossed_handle(Crossed& crossed, double rtol) {
    const Problem& problem = crossed.problem;
    const auto f = [](double t, const double* y, double* dydt, void* user) {
        const Problem& p = static_cast<Crossed*>(user)->problem;
        const int code = p.f(t, y, dydt, p.user());
        for (int i = 0; i < p.n; i += 2) std::swap(dydt[i], dydt[i + 1]);
        return code;
    };
    const auto jacobian = [](double t, const double* y, double* matrix, int32_t ld, void* user) {
        auto& [p, is_band, values] = *static_cast<Crossed*>(user);
        std::ranges::fill(values, 0);
        sparse_jacobian(t, y, values.data(), p.user());
        const Pattern& pattern = p.jacobian_pattern;
        for (int j = 0; j < p.n; ++j)
            for (int k = pattern.column_starts[j]; k < pattern.column_starts[j + 1]; ++k)
                matrix[(pattern.rows[k] ^ 1) + (is_band ? p.upper + 1 - j : 0) + j * ld] = values[k];
        return 0;
    };
    Handle handle(stiffrk_create(problem.n, f, &crossed));
    stiffrk_solver* s = handle.get();
    stiffrk_set_tolerances(s, rtol, rtol * problem.atol_over_rtol);
    if (crossed.is_band)
        stiffrk_set_band_jacobian(s, problem.lower + 1, problem.upper + 1, jacobian);
    else
        stiffrk_set_dense_jacobian(s, jacobian);
    std::vector<double> mass(std::size_t{3} * problem.n);
    for (int j = 0; j < problem.n; ++j) mass[3 * j + 1 + ((j ^ 1) - j)] = 1;
    stiffrk_set_band_mass(s, 1, 1, mass.data(), 3);
    stiffrk_set_stop_times(s, std::ssize(problem.discontinuities), problem.discontinuities.data());
    return handle;
}

/// Sets `busiest` if it is not null, which slows the run.
Run solve(const Problem& problem, Form form, const char* method, const std::string& without,
          std::string* busiest) {
    constexpr double kRtol = 1e-6;
    Crossed crossed{problem, 2 * (problem.lower + problem.upper + 3) <= problem.n};
    const Storage storage = form == Form::full     ? Storage::full
                            : form == Form::sparse ? Storage::sparse
                                                   : Storage::natural;
    const Handle handle =
        form == Form::crossed ? crossed_handle(crossed, kRtol) : make_handle(problem, kRtol, storage);
    stiffrk_solver* s = handle.get();
    stiffrk_set_method(s, method);
    s->config.linear.without = without;
    std::map<std::string, int> steps;
    stiffrk_status status = STIFFRK_OK;
    const double seconds = busy_seconds_of([&] {
        status = stiffrk_start(s, problem.t0, problem.t_end, problem.y0.data());
        while (status == STIFFRK_OK && stiffrk_running(s) != 0) {
            status = stiffrk_step(s, busiest != nullptr ? 1 : INT64_MAX);
            if (busiest != nullptr) ++steps[stiffrk_linear_solver(s)];
        }
    });
    if (status != STIFFRK_OK) throw std::runtime_error(problem.name + ": " + stiffrk_message(s));
    if (busiest != nullptr)
        *busiest = std::ranges::max_element(steps, {}, [](const auto& entry) { return entry.second; })->first;
    return {seconds};
}

void run_command(const std::vector<std::string>& words) {
    std::map<std::string, std::string> options = {{"--only", "."}, {"--format", "text"}};
    if (!parse_options(words, options, usage).empty()) throw std::runtime_error(usage);
    const Format format = format_named(options["--format"], usage);

    Table table{"cases", {"case", "solver", "ms", "next", "next_ms", "ratio"}};
    std::map<std::string, std::pair<double, std::string>> best;
    for (const Case& c : kCases) {
        for (const char* method : c.methods) {
            constexpr std::array kSuffixes{"", ".full", ".sparse", ".crossed"};
            const std::string name =
                std::string(method) + "/" + c.problem + kSuffixes[static_cast<int>(c.form)];
            if (!matches(name, options["--only"])) continue;
            const Problem problem = make_problem(c.problem);
            std::string solver, next;
            solve(problem, c.form, method, "", &solver);
            solve(problem, c.form, method, solver, &next);
            const std::vector<Run> runs = best_runs(
                2,
                [&](std::size_t k) { return solve(problem, c.form, method, k == 0 ? "" : solver, nullptr); },
                {3, 0.2});
            const double ratio = runs[1].seconds / runs[0].seconds;
            table.rows.push_back({name, solver, 1e3 * runs[0].seconds, next, 1e3 * runs[1].seconds, ratio});
            best[solver] = std::max(best[solver], {ratio, name});
        }
    }
    if (table.rows.empty()) throw std::runtime_error("no case matches " + options["--only"]);
    Table summary{"summary", {"solver", "largest_ratio", "case"}};
    for (const auto& [solver, entry] : best) summary.rows.push_back({solver, entry.first, entry.second});
    print({table, summary}, format);
}

}  // namespace

int main(int argc, char** argv) { return run_main(run_command, argc, argv); }
