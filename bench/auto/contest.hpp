// Sweeps of the tolerance for `auto` and its peers, timed in turns.
#pragma once

#include <functional>

#include "bench/peers/cvode_solve.hpp"
#include "bench/peers/legacy_solve.hpp"
#include "bench/peers/rodas_solve.hpp"
#include "bench/support/handle_solve.hpp"
#include "bench/support/sweep.hpp"

namespace stiffrk::bench {

/// One build of one solver.
struct Contestant {
    std::string solver, build;
    std::function<Run(const Problem&, double rtol)> solve;
};

inline std::vector<Contestant> contestants_in(const Library& library) {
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
    if (library.find("rodas_") != nullptr)
        found.push_back({"RODAS", library.name, std::bind_front(solve_with_rodas, library)});
    for (const bool lapack : {false, true})
        if (library.find("CVode") != nullptr && (!lapack || Cvode::has_lapack(library)))
            found.push_back({"CVODE", library.name + (lapack ? " + LAPACK" : ""),
                             std::bind_front(&Cvode::solve, Cvode(library, lapack))});
    if (found.empty())
        throw std::runtime_error(library.name + " exports none of radau5_, radau_, rodas_ and CVode");
    return found;
}

/// `auto`, and every solver in these libraries. The default ones are Debian's.
inline std::vector<Contestant> contestants_of(std::vector<std::string> peers, bool autonomous = false) {
    if (peers.empty()) peers = {desolve, STIFFRK_CVODE};
    std::vector<Contestant> all = {{"auto", "stiffrk", [=](const Problem& problem, double rtol) {
                                        return solve_with_handle(problem, rtol, nullptr, 1, autonomous);
                                    }}};
    for (const std::string& path : peers)
        std::ranges::copy(contestants_in(Library(path)), std::back_inserter(all));
    return all;
}

/// A first run, which may fail in any way. Those that succeed are then repeated in this process.
inline Run trial(const Contestant& contestant, const Problem& problem, double decades) {
    const Run run = in_child([&] { return contestant.solve(problem, std::pow(10.0, -decades)); }, 2);
    return std::isfinite(run.digits) ? run : Run{};
}

/// Repeats a short run, so that each solver is timed with its code and data in the caches.
inline Run warm_run(const Contestant& contestant, const Problem& problem, double decades) {
    Run best = contestant.solve(problem, std::pow(10.0, -decades));
    for (int k = 1; k < 4 && k * best.seconds < 1e-3; ++k)
        best.seconds = std::min(best.seconds, contestant.solve(problem, std::pow(10.0, -decades)).seconds);
    return best;
}

/// For each solver, in their order, the build that is fastest on this problem at a middling tolerance.
inline std::vector<Contestant> fastest_builds(const std::vector<Contestant>& all, const Problem& problem,
                                              Effort effort) {
    constexpr double kDecades = 6;
    std::vector<Contestant> chosen;
    for (const char* solver : {"auto", "RADAU5", "RADAU", "RODAS", "CVODE"}) {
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
inline std::vector<SweepPoint> sweep(const Contestant& contestant, const Problem& problem, double digits,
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
inline void time_sweeps(const std::vector<Contestant>& contestants, const Problem& problem,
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

}  // namespace stiffrk::bench
