// How many threads the factorisations use, and how they share the systems.
#pragma once

#include <atomic>

#include "base/parallel.hpp"
#include "linear/core/solver.hpp"
#include "linear/core/tuning.hpp"

namespace stiffrk {

struct Threading {
    int factor = 1;
    int solve = 1;
    bool large = false;

    Threading() = default;
    Threading(const LinearCosts& costs, int threads)
        : factor(costs.factor > tuning::kLeastThreadedFactor ? threads : 1),
          solve(costs.solve > tuning::kLeastThreadedSolve ? threads : 1),
          large(costs.factor > tuning::kLeastSharedByBlocks) {}
};

/// Calls body(k) for each system. On threads the complex ones go first, since they take longest.
template <class Body>
void for_each_system(const Shifts& shifts, int threads, const Body& body) {
    const int count = shifts.systems();
    if (threads > 1)
        return parallel_for(threads, count, [&](Index k, int) { body(count - 1 - static_cast<int>(k)); });
    for (int k = 0; k < count; ++k) body(k);
}

/// Factors all systems in rounds. In each, run(k, round, task) must be called for the tasks(k, round) tasks
/// of system k, which do not depend on each other and of which the first is the longest. False once one
/// fails. If `may_share`, all systems have the same tasks, and threads share those where whole systems would
/// make uneven shares.
template <class Tasks, class Run>
bool factor_in_rounds(const Shifts& shifts, const Threading& threading, bool may_share, Index rounds,
                      const Tasks& tasks, const Run& run) {
    const int systems = shifts.systems();
    const bool is_even = (shifts.reals == 0 || shifts.pairs == 0) && systems % threading.factor == 0;
    std::atomic<bool> regular = true;
    if (may_share && threading.factor > 1 && threading.large && !is_even) {
        for (Index round = 0; round < rounds && regular; ++round) {
            parallel_for(threading.factor, tasks(0, round) * systems, [&](Index task, int) {
                if (!run(systems - 1 - static_cast<int>(task % systems), round, task / systems))
                    regular = false;
            });
        }
        return regular;
    }
    for_each_system(shifts, threading.factor, [&](int k) {
        for (Index round = 0; round < rounds && regular; ++round)
            for (Index task = tasks(k, round); task-- > 0 && regular;)
                if (!run(k, round, task)) regular = false;
    });
    return regular;
}

}  // namespace stiffrk
