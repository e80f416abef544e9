// The derivatives of one of the user's functions of (t, y, y', p), by differences: of f, of the event
// functions, or of the handler.
//
// The part by y and the part by a parameter are taken apart. Each then has the increment that suits it, and
// the noise of the first is in proportion to its direction, however small that is.
#pragma once

#include <functional>

#include "driver/derivatives/columns.hpp"

namespace stiffrk {

/// Where a function is taken, or a direction from there. In a direction, null stands for zeros.
struct Operands {
    double t = 0;
    const double* y = nullptr;
    const double* slope = nullptr;  ///< only an implicit system has one
};

class Linearisation {
  public:
    /// Sets the outputs, and returns the code of a callback. It may change y.
    using Function = std::function<int(double t, double* y, const double* slope, double* out)>;

    /// Refers to the columns. Throws std::bad_alloc.
    Linearisation(const ColumnTable& columns, Index n, Index outputs, Function function);

    /// Forgets an earlier run, once the columns have read their parameters.
    void start();
    /// As Extrapolation::stretch.
    void set_stretch(double stretch) { extrapolation_.stretch = stretch; }
    /// Lets all increments grow by a factor.
    void widen(double factor);
    /// Keeps those of a parameter that may have been near zero within a share of its least scale.
    void confine(Index column);

    // These return the code of a callback.
    /// Sets `value` to the function at `at` + x `direction`. Returns 1 if that is not finite.
    int evaluate(const Operands& at, double* value, const Operands& direction = {}, double x = 0);
    /// Raises the noise to what it is at a point. Each seed looks in another direction.
    int measure_noise(const Operands& at, const double* value, uint64_t seed = 0);
    /// Finds the derivative along a direction, of which x = 1 should move nothing by more than its size.
    int along(const Operands& at, const double* value, const Operands& direction, double length,
              Increment& increment);
    /// Follows that, for a length of 1, where the moves were exact. See Extrapolation::sharpen.
    int sharpen(const Operands& at, const double* value, const Operands& direction);
    /// Adds the derivative along a column's direction to `sum`. Times count as large beside `time_scale`.
    int add_by_state(const Operands& at, const double* value, Index c, const Operands& direction,
                     double time_scale, double* sum);
    /// The same for a direction whose norm is given.
    int add_along(const Operands& at, const double* value, Index c, const Operands& direction, double norm,
                  double* sum);
    /// The same for the column's parameter, if it has one.
    int add_by_parameter(const Operands& at, const double* value, Index c, double* sum);

    void forget_noise() { std::fill_n(noise_.data(), outputs_, 0.0); }
    double* noise() const { return noise_.data(); }
    /// Of the latest `along`, for `length` times its direction.
    const Extrapolation& found() const { return extrapolation_; }

  private:
    int call(const Operands& at, const Operands& direction, double x, double* value);
    void add_found(double factor, double* sum) const;

    const ColumnTable& columns_;
    const Index n_;
    const Index outputs_;
    const Function function_;
    Extrapolation extrapolation_;
    std::vector<Increment> by_state_;  ///< for each column
    std::vector<Increment> by_parameter_;
    Buffer noise_;
    VectorPool pool_;
    double* const y_;
    double* const slope_;
};

}  // namespace stiffrk
