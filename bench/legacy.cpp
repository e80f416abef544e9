// Times the legacy entry points beside other libraries that export them, and measures their memory and how
// their cost grows with the size of a banded problem.
#include <dlfcn.h>
#include <malloc.h>
#include <regex.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <filesystem>
#include <fstream>
#include <map>
#include <stdexcept>

#include "table.hpp"
#include "testproblems/legacy_arguments.hpp"

// SDIRK4's COMMON blocks, which its callers declare.
extern "C" {
int stat_[7];
double cont_[2 + 5 * 4096 + 2];
}

namespace {

using namespace stiffrk::bench;
using namespace stiffrk::testproblems;

constexpr const char* usage =
    "usage: bench_legacy [--only REGEX] [--part speed|memory|scaling] [--format text|csv|json]\n"
    "                    [--library OURS.so] [PEER.so...]\n"
    "The default peer is the RADAU5 in Debian's r-cran-desolve.";
constexpr const char* desolve = "/usr/lib/R/site-library/deSolve/libs/deSolve.so";

struct Library {
    explicit Library(const std::string& path)
        : name(std::filesystem::path(path).filename()),
          handle(dlopen(std::filesystem::absolute(path).c_str(), RTLD_NOW | RTLD_LOCAL)) {
        if (handle == nullptr) throw std::runtime_error(dlerror());
        if (const Routine set_threads = find("openblas_set_num_threads"))
            reinterpret_cast<void (*)(int)>(set_threads)(1);
    }
    [[nodiscard]] Routine find(const std::string& symbol) const {
        return reinterpret_cast<Routine>(dlsym(handle, symbol.c_str()));
    }
    [[nodiscard]] Routine entry(LegacySolver solver) const {
        return find(name_of(solver) + std::string("_"));
    }

    std::string name;
    void* handle;
};

struct Case {
    LegacySolver solver;
    std::string problem;
    double tolerance = 1e-6;
    bool full = false, differences = false, hessenberg = false;
    int calls = 1;  ///< the interval is cut into this many

