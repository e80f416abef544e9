// Reads the time that a solver needs for a given accuracy from its runs at many tolerances.
//
// The error of one run is partly luck, and its time partly noise. So the digits and the logarithm of the time
// are each smoothed against the logarithm of the tolerance, and the reading is the least smoothed time at
// which the smoothed digits suffice.
#pragma once

#include <algorithm>

#include "testproblems/harness/measure.hpp"

namespace stiffrk::bench {

struct SweepPoint {
    double decades;  ///< -log10 of the tolerance
    Run run;
};

/// The value at x of a straight line through the points within 1.5 decades, the nearer ones weighing more.
/// NaN unless there are three, and one of them is close.
double smoothed(const std::vector<SweepPoint>& sweep, double x, const auto& value) {
    constexpr double kReach = 1.5;
    double w = 0, wx = 0, wxx = 0, wy = 0, wxy = 0, nearest = kReach;
    int count = 0;
    for (const SweepPoint& point : sweep) {
        const double dx = point.decades - x, weight = 1 - std::abs(dx) / kReach;
        if (weight <= 0) continue;
        const double y = value(point.run);
        w += weight, wx += weight * dx, wxx += weight * dx * dx, wy += weight * y, wxy += weight * dx * y;
        nearest = std::min(nearest, std::abs(dx)), ++count;
    }
    return count < 3 || nearest > 0.26 ? NAN : (wxx * wy - wx * wxy) / (w * wxx - wx * wx);
}

inline double smoothed_digits(const std::vector<SweepPoint>& sweep, double x) {
    return smoothed(sweep, x, [](const Run& run) { return run.digits; });
}
inline double smoothed_seconds(const std::vector<SweepPoint>& sweep, double x) {
    return std::exp(smoothed(sweep, x, [](const Run& run) { return std::log(run.seconds); }));
}

inline Run nearest_run(const std::vector<SweepPoint>& sweep, double decades) {
    return std::ranges::min(sweep, {}, [&](const SweepPoint& p) { return std::abs(p.decades - decades); })
        .run;
}

struct Reading {
    double seconds = INFINITY;  ///< infinite if no tolerance gives the digits
    double decades = NAN;
};

/// The sweep holds successful runs, from the loosest tolerance to the tightest. Nothing is extrapolated.
inline Reading read_sweep(const std::vector<SweepPoint>& sweep, double digits) {
    constexpr double kStep = 0.02;
    Reading best;
    for (int k = 0; !sweep.empty() && sweep.front().decades + k * kStep <= sweep.back().decades; ++k) {
        const double x = sweep.front().decades + k * kStep;
        if (!(smoothed_digits(sweep, x) >= digits)) continue;
        const double seconds = smoothed_seconds(sweep, x);
        if (seconds < best.seconds) best = {seconds, x};
    }
    return best;
}

}  // namespace stiffrk::bench
