// The method `auto` against the fastest of RADAU5, RADAU and CVODE at equal achieved error.
#include <functional>

#include "cvode_solve.hpp"
#include "handle_solve.hpp"
#include "legacy_solve.hpp"
#include "options.hpp"
#include "sweep.hpp"

namespace {

using namespace stiffrk::bench;

constexpr const char* usage =
    "usage: bench_auto [--only REGEX] [--effort quick|full] [--part ratios|sweeps|all] [--format "
    "text|csv|json]\n"
    "                  [PEER.so...]\n"
    "REGEX picks among names such as headline/hires and other/rober. A peer exports radau5_, radau_ or "
    "CVode.\n"
    "The default peers are the RADAU5 in Debian's r-cran-desolve and Debian's CVODE.";

constexpr std::array kHeadline = {"vdpol", "hires", "pollu", "nonlocal-50", "bruss1d-1000"};
constexpr std::array kOthers = {
    "rober",   "orego",       "e5",        "cash-p1",  "cash-p2",     "hs-5.4",      "hs-5.5",      "ringmod",
    "cusp",    "medakzo",     "amplifier", "chemakzo", "transamp",    "pendulum2",   "pendulum3",   "caraxis",
    "andrews", "lopsided-30", "string-80", "fem-2000", "bruss2d-128", "bruss2d-800", "nonlocal-400"};
constexpr std::array kDigits = {4.0, 7.0, 10.0};

/// One build of one solver.
struct Contestant {
    std::string solver, build;
    std::function<Run(const Problem&, double rtol)> solve;
};

std::vector<Contestant> contestants_in(const Library& library) {
    std::vector<Contestant> found;
    for (const auto& [solver, name] :
         {std::pair{LegacySolver::radau5, "RADAU5"}, {LegacySolver::radau, "RADAU"}}) {
        if (library.find(name_of(solver) + std::string("_")) == nullptr) continue;
        found.push_back({name, library.name, [library, which = solver](const Problem& problem, double rtol) {
                             const Case c{which, problem.name, rtol};
                             Solve solve(library, c, problem);
                             Run run = solve.run();
                             run.digits = correct_digits(problem, solve.arguments.y);
                             return run;
                         }});
    }
    for (const bool lapack : {false, true})
        if (library.find("CVode") != nullptr && (!lapack || Cvode::has_lapack(library)))
            found.push_back({"CVODE", library.name + (lapack ? " + LAPACK" : ""),
                             std::bind_front(&Cvode::solve, Cvode(library, lapack))});
    if (found.empty()) throw std::runtime_error(library.name + " exports none of radau5_, radau_ and CVode");
    return found;
}

/// A first run, which may fail in any way. Those that succeed are then repeated in this process.
Run trial(const Contestant& contestant, const Problem& problem, double decades) {
    const Run run = in_child([&] { return contestant.solve(problem, std::pow(10.0, -decades)); }, 2);
    return std::isfinite(run.digits) ? run : Run{};
}

/// Repeats a short run, so that each solver is timed with its code and data in the caches.
Run warm_run(const Contestant& contestant, const Problem& problem, double decades) {
    Run best = contestant.solve(problem, std::pow(10.0, -decades));
    for (int k = 1; k < 4 && k * best.seconds < 1e-3; ++k)
        best.seconds = std::min(best.seconds, contestant.solve(problem, std::pow(10.0, -decades)).seconds);
    return best;
}

/// For each solver, in their order, the build that is fastest on this problem at a middling tolerance.
std::vector<Contestant> fastest_builds(const std::vector<Contestant>& all, const Problem& problem,
                                       Effort effort) {
    constexpr double kDecades = 6;
    std::vector<Contestant> chosen;
    for (const char* solver : {"auto", "RADAU5", "RADAU", "CVODE"}) {
        std::vector<std::pair<double, const Contestant*>> builds;
        for (const Contestant& contestant : all)
            if (contestant.solver == solver) builds.emplace_back(INFINITY, &contestant);
        if (builds.empty()) continue;
        if (builds.size() > 1) {
            for (auto& [seconds, build] : builds)
                seconds = std::fmin(seconds, trial(*build, problem, kDecades).seconds);
            std::ranges::sort(builds);
            // A slow first run need not be repeated to be told from the best.
            while (builds.size() > 1 && !(builds.back().first < 2 * builds[0].first + 0.02))
                builds.pop_back();
        }
        const auto run = [&](std::size_t k) { return warm_run(*builds[k].second, problem, kDecades); };
        const std::vector<Run> runs =
            builds.size() > 1 ? best_runs(builds.size(), run, effort) : std::vector<Run>(1);
        chosen.push_back(*builds[std::ranges::min_element(runs, {}, &Run::seconds) - runs.begin()].second);
    }
    return chosen;
}

/// Tightens the tolerance from 1e-1 until the digits have sufficed for over a decade, or runs get too long.
std::vector<SweepPoint> sweep(const Contestant& contestant, const Problem& problem, double digits,
                              int per_decade, double longest) {
    std::vector<SweepPoint> points;
    int sufficient = 0, slow = 0;
    for (int k = per_decade; k <= 14 * per_decade && sufficient <= per_decade && slow < 3; ++k) {
        const double decades = 1.0 * k / per_decade;
        Run run;
        slow = seconds_of([&] { run = trial(contestant, problem, decades); }) > longest ? slow + 1 : 0;
        if (!run.succeeded()) continue;
        points.push_back({decades, run});
        sufficient = run.digits >= digits ? sufficient + 1 : 0;
    }
    return points;
}

/// Times all points again, with the solvers taking turns at each tolerance.
void time_sweeps(const std::vector<Contestant>& contestants, const Problem& problem,
                 std::vector<std::vector<SweepPoint>>& sweeps, Effort effort) {
    std::vector<std::pair<SweepPoint*, const Contestant*>> turns;
    for (std::size_t k = 0; k < sweeps.size(); ++k)
        for (SweepPoint& point : sweeps[k]) turns.emplace_back(&point, &contestants[k]);
    std::ranges::stable_sort(turns, {}, [](const auto& turn) { return turn.first->decades; });
    const std::vector<Run> runs = best_runs(
        turns.size(),
        [&](std::size_t k) { return warm_run(*turns[k].second, problem, turns[k].first->decades); }, effort);
    for (std::size_t k = 0; k < turns.size(); ++k)
        turns[k].first->run.seconds = std::fmin(turns[k].first->run.seconds, runs[k].seconds);
}

struct Results {
    Table ratios{"ratios",
                 {"problem", "group", "n", "digits", "ms", "RADAU5", "RADAU", "CVODE", "speedup", "rtol",
                  "steps", "factorizations", "callback_share", "peer"}};
    Table sweeps{"sweeps",
                 {"problem", "solver", "rtol", "digits", "ms", "steps", "evaluations", "jacobians",
                  "factorizations", "smooth_digits", "smooth_ms", "build"}};
    std::map<std::string, std::vector<double>> speedups;  ///< by group; 0 where only a peer got the digits
};

/// Adds the row of one problem at one accuracy. `auto` is the first contestant.
void compare(const std::string& group, const Problem& problem, const std::vector<Contestant>& contestants,
             const std::vector<std::vector<SweepPoint>>& sweeps, double digits, Results& results) {
    const Reading ours = read_sweep(sweeps[0], digits);
    std::map<std::string, double> ms = {{"RADAU5", NAN}, {"RADAU", NAN}, {"CVODE", NAN}};
    double best = INFINITY;
    std::string peer = "none";
    for (std::size_t k = 1; k < sweeps.size(); ++k) {
        const double seconds = read_sweep(sweeps[k], digits).seconds;
        ms[contestants[k].solver] = 1e3 * seconds;
        if (seconds < best) best = seconds, peer = contestants[k].solver + " in " + contestants[k].build;
    }
    const double speedup = best / ours.seconds;
    if (std::isfinite(speedup)) results.speedups[group].push_back(speedup);
    Run near{NAN, 0, 0, NAN, NAN};
    if (std::isfinite(ours.seconds))
        near = std::ranges::min(sweeps[0], {}, [&](const SweepPoint& p) {
                   return std::abs(p.decades - ours.decades);
               }).run;
    Problem stored = problem;  // as the handle stores J
    stored.layout = {.lower = 2 * (problem.lower + problem.upper + 1) <= problem.n ? problem.lower : -1,
                     .upper = problem.upper};
    results.ratios.rows.push_back({problem.name, group, 1.0 * problem.n, digits, 1e3 * ours.seconds,
                                   ms["RADAU5"], ms["RADAU"], ms["CVODE"], speedup,
                                   std::pow(10.0, -ours.decades), near.steps, near.factorizations,
                                   callback_seconds({}, stored, near) / near.seconds, peer});
}

void measure(const std::string& group, const char* name, const std::vector<Contestant>& all, bool quick,
             Results& results) {
    Problem problem = make_problem(name);
    problem.discontinuities.clear();  // the peers cannot be told of them
    std::vector<double> targets;
    std::ranges::copy_if(kDigits, std::back_inserter(targets),
                         [&](double d) { return d < problem.reference.digits; });

    const bool headline = group == "headline";
    const Effort effort = quick ? Effort{1, 0.3} : headline ? Effort{4, 3} : Effort{1, 0.7};
    const std::vector<Contestant> contestants =
        fastest_builds(all, problem, {headline && !quick ? 5 : 2, effort.seconds / 20});
    std::vector<std::vector<SweepPoint>> sweeps;
    for (const Contestant& contestant : contestants)
        sweeps.push_back(sweep(contestant, problem, targets.back(), headline ? 4 : 2, headline ? 2 : 0.4));
    time_sweeps(contestants, problem, sweeps, effort);

    for (const double digits : targets) compare(group, problem, contestants, sweeps, digits, results);
    for (std::size_t k = 0; k < sweeps.size(); ++k)
        for (const auto& [decades, run] : sweeps[k])
            results.sweeps.rows.push_back({problem.name, contestants[k].solver, std::pow(10.0, -decades),
                                           run.digits, 1e3 * run.seconds, run.steps, run.evaluations,
                                           run.jacobians, run.factorizations,
                                           smoothed_digits(sweeps[k], decades),
                                           1e3 * smoothed_seconds(sweeps[k], decades), contestants[k].build});
}

void run_command(const std::vector<std::string>& words) {
    std::map<std::string, std::string> options = {
        {"--only", "."}, {"--effort", "full"}, {"--part", "ratios"}, {"--format", "text"}};
    std::vector<std::string> peers = parse_options(words, options, usage);
    const Format format = format_named(options["--format"], usage);
    if (!matches(options["--effort"], "^(quick|full)$") ||
        !matches(options["--part"], "^(ratios|sweeps|all)$"))
        throw std::runtime_error(usage);
    if (peers.empty()) peers = {desolve, STIFFRK_CVODE};

    std::vector<Contestant> all = {{"auto", "stiffrk", [](const Problem& problem, double rtol) {
                                        return solve_with_handle(problem, rtol);
                                    }}};
    for (const std::string& path : peers)
        std::ranges::copy(contestants_in(Library(path)), std::back_inserter(all));

    Results results;
    const auto measure_group = [&](const std::string& group, const auto& names) {
        for (const char* name : names)
            if (matches(group + "/" + name, options["--only"]))
                measure(group, name, all, options["--effort"] == "quick", results);
    };
    measure_group("headline", kHeadline);
    measure_group("other", kOthers);
    if (results.ratios.rows.empty()) throw std::runtime_error("no problem matches " + options["--only"]);

    Table summary{"summary", {"group", "points", "geometric_mean", "lowest"}};
    for (const auto& [group, ratios] : results.speedups)
        summary.rows.push_back(
            {group, static_cast<double>(ratios.size()), geometric_mean(ratios), std::ranges::min(ratios)});
    std::vector<Table> tables;
    if (options["--part"] != "ratios") tables = {results.sweeps};
    if (options["--part"] != "sweeps") tables.insert(tables.end(), {results.ratios, summary});
    print(tables, format);
}

}  // namespace

int main(int argc, char** argv) { return run_main(run_command, argc, argv); }
