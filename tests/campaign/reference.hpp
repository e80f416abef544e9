// Tight solutions that owe nothing to the library.
#pragma once

#include "family.hpp"

namespace stiffrk::campaign {

/// A solution at the ends of its steps.
struct Path {
    Vector times;
    std::vector<Vector> states;

    /// Along straight lines between the points.
    double at(double t, int i) const;
};

inline constexpr int kOutputs = 20;

/// The times at which the plain campaign is judged.
inline Vector even_outputs(const Family& family) {
    Vector times;
    for (int k = 1; k < kOutputs; ++k) times.push_back(family.t_end * k / kOutputs);
    times.push_back(family.t_end);
    return times;
}

/// Runs a little beyond the family's interval. Throws std::runtime_error.
///
/// The method is the L-stable SDIRK of order 4 with gamma = 1/4 (Hairer and Wanner, table IV.6.5). It takes
/// none of the shortcuts that are on trial: the exact J is renewed at every iterate, and the error is the
/// plain difference between one step and two halves.
Path solve_tightly(const Family& family, const Member& member, double rtol);

}  // namespace stiffrk::campaign
