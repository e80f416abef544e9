// The method `auto` against the fastest of RADAU5, RADAU and CVODE at equal achieved error.
#include "bench/auto/contest.hpp"
#include "testproblems/harness/options.hpp"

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
    const Run near =
        std::isfinite(ours.seconds) ? nearest_run(sweeps[0], ours.decades) : Run{NAN, 0, 0, NAN, NAN};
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
    const std::vector<std::string> peers = parse_options(words, options, usage);
    const Format format = format_named(options["--format"], usage);
    if (!matches(options["--effort"], "^(quick|full)$") ||
        !matches(options["--part"], "^(ratios|sweeps|all)$"))
        throw std::runtime_error(usage);
    // RODAS takes part in bench_networks alone: it would have to be told which problems depend on t.
    std::vector<Contestant> all = contestants_of(peers);
    std::erase_if(all, [](const Contestant& contestant) { return contestant.solver == "RODAS"; });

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
