// Where the polynomial of a step turns between its stages. In a run that has a switch (see kCollapse), a
// variable may just reach it there.
#pragma once

#include "jacobian/increments.hpp"
#include "methods/radau/auto/auto.hpp"

namespace stiffrk {

/// Shares of the step.
struct Extrema {
    std::array<double, kMostStages + 1> places;
    size_t count = 0;

    /// In place of the last, if there is no room.
    void add(double place) { places[(count = std::min(count + 1, places.size())) - 1] = place; }
};

/// Whether component j turns. One that turns twice ends as it began, but between two stages it goes back by
/// more than its tolerance.
inline bool turns(const Work& work, const Auto& m, Index j) {
    if (m.end_slope[j] * m.next_slope[j] < 0) return true;
    const double backward = std::copysign(work.weights[j], -m.end_slope[j] * m.step.per_h);
    const double* const stages = m.step.v.g + j;
    for (int k = 1; k < m.step.stages(); ++k)
        if (backward * (stages[k * work.stride] - stages[(k - 1) * work.stride]) > 1) return true;
    return false;
}

/// Adds the extrema of component i that no stage, and none of the others, has all but reached.
inline void add_extrema(const Work& work, const Auto& m, Index i, Extrema& extrema) {
    constexpr double kLeastTurn = 0.1;  // beyond the nearest stage, in tolerances
    const RadauMethod& method = *m.step.method;
    double x = 0;
    double before = m.end_slope[i];
    for (int k = 0; k < method.stages && extrema.count < extrema.places.size(); ++k) {
        const RadauMethod::Row row = stage_slope_row(method, k);
        double slope = 0;
        for (int j = 0; j < method.stages; ++j)
            slope += m.step.per_h * row[j] * m.step.v.w[j * work.stride + i];
        if (slope * before < 0) {
            // The slope is taken to be linear between the nodes.
            const double bend = (before - slope) / (method.c[k] - x);
            const double place = x + before / bend;
            double nearest = std::min(place - x, method.c[k] - place);
            for (size_t e = 0; e < extrema.count; ++e)
                nearest = std::min(nearest, std::abs(place - extrema.places[e]));
            if (0.5 * nearest * nearest * std::abs(bend / m.step.per_h) * work.weights[i] > kLeastTurn)
                extrema.add(place);
        }
        before = slope;
        x = method.c[k];
    }
}

/// Those of all components, as far as there is room. Each step begins with another component.
[[gnu::noinline]] inline Extrema find_extrema(const Work& work, const State& state, const Auto& m) {
    Extrema extrema{};
    const auto first = static_cast<Index>(irregular(state.taken) * static_cast<double>(work.n));
    for (Index k = 0; k < work.n && extrema.count < extrema.places.size(); ++k)
        if (const Index i = k + first < work.n ? k + first : k + first - work.n; turns(work, m, i))
            add_extrema(work, m, i, extrema);
    return extrema;
}

}  // namespace stiffrk
