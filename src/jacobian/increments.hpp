// The rule for difference quotients, entry by entry. A single system and the lanes share it.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "base/storage.hpp"

namespace stiffrk {

/// A number in [0, 1) that bears no relation to that of any other j, so that moves in proportion to them do
/// not cancel.
inline double irregular(uint64_t j) {
    for (int round = 0; round < 2; ++round) {
        j = (j + 1) * 0x9E3779B97F4A7C15;  // 2^64 over the golden ratio
        j ^= j >> 32;
    }
    return static_cast<double>(j >> 11) * 0x1p-53;
}

struct Increments {
    double first;
    double second;  ///< for a doubtful column, and else 0
};

/// The increments of one variable.
///
/// An increment of rtol |y_j| costs Newton's iteration nothing, and the larger it is, the less rounding
/// disturbs the linear invariants of f. Near zero it is sqrt(eps) atol / rtol, since the user takes y_j for
/// small below atol / rtol, but at most atol. It points away from zero.
class IncrementRule {
  public:
    IncrementRule(double rtol, double atol)
        : share_(std::clamp(rtol, kRootEpsilon, kLargestShare)),
          least_(kRootEpsilon * atol / std::max(rtol, kRootEpsilon)) {}

    /// `largest` is the largest |y_i|. `algebraic_scale` is 0 for an ODE, else the least size to assume for
    /// the terms of an equation.
    Increments at(double y, double largest, double algebraic_scale) const {
        const double wide = kRootEpsilon * std::max(largest, algebraic_scale);
        const double wanted = std::max(share_ * std::abs(y), least_);
        const double size =
            std::max(wanted > 0 ? wanted : kEpsilon * (largest > 0 ? largest : 1), kLeastIncrement);
        const bool too_large = size > kDoubtfulShare * std::abs(y);
        const bool too_small = algebraic_scale > 0 && size < kDoubtfulShare * wide;
        const double second = too_large || too_small ? std::max(2 * size, wide) : 0;
        const double sign = y < 0 ? -1 : 1;
        return {(y + sign * size) - y, (y + sign * second) - y};
    }

  private:
    static constexpr double kLargestShare = 1e-4;
    /// Keeps the reciprocal of an increment finite.
    static constexpr double kLeastIncrement = 1e-290;
    /// A column is doubtful if its increment is above this share of y_j, or below this share of the increment
    /// that the largest term of an algebraic equation calls for.
    static constexpr double kDoubtfulShare = 1e-3;

    double share_;
    double least_;
};

/// No one increment suits a tiny y_j that is squared in one equation and added to 1 in another. Of the
/// quotients q1 and q2 for increments d1 < d2, an entry takes q2 if q1 drowned in rounding, and otherwise
///     q1 - (q2 - q1) d1 / (d2 - d1),
/// which is exact where f is quadratic.
struct Refinement {
    double per_second;
    double share;
    double per_first;

    static Refinement of(Increments d) {
        return {1 / d.second, d.first / (d.second - d.first), 4 / std::abs(d.first)};
    }

    /// `change` is that of f_i for d2. `terms` is |f_i| + sum_j |J_ij y_j|, since the terms of f_i are about
    /// as large as those of its linear part.
    double quotient(double q1, double change, double terms, bool algebraic) const {
        const double q2 = change * per_second;
        const bool drowned = (algebraic && q1 == 0) || std::abs(q2 - q1) <= kEpsilon * terms * per_first;
        return drowned ? q2 : q1 - (q2 - q1) * share;
    }
};

}  // namespace stiffrk
