// The sensitivities S = dy/dp of a run, and the right side of their equations M S' = J S + df/dp.
//
// Column k belongs to parameter k, and those beyond to none. Each is kept times the size of its parameter,
// which gives it the units and the tolerances of y.
#pragma once

#include "step/dense_output.hpp"

namespace stiffrk {

class Variation {
  public:
    /// Points 0 to kProbe are prepared apart from each other: the stages, and one more.
    static constexpr int kProbe = 7;

    /// Makes (tau, y, slope) point k. The slope is needed only by an implicit system. Both functions return
    /// the code of a callback.
    virtual int prepare(int k, double tau, const double* y, const double* slope) = 0;
    /// Sets `out` to the derivative of f at point k along a column, whose value and slope are given.
    virtual int apply(int k, Index column, const double* value, const double* slope, double* out) = 0;
    /// Comes first in each attempt. `sizes` holds the largest |y_i| within the step.
    virtual void begin_step(const double* sizes) = 0;
    /// What differences along a column may get wrong in an algebraic variable by rounding; 0 if none are
    /// taken.
    virtual double noise(const double* value) const = 0;

    Index columns = 0;
    bool is_controlled = true;
    double* values = nullptr;  ///< a work vector for each column, at the accepted point
    /// How much later than the nominal one each column's latest event came. The next step takes y' times that
    /// from its values.
    double* delays = nullptr;
    DenseOutput
        dense{};  ///< of the last accepted step, bar t_old and h. That of each column follows the one before
    Index column_stride = 0;  ///< at this distance

  protected:
    ~Variation() = default;
};

}  // namespace stiffrk