    [[nodiscard]] std::string name() const {
        return name_of(solver) + ("/" + problem) + (full ? ".full" : "") + (differences ? ".fd" : "") +
               (hessenberg ? ".hessenberg" : "") + (calls > 1 ? ".restarts" : "");
    }
    [[nodiscard]] Problem make() const {
        Problem made = make_problem(problem);
        if (full) made.layout.lower = -1;
        return made;
    }
};

std::vector<Case> all_cases() {
    using enum LegacySolver;
    std::vector<Case> cases;
    for (const char* problem : {"vdpol", "rober", "orego", "amplifier", "pendulum3", "hires", "pollu"})
        cases.push_back({radau5, problem});
    cases.insert(cases.end(), {{.solver = radau5, .problem = "pollu", .differences = true, .calls = 200},
                               {radau5, "nonlocal-50"},
                               {radau5, "string-80"},
                               {.solver = radau5, .problem = "bruss2d-128", .full = true},
                               {radau5, "nonlocal-400"},
                               {.solver = radau5, .problem = "nonlocal-400", .hessenberg = true},
                               {radau5, "bruss1d-1000"},
                               {.solver = radau5, .problem = "bruss1d-1000", .differences = true},
                               {radau5, "fem-2000"},
                               {radau5, "bruss2d-800"}});
    for (const LegacySolver solver : {sdirk4, radau})
        for (const char* problem : {"vdpol", "hires", "pollu", "nonlocal-50", "bruss1d-1000"})
            cases.push_back({solver, problem, solver == radau ? 1e-10 : 1e-6});
    return cases;
}

double seconds_of(const auto& action) {
    const auto start = std::chrono::steady_clock::now();
    action();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/// deSolve's RADAU5 passes JAC the two bandwidths as well.
void desolve_jac(const int* n, const double* x, const double* y, const int* /*ml*/, const int* /*mu*/,
                 double* dfy, const int* ldfy) {
    Sdirk4Callbacks::jac(n, x, y, dfy, ldfy);
}

struct Run {
    double seconds = NAN;  ///< NaN unless the solver succeeded
    double evaluations = 0, jacobians = 0, steps = 0;
};

/// One case made ready for one library, so that solving it allocates nothing on our side.
class Solve {
  public:
    Solve(const Library& library, const Case& c, const Problem& problem)
        : arguments(c.solver, problem, c.tolerance),
          entry_(library.entry(c.solver)),
          case_(c),
          problem_(problem),
          callbacks_(problem) {
        // SDIRK4's JAC and MAS serve all three solvers, whose further arguments they do not need.
        arguments.fcn =
            arguments.is_sdirk() ? as_routine(callbacks_.fcn) : as_routine(problem.formulas.legacy_fcn);
        arguments.jac =
            library.find("getconra_") ? as_routine(desolve_jac) : as_routine(Sdirk4Callbacks::jac);
        arguments.mas = as_routine(Sdirk4Callbacks::mas);
        arguments.ijac = c.differences ? 0 : 1;
        arguments.IWORK(1) = c.hessenberg ? 1 : 0;
        arguments.rpar = &rpar_, arguments.ipar = ipar_;  // deSolve reads them
    }

    Run run() {
        Run result;
        bool solved = entry_ != nullptr;
        const double seconds = seconds_of([&] {
            for (int k = 1; k <= case_.calls && solved; ++k) {
                // The Fortran codes change the tolerances in place, and restore them only up to rounding.
                arguments.rtol[0] = case_.tolerance;
                arguments.atol[0] = case_.tolerance * problem_.atol_over_rtol;
                arguments.xend = problem_.t0 + (problem_.t_end - problem_.t0) * k / case_.calls;
                solved = arguments.call(entry_) == 1;
                const int* counters = arguments.is_sdirk() ? stat_ : &arguments.IWORK(14);
                result.evaluations += counters[0], result.jacobians += counters[1],
                    result.steps += counters[2];
            }
        });
        if (solved) result.seconds = seconds;
        return result;
    }

    LegacyArguments arguments;

  private:
    Routine entry_;
    const Case& case_;
    const Problem& problem_;
    Sdirk4Callbacks callbacks_;
    double rpar_ = 0;
    int ipar_[3] = {};
};

/// Takes the `count` runs in turns, at least three times and for 0.4 s, and returns the fastest of each.
std::vector<Run> best_runs(std::size_t count, const auto& run) {
    std::vector<Run> best(count);
    double spent = 0;
    for (int round = 0; round < 3 || spent < 0.4; ++round) {
        spent += seconds_of([&] {
            for (std::size_t k = 0; k < count; ++k) {
                if (round > 0 && std::isnan(best[k].seconds)) continue;
                const Run latest = run(k);
                if (round == 0 || latest.seconds < best[k].seconds) best[k] = latest;
            }
        });
    }
    return best;
}

/// The time of a run's calls of f and J alone: no solver that takes the same steps can be faster.
double callback_seconds(const Case& c, const Problem& problem, const Run& run) {
    const Layout& layout = problem.layout;
    const int ld = layout.lower < 0 ? problem.n - layout.m1 : layout.lower + layout.upper + 1;
    const auto evaluations = static_cast<long>(run.evaluations + (c.differences ? run.jacobians * ld : 0));
    const auto jacobians = static_cast<long>(c.differences ? 0 : run.jacobians);
    std::vector<double> f(problem.n), dfy(static_cast<std::size_t>(ld) * problem.n);
    const double* y = problem.y0.data();
    double best = INFINITY;
    for (int round = 0; round < 5; ++round) {
        best = std::min(best, seconds_of([&] {
                            for (long k = 0; k < evaluations; ++k)
                                problem.formulas.sdirk4_fcn(&problem.n, &problem.t0, y, f.data());
                            for (long k = 0; k < jacobians; ++k)
                                write_jacobian(problem, layout, problem.t0, y, dfy.data(), ld);
                        }));
    }
    return best;
}

/// The first library against the fastest of the others, case by case and in summary.
std::vector<Table> speed(const std::vector<Case>& cases, const std::vector<Library>& libraries) {
    Table table{"speed",
                {"case", "n", "ms", "peer_ms", "speedup", "steps", "peer_steps", "callback_share", "peer"}};
    std::array<std::vector<double>, 3> ratios;
    for (const Case& c : cases) {
        const Problem problem = c.make();
        const std::vector<Run> runs =
            best_runs(libraries.size(), [&](std::size_t k) { return Solve(libraries[k], c, problem).run(); });
        const Run& ours = runs[0];
        if (std::isnan(ours.seconds)) throw std::runtime_error(libraries[0].name + " failed on " + c.name());
        Run peer{.steps = NAN};
        std::string peer_name = "none";
        for (std::size_t k = 1; k < runs.size(); ++k)
            if (!std::isnan(runs[k].seconds) && !(peer.seconds <= runs[k].seconds))
                peer = runs[k], peer_name = libraries[k].name;
        const double ratio = peer.seconds / ours.seconds;
        if (!std::isnan(ratio)) ratios[static_cast<int>(c.solver)].push_back(ratio);
        table.rows.push_back({c.name(), 1.0 * problem.n, 1e3 * ours.seconds, 1e3 * peer.seconds, ratio,
                              ours.steps, peer.steps, callback_seconds(c, problem, ours) / ours.seconds,
                              peer_name});
    }
    Table summary{"summary", {"solver", "cases", "geometric_mean", "lowest"}};
    for (int solver = 0; solver < 3; ++solver) {
        if (ratios[solver].empty()) continue;
        const auto count = static_cast<double>(ratios[solver].size());
        double log_sum = 0;
        for (const double ratio : ratios[solver]) log_sum += std::log(ratio);
        summary.rows.push_back({name_of(static_cast<LegacySolver>(solver)), count, std::exp(log_sum / count),
                                std::ranges::min(ratios[solver])});
    }
    return {table, summary};
}

struct Footprint {
    double heap, resident;  ///< bytes; `resident` also covers the stack and BLAS's buffers, but not code
};

Footprint footprint() {
    std::ifstream pages("/proc/self/smaps_rollup");
    double resident_kb = NAN;
    for (std::string word; pages >> word;)
        if (word == "Anonymous:") pages >> resident_kb;
    const struct mallinfo2 heap = mallinfo2();
    return {static_cast<double>(heap.uordblks + heap.hblkhd), 1024 * resident_kb};
}

/// What the first call of a process takes beside the caller's WORK. The library keeps it for the next call.
Table memory(const std::vector<Case>& cases, const Library& library) {
    Table table{"memory", {"case", "lwork_kb", "heap_kb", "resident_kb", "limit_kb", "share_of_limit"}};
    auto* growth = static_cast<Footprint*>(
        mmap(nullptr, sizeof(Footprint), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0));
    if (growth == MAP_FAILED) throw std::runtime_error("no shared memory");
    for (const Case& c : cases) {
        const Problem problem = c.make();
        Solve solve(library, c, problem);
        *growth = {NAN, NAN};
        if (fork() == 0) {
            malloc_trim(0);
            const Footprint before = footprint();
            const bool solved = !std::isnan(solve.run().seconds);
            const Footprint after = footprint();
            if (solved) *growth = {after.heap - before.heap, after.resident - before.resident};
            _exit(0);
        }
        wait(nullptr);
        if (std::isnan(growth->heap)) throw std::runtime_error(library.name + " failed on " + c.name());
        const double lwork = 8.0 * solve.arguments.lwork, limit = 2 * lwork + 1e6;
        const auto kb = [](double bytes) { return std::round(bytes / 1e3); };
        table.rows.push_back({c.name(), kb(lwork), kb(growth->heap), kb(growth->resident), kb(limit),
                              std::max(growth->heap, growth->resident) / limit});
    }
    munmap(growth, sizeof(Footprint));
    return table;
}

/// The time per step of each narrow-band case, and of the same problem ten times as large.
Table scaling(const std::vector<Case>& cases, const Library& library) {
    Table table{"scaling", {"case", "n", "us_per_step", "large_n", "large_us_per_step", "ratio"}};
    for (const Case& c : cases) {
        const Problem small = c.make();
        if (small.n < 1000 || small.layout.lower < 0) continue;
        const std::array problems = {small,
                                     make_problem(c.problem.substr(0, c.problem.rfind('-')), 10 * small.n)};
        const std::vector<Run> runs =
            best_runs(2, [&](std::size_t k) { return Solve(library, c, problems[k]).run(); });
        const double step = 1e6 * runs[0].seconds / runs[0].steps,
                     large_step = 1e6 * runs[1].seconds / runs[1].steps;
        table.rows.push_back(
            {c.name(), 1.0 * small.n, step, 1.0 * problems[1].n, large_step, large_step / step});
    }
    return table;
}

void run_command(const std::vector<std::string>& words) {
    std::map<std::string, std::string> options = {
        {"--only", "."}, {"--part", ""}, {"--format", "text"}, {"--library", STIFFRK_LIBRARY}};
    std::vector<std::string> peers;
    for (std::size_t k = 0; k < words.size(); ++k) {
        if (!words[k].starts_with("-")) {
            peers.push_back(words[k]);
        } else if (options.contains(words[k]) && k + 1 < words.size()) {
            options[words[k]] = words[k + 1], ++k;
        } else {
            throw std::runtime_error(usage);
        }
    }
    const std::map<std::string, Format> formats = {
        {"text", Format::text}, {"csv", Format::csv}, {"json", Format::json}};
    if (!formats.contains(options["--format"])) throw std::runtime_error(usage);
    const auto wanted = [&](const char* part) {
        return options["--part"].empty() || options["--part"] == part;
    };

    std::vector<Case> cases = all_cases();
    regex_t only;
    if (regcomp(&only, options["--only"].c_str(), REG_EXTENDED | REG_NOSUB) != 0)
        throw std::runtime_error(usage);
    std::erase_if(cases, [&](const Case& c) { return regexec(&only, c.name().c_str(), 0, nullptr, 0) != 0; });
    regfree(&only);
    if (cases.empty()) throw std::runtime_error("no case matches " + options["--only"]);

    std::vector<Library> libraries = {Library(options["--library"])};
    std::vector<Table> tables;
    if (wanted("memory")) tables.push_back(memory(cases, libraries[0]));  // before anything is allocated
    if (wanted("scaling")) tables.push_back(scaling(cases, libraries[0]));
    if (wanted("speed")) {
        if (peers.empty()) peers.emplace_back(desolve);
        for (const std::string& path : peers) libraries.emplace_back(path);
        for (const Table& table : speed(cases, libraries)) tables.push_back(table);
    }
    if (tables.empty()) throw std::runtime_error(usage);
    print(tables, formats.at(options["--format"]));
}

}  // namespace

int main(int argc, char** argv) {
    try {
        run_command({argv + 1, argv + argc});
    } catch (const std::exception& error) {
        std::fprintf(stderr, "%s\n", error.what());
        return 1;
    }
}
