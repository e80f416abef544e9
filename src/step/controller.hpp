// Step size selection [HW, IV.8, (8.21) to (8.25)]. All formulas give the quotient Q = h / h_new.
// They are templates so that a vector of systems can use them too; min and max are found by argument lookup.
#pragma once

#include <algorithm>
#include <cmath>

namespace stiffrk {

/// The floor of the squared error estimate, (1e-10)^2.
inline constexpr double kLeastErrorSquare = 1e-20;
/// The predictive controller remembers no error below 0.01.
inline constexpr double kLeastRememberedSquare = 1e-4;
/// In `auto` and the lanes, a last step may be this much longer than planned, which saves a stub.
inline constexpr double kLastStretch = 1.05;

/// err^(1 / order), from err^2. Square roots take a fraction of the time of pow.
inline double error_root(double error_square, int order) {
    switch (order) {
        case 2:
            return std::sqrt(std::sqrt(error_square));
        case 4:
            return std::sqrt(std::sqrt(std::sqrt(error_square)));
        case 8:
            return std::sqrt(std::sqrt(std::sqrt(std::sqrt(error_square))));
        default:
            return std::pow(error_square, 0.5 / order);
    }
}

/// 1 / fac: the more Newton passes a step took out of `limit`, the more cautious the next one.
template <class Real>
[[gnu::always_inline]] inline Real caution(Real passes, double limit, double safety) {
    return (2.0 * limit + passes) * (1.0 / (safety * (2.0 * limit + 1.0)));
}

/// Keeps Q within [least, most].
template <class Real>
[[gnu::always_inline]] inline Real limited(Real quotient, Real least, Real most) {
    using std::max;
    using std::min;
    return max(least, min(most, quotient));
}

/// Gustafsson's Q = (h_acc / h) (err^2 / err_acc)^(1 / order) / safety, from the roots of the two errors.
template <class Real>
[[gnu::always_inline]] inline Real predictive_quotient(Real root, Real h, Real root_accepted, Real h_accepted,
                                                       double safety) {
    return (root * root) * (h_accepted / (h * root_accepted * safety));
}

}  // namespace stiffrk
