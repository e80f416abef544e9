// The state of the method `auto`. Its phases are in predictor.hpp, iteration.hpp, error.hpp and policy.cpp.
#pragma once

#include <cfloat>

#include "linear/core/tuning.hpp"
#include "methods/radau/auto/edge.hpp"
#include "methods/radau/auto/frugal.hpp"
#include "methods/radau/auto/planner.hpp"
#include "methods/radau/auto/stagnation.hpp"
#include "methods/radau/sensitivities.hpp"
#include "step/blind_spots.hpp"

namespace stiffrk {

/// What starts afresh with each run. Sizes are in tolerances.
struct AutoRun {
    IndexRules rules = kIndex0;
    bool higher_index = false;
    bool purely_relative = false;  ///< some atol is zero
    double least_rtol = 1;
    double h_given = 0;
    Ledger ledger;

    // The iteration.
    double kappa = 0;
    double strictness = 1;    ///< the share of kappa in use; see `stricter`
    double kappa_in_use = 0;  ///< raised to the level of rounding and noise
    double largest_correction = 0;
    double rounding = 0;            ///< of y
    double noise = 0;               ///< the size at which Newton has lately stalled
    bool look_ahead = false;        ///< the next J may be taken at a predicted point
    double t_jacobian = 0;          ///< where J was taken
    double theta = 0.1;             ///< the latest contraction that was measured
    bool is_slow = false;           ///< the iteration was given up while it still contracted
    bool has_first_f = false;       ///< f at the predicted stages has been taken along with J
    bool is_tested = false;         ///< the iteration has passed the test for stagnation already
    bool has_domain = false;        ///< f has refused a point, or was not finite there
    bool may_mirror = false;        ///< see edge.hpp
    bool changes_signs = false;     ///< the model has shown that zero is no edge to it
    int wary_steps = 0;             ///< for how many more steps its first rules hold,
    int edge_steps = 0;             ///< and its second ones
    double failures_near_zero = 0;  ///< fading

    // The attempts from this point.
    int failures = 0;         ///< of the iteration
    int rejections = 0;       ///< by the error test
    double h_reusable = 0;    ///< the length of the last, if its stages are a good start for the next
    bool broke_down = false;  ///< see kFutileRejections

    // The error and the controller.
    double usual_step = 0;      ///< the longest recent step
    double longest_step = 0;    ///< of the run
    bool has_switched = false;  ///< see kCollapse
    double suspect_until = 0;   ///< f may jump before this time
    double h_of_leap = 0;       ///< see kFutileRejections
    double leap_until = 0;
    double promised = 0;     ///< log2 of the error that a smooth solution would give
    double per_order = 0;    ///< 1 / (s + 1)
    double per_jump = 0;     ///< the error, over h times the jump in u' between two steps
    bool is_forced = false;  ///< see kForcedOverstatement
    double roughness = 0;    ///< see kLeastRoughness
    int64_t held_steps = 0;  ///< in a row; see kMostHeldSteps
    double log_error = 0;
    double log_growth = 0;
    double h_accepted = 0;  ///< 0 until the predictive controller has a memory
    double log_root_accepted = 0;
    bool has_moved = false;  ///< y has left its start
    Spells<double> spells;
};

struct Auto {
    static constexpr int kMostSingularities = 12;                ///< in a row
    static constexpr Index kVectors = 6 + Stagnation::kVectors;  ///< and one for each stage

    Auto(Work& work, int most_stages)
        : step(work, most_stages),
          costs(work.problem, work.settings, most_stages),
          stagnation(work),
          waiver(work.problem),
          sensitivities(Sensitivities::make(work, step, most_stages)),
          error(work.pool.take()),
          end_slope(work.pool.take()),
          next_slope(work.pool.take()),
          y_start(work.pool.take()),
          mirrored(work.pool.take()) {
        step.v.f_before = work.pool.take(most_stages);
        step.v.end_before = work.pool.take();
        step.shifts.allows_single = work.n >= tuning::kLeastSingleSize;
    }

    RadauStep step;
    Costs costs;
    Stagnation stagnation;
    Waiver waiver;
    const std::unique_ptr<Sensitivities> sensitivities;  ///< if there are any
    std::optional<Frugal> frugal;                        ///< once a run has declared a cost
    double* const error;
    double* end_slope;  ///< y' at the end of the last accepted step; zero before the first
    double* next_slope;
    double* const y_start;
    double* const mirrored;  ///< how far each component has been moved unchecked; see edge.hpp
    Iteration newton;
    AutoRun run;
};

inline Edge edge_of(const Work& work, const Auto& m) { return {work.n, work.y, m.y_start, work.atol}; }

inline IterationSizes sizes_of(const Auto& m) {
    const double kappa = m.run.kappa_in_use;
    return {kappa, m.newton.passes > 1 ? kappa * std::sqrt(m.newton.previous_square) + DBL_MIN : 0,
            m.run.rounding};
}

inline bool keeps_sides(const AutoRun& run) { return run.has_domain || run.wary_steps > 0; }

/// Whether the test for stagnation can do without its call of f. The last correction goes unchecked then, so
/// it must be small.
[[gnu::always_inline]] inline bool needs_no_look(const Work& work, Auto& m) {
    const double kappa = m.run.kappa_in_use;
    return kappa * kappa * m.newton.square < kLargestUnchecked * kLargestUnchecked &&
           is_plainly_settled(work, m.step, m.stagnation, kappa);
}

inline void weigh(Work& work, const Auto& m) {
    compute_weights(work);
    if (m.run.purely_relative) borrow_scales(work);
}

}  // namespace stiffrk
