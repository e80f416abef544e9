// What the latest samples of an event function say about the next.
#pragma once

#include <algorithm>
#include <cmath>

namespace stiffrk {

/// The first and second divided differences of g. They are NaN until there are enough samples.
class Trend {
  public:
    /// Takes in that g has gone from a to b in the time `gap`.
    void extend(double a, double b, double gap) {
        const double slope = (b - a) / gap;
        earlier_curvature_ = curvature_;
        curvature_ = std::abs(slope - slope_) / (gap + gap_);
        slope_ = slope;
        gap_ = gap;
    }

    /// Whether g cannot have come near zero in the latest gap, at whose ends it is `distance` or more from
    /// it. A g that has not moved at all, such as a switch, says nothing of what lies between.
    bool stays_clear(double distance) const {
        return slope_ != 0 &&
               distance > (std::abs(slope_) + kMargin * (curvature_ + earlier_curvature_) * gap_) * gap_;
    }

  private:
    /// A parabola sags by curvature gap^2 / 4, so this allows for 32 times as much.
    static constexpr double kMargin = 4;

    double slope_ = NAN;
    double curvature_ = NAN;
    double earlier_curvature_ = NAN;
    double gap_ = NAN;
};

}  // namespace stiffrk
