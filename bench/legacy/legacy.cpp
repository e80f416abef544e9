// Times the legacy entry points beside other libraries that export them, and measures their memory and how
// their cost grows with the size of the problem.
#include <malloc.h>

#include <fstream>

#include "bench/peers/legacy_solve.hpp"
#include "testproblems/harness/options.hpp"

// The stock SDIRK4's other COMMON block, which its callers declare.
extern "C" {
double cont_[2 + 5 * 4096 + 2];
}

namespace {

using namespace stiffrk::bench;

constexpr const char* usage =
    "usage: bench_legacy [--only REGEX] [--part speed|memory|scaling|sizes] [--format text|csv|json]\n"
    "                    [--largest N] [--library OURS.so] [PEER.so...]\n"
    "The part `sizes` runs only on request, up to N unknowns.\n"
    "The default peer is the RADAU5 in Debian's r-cran-desolve.";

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
    for (const char* problem : {"vdpol", "rober", "orego", "hires", "pollu", "bruss1d-1000"})
        cases.push_back({.solver = rodas, .problem = problem, .autonomous = true});
    for (const char* problem : {"amplifier", "nonlocal-50", "fem-2000", "bruss2d-800"})
        cases.push_back({rodas, problem});
    return cases;
}

/// Whether a peer's run is both long and far behind the best peer's, so that no repeat could matter.
bool is_hopeless(const Run& run, const Run& best_peer) {
    return run.seconds > std::max(0.05, 2 * best_peer.seconds);
}

/// The fastest run but the first, and the name of its library.
std::pair<Run, std::string> fastest_peer(const std::vector<Run>& runs,
                                         const std::vector<Library>& libraries) {
    std::pair<Run, std::string> best{{.steps = NAN}, "none"};
    for (std::size_t k = 1; k < runs.size(); ++k)
        if (runs[k].succeeded() && !(best.first.seconds <= runs[k].seconds))
            best = {runs[k], libraries[k].name};
    return best;
}

/// The best run of each library on one case.
std::vector<Run> race(const std::vector<Library>& libraries, const Case& c, const Problem& problem,
                      Effort effort = {}) {
    std::vector<Run> latest(libraries.size());
    const auto run = [&](std::size_t k) {
        if (k == 0 || !is_hopeless(latest[k], fastest_peer(latest, libraries).first))
            latest[k] = Solve(libraries[k], c, problem).run();
        return latest[k];
    };
    return best_runs(libraries.size(), run, effort);
}

/// The first library against the fastest of the others, case by case and in summary.
std::vector<Table> speed(const std::vector<Case>& cases, const std::vector<Library>& libraries) {
    Table table{"speed",
                {"case", "n", "ms", "peer_ms", "speedup", "steps", "peer_steps", "callback_share", "peer"}};
    std::array<std::vector<double>, 4> ratios;
    for (const Case& c : cases) {
        const Problem problem = c.make();
        const std::vector<Run> runs = race(libraries, c, problem);
        const Run& ours = runs[0];
        if (!ours.succeeded()) throw std::runtime_error(libraries[0].name + " failed on " + c.name());
        const auto [peer, peer_name] = fastest_peer(runs, libraries);
        const double ratio = peer.seconds / ours.seconds;
        if (!std::isnan(ratio)) ratios[static_cast<int>(c.solver)].push_back(ratio);
        table.rows.push_back({c.name(), 1.0 * problem.n, 1e3 * ours.seconds, 1e3 * peer.seconds, ratio,
                              ours.steps, peer.steps, callback_seconds(c, problem, ours) / ours.seconds,
                              peer_name});
    }
    Table summary{"summary", {"solver", "cases", "geometric_mean", "lowest"}};
    for (int solver = 0; solver < std::ssize(ratios); ++solver) {
        if (ratios[solver].empty()) continue;
        const auto count = static_cast<double>(ratios[solver].size());
        summary.rows.push_back({name_of(static_cast<LegacySolver>(solver)), count,
                                geometric_mean(ratios[solver]), std::ranges::min(ratios[solver])});
    }
    return {table, summary};
}

