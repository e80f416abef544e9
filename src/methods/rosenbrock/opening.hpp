// When `auto` opens a run with a Rosenbrock method, and when that gives way to Radau IIA.
#pragma once

#include "linear/core/tuning.hpp"
#include "methods/rosenbrock/rules.hpp"
#include "step/blind_spots.hpp"
#include "step/state.hpp"

namespace stiffrk {

/// The system is an ODE, the tolerances are loose, and J is given and cheap. Beyond these limits, Radau IIA
/// is as fast in bench_mechanisms and bench_networks, and gives more digits. The limits are narrower where a
/// Rosenbrock step needs df/dt and the guard against pulses.
inline bool suits_rosenbrock(const Problem& problem, const Settings& settings) {
    constexpr Index kMostEntries = 10'000;
    const MatrixView& j = problem.pencil.jacobian;
    const bool needs_radau = problem.algebraic || settings.higher_index() || problem.variation != nullptr ||
                             problem.linear.callbacks != nullptr ||
                             problem.linear.library == LinearLibrary::gmres || settings.fixed_step > 0 ||
                             settings.newton_tolerance > 0;
    if (needs_radau || problem.differences || settings.rhs_cost > 0 || settings.jacobian_cost > 0)
        return false;
    if (j.rows <= kTile && !settings.is_autonomous) return false;
    const double least_rtol = rosenbrock::kLeastLooseRtol * (settings.is_autonomous ? 1 : 3);
    const Index entries =
        j.is_sparse() ? j.column_starts[j.rows] : j.rows * std::min(j.rows, j.lower + j.upper + 1);
    return entries <= kMostEntries && j.rows < tuning::kLeastIteratedSize &&
           std::ranges::min(settings.rtol) >= least_rtol;
}

/// The guard against pulses sets many of the steps, which should then be cheap rather than long.
inline const RosenbrockMethod& opening_method(const Settings& settings) {
    return settings.is_autonomous ? kRodas5p : kRodas4;
}

/// Watches an opening for the first sign that it should give way.
struct Roughness {
    /// A run that takes more at such tolerances stalls or oscillates.
    static constexpr int64_t kMostSteps = 200;
    /// From one point. A first step is only a guess: it gets twice as many, of any kind.
    static constexpr int kMostRejections = 2;

    double longest_step = 0;
    bool is_rough = false;

    /// Steps collapse at a switch.
    void note_step(const State& state) {
        longest_step = std::max(longest_step, std::abs(state.h));
        is_rough = kCollapse * std::abs(state.h) < longest_step || state.taken >= kMostSteps;
    }
    void note_failure(const State& state, Setback setback, int failures) {
        is_rough = state.first() ? failures >= 2 * kMostRejections
                                 : is_rough || setback != Setback::error_test || failures >= kMostRejections;
    }
};

}  // namespace stiffrk
