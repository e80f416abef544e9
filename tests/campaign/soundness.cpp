#include "soundness.hpp"

#include "judge.hpp"

namespace stiffrk::campaign {
namespace {

/// At the times of the plain campaign's outputs, on which every reference lands.
double distance(const Family& family, const Judge& judge, const Path& path) {
    double worst = 0;
    Vector y(path.states[0].size());
    for (const double t : even_outputs(family)) {
        for (int i = 0; i < std::ssize(y); ++i) y[i] = path.at(t, i);
        worst = std::max(worst, judge.distance(t, y.data()));
    }
    for (const Vector& state : path.states) worst = std::max(worst, judge.beyond_bounds(state.data()));
    return worst;
}

}  // namespace

Soundness measure_soundness(const Family& family, const Member& member, const Path& reference, double rtol) {
    constexpr double kTightestRtol = 1e-8, kChange = 1e-4;
    Member changed = member;
    for (int k = 0; k < kParameters; ++k) changed.p[k] *= k % 2 == 0 ? 1 + kChange : 1 - kChange;
    return {distance(family, {family, member, reference, kTightestRtol},
                     solve_tightly(family, member, rtol / 10)),
            distance(family, {family, member, reference, kChange}, solve_tightly(family, changed, rtol))};
}

}  // namespace stiffrk::campaign
