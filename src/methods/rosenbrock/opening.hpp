// When `auto` opens a run with a Rosenbrock method, and when that gives way to Radau IIA.
#pragma once

#include "linear/core/tuning.hpp"
#include "step/blind_spots.hpp"
#include "step/state.hpp"

namespace stiffrk {

/// The system is an ODE, the tolerances are loose, and J is given and cheap. Beyond these limits, Radau IIA
/// is as fast in bench_mechanisms and bench_networks, and gives more digits.
inline bool suits_rosenbrock(const Problem& problem, const Settings& settings) {
    constexpr double kLeastLooseRtol = 1e-3;
    constexpr Index kMostEntries = 10'000;
    const MatrixView& j = problem.pencil.jacobian;
    const bool needs_radau = problem.algebraic || settings.higher_index() || problem.variation != nullptr ||
                             problem.linear.callbacks != nullptr ||
                             problem.linear.library == LinearLibrary::gmres || settings.fixed_step > 0 ||
                             settings.newton_tolerance > 0;
    if (needs_radau || problem.differences || settings.rhs_cost > 0 || settings.jacobian_cost > 0)
        return false;
    const Index entries =
        j.is_sparse() ? j.column_starts[j.rows] : j.rows * std::min(j.rows, j.lower + j.upper + 1);
    return entries <= kMostEntries && j.rows < tuning::kLeastIteratedSize &&
           std::ranges::min(settings.rtol) >= kLeastLooseRtol;
}

/// Watches an opening for the first sign that it should give way.
struct Roughness {
    /// A run that takes more at such tolerances stalls or oscillates.
    static constexpr int64_t kMostSteps = 200;
    /// From one point. A first step is only a guess, and gets twice as many.
    static constexpr int kMostRejections = 2;

    double longest_step = 0;
    bool is_rough = false;

    /// Steps collapse at a switch.
    void note_step(const State& state) {
        longest_step = std::max(longest_step, std::abs(state.h));
        is_rough = kCollapse * std::abs(state.h) < longest_step || state.taken >= kMostSteps;
    }
    void note_failure(const State& state, Setback setback, int failures) {
        is_rough = is_rough || setback != Setback::error_test ||
                   failures >= kMostRejections * (state.first() ? 2 : 1);
    }
};

}  // namespace stiffrk
