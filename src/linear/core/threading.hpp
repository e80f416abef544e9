// How many threads the factorisations use, and how they share the systems.
#pragma once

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

    /// Whether threads should share each system, since whole systems would make uneven shares.
    bool shares_blocks(const Shifts& shifts) const {
        const bool even = (shifts.reals == 0 || shifts.pairs == 0) && shifts.systems() % factor == 0;
        return factor > 1 && large && !even;
    }
};

/// Calls body(k) for each system. On threads the complex ones go first, since they take longest.
template <class Body>
void for_each_system(const Shifts& shifts, int threads, const Body& body) {
    const int count = shifts.systems();
    if (threads > 1)
        return parallel_for(threads, count, [&](Index k, int) { body(count - 1 - static_cast<int>(k)); });
    for (int k = 0; k < count; ++k) body(k);
}

}  // namespace stiffrk
