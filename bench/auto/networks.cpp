// `auto` against the fastest of RADAU5, RADAU, RODAS and CVODE on random reaction networks, at equal error.
#include "bench/auto/contest.hpp"
#include "bench/support/network.hpp"
#include "testproblems/harness/options.hpp"

namespace {

using namespace stiffrk::bench;

constexpr const char* usage =
    "usage: bench_networks [--only REGEX] [--seed FIRST] [--count SEEDS] [--format text|csv|json] "
    "[PEER.so...]\n"
    "REGEX picks among the sizes. The constants of `auto` were fitted on seeds below 100.\n"
    "A peer exports radau5_, radau_, rodas_ or CVode.";

constexpr std::array kSizes = {6, 12, 20, 35, 70};
constexpr std::array kDigits = {2.0, 4.0, 7.0};
constexpr std::array kPeers = {"RADAU5", "RADAU", "RODAS", "CVODE"};

/// For each accuracy, what the networks of one size have given.
using Samples = std::array<std::map<std::string, std::vector<double>>, kDigits.size()>;

void measure(const Problem& problem, const std::vector<Contestant>& all, Samples& samples) {
    const std::vector<Contestant> contestants = fastest_builds(all, problem, {2, 0.02});
    std::vector<std::vector<SweepPoint>> sweeps;
    for (const Contestant& contestant : contestants)
        sweeps.push_back(sweep(contestant, problem, kDigits.back(), 2, 0.4));
    time_sweeps(contestants, problem, sweeps, {3, 0.1});

    for (std::size_t d = 0; d < kDigits.size(); ++d) {
        const Reading ours = read_sweep(sweeps[0], kDigits[d]);
        if (!std::isfinite(ours.seconds)) throw std::runtime_error("auto lacks digits on " + problem.name);
        double best = INFINITY;
        for (std::size_t k = 1; k < sweeps.size(); ++k) {
            const double ratio = read_sweep(sweeps[k], kDigits[d]).seconds / ours.seconds;
            if (std::isfinite(ratio)) samples[d][contestants[k].solver].push_back(ratio);
            best = std::min(best, ratio);
        }
        if (std::isfinite(best)) samples[d]["best"].push_back(best);
        const Run near = nearest_run(sweeps[0], ours.decades);
        samples[d]["ms"].push_back(1e3 * ours.seconds);
        samples[d]["calls"].push_back(near.evaluations);
        samples[d]["share"].push_back(callback_seconds({}, problem, near) / near.seconds);
    }
}

void run_command(const std::vector<std::string>& words) {
    std::map<std::string, std::string> options = {
        {"--only", "."}, {"--seed", "100"}, {"--count", "12"}, {"--format", "text"}};
    const std::vector<std::string> peers = parse_options(words, options, usage);
    const Format format = format_named(options["--format"], usage);
    if (!matches(options["--seed"], "^[0-9]{1,6}$") || !matches(options["--count"], "^[1-9][0-9]{0,3}$"))
        throw std::runtime_error(usage);
    // `auto` is told, as RODAS is, that f does not depend on t.
    const std::vector<Contestant> all = contestants_of(peers, true);

    Table ratios{
        "networks",
        {"n", "digits", "ms", "calls", "callback_share", "RADAU5", "RADAU", "RODAS", "CVODE", "speedup"}};
    std::vector<double> speedups;
    for (const int n : kSizes) {
        if (!matches(std::to_string(n), options["--only"])) continue;
        Samples samples;
        for (int k = 0; k < std::stoi(options["--count"]); ++k)
            measure(make_network(n, std::stoi(options["--seed"]) + k), all, samples);
        for (std::size_t d = 0; d < kDigits.size(); ++d) {
            const auto mean = [&](const char* name) { return geometric_mean(samples[d][name]); };
            ratios.rows.push_back(
                {1.0 * n, kDigits[d], mean("ms"), std::round(mean("calls")), mean("share")});
            for (const char* peer : kPeers) ratios.rows.back().emplace_back(mean(peer));
            ratios.rows.back().emplace_back(speedups.emplace_back(mean("best")));
        }
    }
    if (speedups.empty()) throw std::runtime_error("no size matches " + options["--only"]);
    print({ratios,
           {"summary",
            {"points", "geometric_mean", "lowest"},
            {{static_cast<double>(speedups.size()), geometric_mean(speedups), std::ranges::min(speedups)}}}},
          format);
}

}  // namespace

int main(int argc, char** argv) { return run_main(run_command, argc, argv); }
