// Where the polynomial of a step turns. See kLeastTurn.
#pragma once

#include "methods/radau/auto/auto.hpp"

namespace stiffrk {

/// Shares of the step, and then zeros.
using Turns = std::array<double, kMostStages + 1>;

/// The product of the slopes on either side of a turn of component j, in tolerances, or at most 0. One that
/// turns twice ends as it began, but between two stages it goes back by more than its tolerance.
inline double sharpness_of_turn(const Work& work, const Auto& m, Index j) {
    const double first = m.end_slope[j] * work.weights[j];
    const double at_ends = -first * (m.next_slope[j] * work.weights[j]);
    if (at_ends > 0) return at_ends;
    const double backward = std::copysign(work.weights[j], -first * m.step.per_h);
    const double* const stages = m.step.v.g + j;
    double back = 0;
    for (int k = 1; k < m.step.stages(); ++k)
        back = std::max(back, backward * (stages[k * work.stride] - stages[(k - 1) * work.stride]));
    return back > 1 ? std::abs(first * back * m.step.per_h) : 0;
}

/// Those of the component that turns most sharply, unless a stage has all but reached them.
[[gnu::noinline]] inline Turns find_turns(const Work& work, const Auto& m) {
    Index i = 0;
    double sharpest = 0;
    for (Index j = 0; j < work.n; ++j)
        if (const double sharpness = sharpness_of_turn(work, m, j); sharpness > sharpest)
            sharpest = sharpness, i = j;
    const RadauMethod& method = *m.step.method;
    Turns turns{};
    size_t count = 0;
    double x = 0;
    double before = m.end_slope[i];
    for (int k = 0; sharpest > 0 && k < method.stages; ++k) {
        const RadauMethod::Row row = stage_slope_row(method, k);
        double slope = 0;
        for (int j = 0; j < method.stages; ++j)
            slope += m.step.per_h * row[j] * m.step.v.w[j * work.stride + i];
        if (slope * before < 0) {
            // With a slope that is linear between the nodes, this is how far the turn lies beyond the nearer
            // one.
            const double per_slope = (method.c[k] - x) / (before - slope);
            const double beyond =
                0.5 * std::min(slope * slope, before * before) * std::abs(per_slope / m.step.per_h);
            if (beyond * work.weights[i] > kLeastTurn) turns[count++] = x + before * per_slope;
        }
        before = slope;
        x = method.c[k];
    }
    return turns;
}

}  // namespace stiffrk
