// Two ways to trade linear algebra for calls of f, which `auto` takes where f is declared to be costly.
//
// Anderson's acceleration, of depth 1, mixes the results of two passes so that their corrections cancel as
// far as they can. It only chooses where the next pass starts; the iteration still ends on a plain
// correction.
//
// The secant pass costs one call of f in place of s. The test of stagnation.hpp evaluates f a little further
// along the last stage's correction anyway. That gives f at the corrected stage by interpolation, and so the
// residual r that the correction has left. Each other stage is taken to have a share of r, by how far it
// moved the same way and by its distance in time from J. The solve for these residuals measures Newton's
// rate, so that one pass may be enough, and corrects most of what the next pass would.
//
// One pass shows nothing of how the inner stages respond. They borrow the smaller of the responses at the two
// ends of the step, so an equation that is stiff at one end alone gets the second test.
#pragma once

#include "methods/radau/step.hpp"

namespace stiffrk {

struct Auto;

struct Acceleration {
    /// Throws std::bad_alloc.
    explicit Acceleration(Index stride)
        : pool(4 * kMostStages + 5, stride),
          start(pool.take(kMostStages)),
          correction(pool.take(kMostStages)),
          last_correction(pool.take(kMostStages)),
          last_result(pool.take(kMostStages)),
          move(pool.take()),
          residual(pool.take()),
          scratch(pool.take()),
          response(pool.take()),
          response_at_start(pool.take()) {}

    VectorPool pool;
    // Groups, like W.
    double* const start;  ///< of the latest pass
    double* const correction;
    double* const last_correction;
    double* const last_result;

    double* const move;  ///< of the last stage in the latest pass
    double* const residual;
    double* const scratch;

    double* response;  ///< |df| of the latest look beyond the last stage; zero if this attempt has had none
    double* response_at_start;  ///< the same of the last accepted step
};

inline void begin_iteration(const RadauStep& step, const Acceleration& acceleration) {
    std::fill_n(acceleration.response, step.v.stride, 0.0);
    std::copy_n(step.v.w, step.stages() * step.v.stride, acceleration.start);
}

/// Follows each pass, once that is judged, and may end the iteration sooner. If a correction above
/// `largest_last` kappas was the latest, it does not. A `failure` overrides the result.
Convergence accelerate(const Work& work, State& state, Auto& m, Convergence how, double largest_last,
                       Setback& failure);

}  // namespace stiffrk
