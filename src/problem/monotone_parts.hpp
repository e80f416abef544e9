// Splits one component of a step's polynomial where it turns.
#pragma once

#include <array>
#include <span>

#include "problem/dense_output.hpp"

namespace stiffrk {

/// Places are shares x of the step, from 0 to 1.
class MonotoneParts {
  public:
    static constexpr int kMostDegree = 32;

    MonotoneParts(const DenseOutput& dense, Index component);

    double value(double x) const;
    /// The polynomial is monotone from one of these places to the next. The first is 0, and the last is 1.
    std::span<const double> ends() const { return {ends_.data(), static_cast<size_t>(count_)}; }
    /// The first place beyond the level, between two of those that lie on either side of it.
    double crossing(double level, double from, double to) const;

  private:
    using Powers = std::array<double, kMostDegree + 1>;

    int degree_;
    Powers powers_{};  ///< the coefficients, in x - 1/2
    Powers ends_{};
    int count_ = 0;
};

/// A lower bound of a component within the step, which costs no more than one value.
double lower_bound_in_step(const DenseOutput& dense, Index component);

}  // namespace stiffrk