/// RADAU5's time per step against the size of a full Jacobian.
Table sizes(std::vector<Library> libraries, int largest) {
    Table table{"sizes", {"n", "us_per_step", "peer_us_per_step", "speedup", "callback_share", "peer"}};
    for (const int n :
         {1, 2, 3, 4, 5, 6, 8, 9, 12, 16, 17, 24, 25, 32, 48, 64, 65, 96, 128, 200, 300, 450, 700, 1000}) {
        if (n > largest) break;
        const Case c{LegacySolver::radau5, "nonlocal-" + std::to_string(n), 1e-4};
        const Problem problem = c.make();
        const std::vector<Run> runs = race(libraries, c, problem, {3, 0.2});
        const auto [peer, peer_name] = fastest_peer(runs, libraries);
        const double step = runs[0].seconds / runs[0].steps, peer_step = peer.seconds / peer.steps;
        table.rows.push_back({1.0 * n, 1e6 * step, 1e6 * peer_step, peer_step / step,
                              callback_seconds(c, problem, runs[0]) / runs[0].seconds, peer_name});
        // These would take minutes on the larger sizes.
        for (std::size_t k = runs.size() - 1; k > 0; --k)
            if (is_hopeless(runs[k], peer) || runs[k].seconds > 3) libraries.erase(libraries.begin() + k);
    }
    return table;
}

struct Footprint {
    double heap = NAN,
           resident = NAN;  ///< bytes; `resident` also covers the stack and BLAS's buffers, but not code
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
    for (const Case& c : cases) {
        const Problem problem = c.make();
        Solve solve(library, c, problem);
        const Footprint growth = in_child([&] {
            malloc_trim(0);
            const Footprint before = footprint();
            const bool solved = solve.run().succeeded();
            const Footprint after = footprint();
            return solved ? Footprint{after.heap - before.heap, after.resident - before.resident}
                          : Footprint{};
        });
        if (std::isnan(growth.heap)) throw std::runtime_error(library.name + " failed on " + c.name());
        const double lwork = 8.0 * solve.arguments.lwork, limit = 2 * lwork + 1e6;
        const auto kb = [](double bytes) { return std::round(bytes / 1e3); };
        table.rows.push_back({c.name(), kb(lwork), kb(growth.heap), kb(growth.resident), kb(limit),
                              std::max(growth.heap, growth.resident) / limit});
    }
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
    std::map<std::string, std::string> options = {{"--only", "."},
                                                  {"--part", ""},
                                                  {"--largest", "1000"},
                                                  {"--format", "text"},
                                                  {"--library", STIFFRK_LIBRARY}};
    std::vector<std::string> peers = parse_options(words, options, usage);
    const Format format = format_named(options["--format"], usage);
    const auto wanted = [&](const char* part) {
        return options["--part"].empty() || options["--part"] == part;
    };

    std::vector<Case> cases = all_cases();
    std::erase_if(cases, [&](const Case& c) { return !matches(c.name(), options["--only"]); });
    if (cases.empty()) throw std::runtime_error("no case matches " + options["--only"]);

    std::vector<Library> libraries = {Library(options["--library"])};
    std::vector<Table> tables;
    if (wanted("memory")) tables.push_back(memory(cases, libraries[0]));  // before anything is allocated
    if (wanted("scaling")) tables.push_back(scaling(cases, libraries[0]));
    if (wanted("speed") || wanted("sizes")) {
        if (peers.empty()) peers.emplace_back(desolve);
        for (const std::string& path : peers) libraries.emplace_back(path);
    }
    if (wanted("speed"))
        for (const Table& table : speed(cases, libraries)) tables.push_back(table);
    if (options["--part"] == "sizes") tables.push_back(sizes(libraries, std::stoi(options["--largest"])));
    if (tables.empty()) throw std::runtime_error(usage);
    print(tables, format);
}

}  // namespace

int main(int argc, char** argv) { return run_main(run_command, argc, argv); }
