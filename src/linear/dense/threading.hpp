// How many threads the tiled factorisations use, and how they share the systems.
#pragma once

#include "base/parallel.hpp"
#include "linear/core/backend.hpp"

namespace stiffrk {

/// Systems first .. end - 1. Those of a range advance together, so that one fills the waits of another.
struct SystemRange {
    int first;
    int end;
};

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

    /// Calls body(range, its first right-hand side) until each system has been in a range.
    template <class Body>
    void solve_each(const Shifts& shifts, double* b, Index stride, const Body& body) const {
        const int systems = shifts.systems();
        if (solve == 1) return body(SystemRange{0, systems}, b);
        parallel_for(solve, systems, [&](Index task, int) {
            const int k = systems - 1 - static_cast<int>(task);
            body(SystemRange{k, k + 1}, b + shifts.plane(k) * stride);
        });
    }
};

}  // namespace stiffrk
