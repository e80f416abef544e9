// Whether a run's results are far from the solution.
#pragma once

#include "reference.hpp"

namespace stiffrk::campaign {

/// Distances are in units of what is allowed, so a run is far from the solution if one exceeds 1.
///
/// A component may be off by 100 atol and by 100 rtol of its largest size, with that share kept between 0.1%
/// and 10%. A switch may also come early or late, by 100 rtol of the interval and at most 1% of it.
class Judge {
  public:
    /// Refers to the member and its reference.
    Judge(const Family& family, const Member& member, const Path& reference, double rtol);

    /// How far y lies outside the model's own bounds. That owes nothing to the reference either.
    double beyond_bounds(const double* y) const;
    /// How far it lies from the reference near t, or outside the bounds.
    double distance(double t, const double* y) const;

    /// How early or late a switch may come.
    double delay() const { return delay_; }

  private:
    double outside(int i, double value, double low, double high) const;

    const Member& member_;
    const Path& reference_;
    double delay_;
    Vector allowed_;
};

}  // namespace stiffrk::campaign
