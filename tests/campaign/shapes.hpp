// Limiters and signals that several families use, for any number type.
#pragma once

#include <numbers>

#include "family.hpp"

namespace stiffrk::campaign {

using std::numbers::pi;

template <class T>
T magnitude(const T& x) {
    return x > 0 ? x : -x;
}

/// x, kept between -limit and limit.
template <class T>
T clip(const T& x, const auto& limit) {
    return x - limit > 0 ? T(limit) : x + limit > 0 ? x : T(-limit);
}

/// Rises from 0 to 1 and falls back as sin^2, and is 0 elsewhere. Its integral is half its length.
template <class P>
P pulse(double t, const P& start, const auto& length) {
    const P share = (t - start) / length;
    if (!(share > 0) || share > 1) return 0;
    const P sine = sin(pi * share);
    return sine * sine;
}

/// Turns from 0 to 1 while x passes through 0.
template <class T>
T smooth_step(const T& x) {
    return 0.5 + 0.5 * tanh(x);
}

}  // namespace stiffrk::campaign
