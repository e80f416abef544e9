// The sensitivities S = dy/dp of a run, and the right side of their equations M S' = J S + df/dp.
//
// Each column is kept times about the size of its parameter, which gives it the units of y.
#pragma once

#include "problem/dense_output.hpp"

namespace stiffrk {

/// The functions that return an int return the code of a callback.
class Variation {
  public:
    /// Of an attempt: the stages, and one more.
    static constexpr int kMostPoints = 8;

    /// Makes (tau, y, slope) point k. The slope is needed only by an implicit system.
    virtual void place(int k, double tau, const double* y, const double* slope) = 0;
    /// Prepares the first `count` points. `sizes` holds the largest |y_i| within the step.
    virtual int linearise(int count, const double* sizes) = 0;
    /// Sets `out` to the derivative of f at point k along a column, whose value and slope are given.
    /// `is_correction` says that the last call for this point was for the same column.
    virtual int apply(int k, Index column, const double* value, const double* slope, bool is_correction,
                      double* out) = 0;
    /// Prepares point `kMostPoints`: point 0, but for a few rounding errors in y, and with other increments.
    /// Whatever `apply` then gives otherwise at the two is noise, of the differences or of f's own
    /// derivatives.
    virtual int linearise_twin() = 0;
    /// That noise has exceeded the tolerances, so wider differences are worth their risks.
    virtual void widen() = 0;
    /// A column has grown as large as y, so its parameter is no value near zero but has a size of its own.
    virtual void confine(Index column) = 0;

    /// The straight way across an attempt, and the sensitivities at its start.
    struct Chord {
        double tau;
        double h;
        const double* y;
        const double* slope;
        const double* values;
        double span;  ///< of the run
        int stages;   ///< that have been placed
    };
    /// Says whether f changes between the stages, at a place that moves with a column, and a shorter step
    /// would see how.
    virtual int look_for_front(const Chord& chord, bool& is_unresolved) = 0;

    struct Range {
        double least;
        double most;
    };

    Index columns = 0;
    bool is_controlled = true;
    bool is_new = true;        ///< no step of this run has been attempted
    Index noisy_column = -1;   ///< one that was held to far less than its tolerances, for its noise
    double* values = nullptr;  ///< a work vector for each column, at the accepted point
    /// For each column, what multiple of atol it is held to, as far as the scale of its parameter is known.
    const Range* atol_shares = nullptr;
    /// How much later than the nominal one each column's latest event came. The next step takes y' times that
    /// from its values.
    double* delays = nullptr;
    double* slope_after = nullptr;  ///< that y', once the step has found it
    double step_at_jump = 0;        ///< if f jumped by itself at that event: the step that found it
    double unbroken = 0;  ///< the time since the start, or since the last stop, contact or cutting event
    bool has_delays() const {
        return std::any_of(delays, delays + columns, [](double d) { return d != 0; });
    }

    // Of the last accepted step.
    DenseOutput dense{};      ///< bar t_old and h. That of each column follows the one before
    Index column_stride = 0;  ///< at this distance
    double shift = 0;         ///< the real one of its factors

  protected:
    ~Variation() = default;
};

}  // namespace stiffrk
