// The state of the method `auto`. Its phases are in predictor.hpp, iteration.hpp, error.hpp and policy.cpp;
// docs/internals.md explains its ideas.
#pragma once

#include "linear/core/tuning.hpp"
#include "methods/radau/auto/controller.hpp"
#include "methods/radau/auto/planner.hpp"
#include "methods/radau/auto/pulse_guard.hpp"
#include "methods/radau/auto/recovery.hpp"
#include "methods/radau/auto/smoothness.hpp"
#include "methods/radau/auto/stagnation.hpp"
#include "methods/radau/sensitivities.hpp"
#include "step/zero_crossings.hpp"

namespace stiffrk {

/// What is fixed at the start of a run.
struct Regime {
    IndexRules rules = kIndex0;
    bool higher_index = false;
    bool purely_relative = false;  ///< some atol is zero
    double least_rtol = 1;
};

/// Newton's iteration, from one attempt to the next. Sizes are in tolerances.
struct Corrector {
    double kappa = 0;
    double kappa_in_use = 0;   ///< after tightening, and raised to the noise floor
    bool look_ahead = false;   ///< the next J may be taken at a predicted point
    bool is_slow = false;      ///< the iteration was given up while it still contracted
    bool has_first_f = false;  ///< f at the predicted stages has been taken along with J
    bool is_tested = false;    ///< the iteration has passed the test for stagnation already
};

struct Auto {
    static constexpr int kMostSingularities = 12;                ///< in a row
    static constexpr Index kVectors = 5 + Stagnation::kVectors;  ///< and one for each stage

    Auto(Work& work, int most_stages)
        : step(work, most_stages),
          costs(work.problem, work.settings, most_stages),
          stagnation(work),
          crossings(work.n),
          sensitivities(Sensitivities::make(work, step, most_stages)),
          error(work.pool.take()),
          end_slope(work.pool.take()),
          next_slope(work.pool.take()),
          y_start(work.pool.take()) {
        step.v.f_before = work.pool.take(most_stages);
        step.v.end_before = work.pool.take();
        step.shifts.allows_single = work.n >= tuning::kLeastSingleSize;
    }

    RadauStep step;
    Costs costs;
    Stagnation stagnation;
    ZeroCrossings crossings;
    const std::unique_ptr<Sensitivities> sensitivities;  ///< if there are any
    double* const error;
    double* end_slope;  ///< y' at the end of the last accepted step; zero before the first
    double* next_slope;
    double* const y_start;
    Iteration newton;
    double per_jump = 0;  ///< the error, over h times the jump in u' between two steps

    // These start afresh with each run.
    Regime regime;
    Corrector corrector;
    NoiseFloor floor;
    Recovery recovery;
    Smoothness smoothness;
    Controller controller;
    PulseGuard guard;
    Ledger ledger;
};

inline void weigh(Work& work, const Auto& m) {
    compute_weights(work);
    if (m.regime.purely_relative) borrow_scales(work);
}

}  // namespace stiffrk
