#include "judge.hpp"

#include <algorithm>

namespace stiffrk::campaign {

Judge::Judge(const Family& family, const Member& member, const Path& reference, double rtol)
    : member_(member), reference_(reference), delay_(family.t_end * std::min(100 * rtol, 0.01)) {
    for (size_t i = 0; i < member.y0.size(); ++i) {
        double largest = 0;
        for (const Vector& y : reference.states) largest = std::max(largest, std::abs(y[i]));
        allowed_.push_back(100 * rtol * family.atol_over_rtol + std::clamp(100 * rtol, 1e-3, 0.1) * largest);
    }
}

double Judge::outside(int i, double value, double low, double high) const {
    return std::isnan(value) ? INFINITY : std::max({0.0, low - value, value - high}) / allowed_[i];
}

double Judge::beyond_bounds(const double* y) const {
    double worst = 0;
    for (int i = 0; i < std::ssize(allowed_); ++i)
        worst = std::max(worst, outside(i, y[i], member_.low[i], member_.high[i]));
    return worst;
}

double Judge::distance(double t, const double* y) const {
    const Vector& times = reference_.times;
    const double early = std::max(0.0, t - delay_), late = std::min(times.back(), t + delay_);
    const auto first = std::ranges::lower_bound(times, early) - times.begin();
    const auto end = std::ranges::upper_bound(times, late) - times.begin();
    double worst = beyond_bounds(y);
    for (int i = 0; i < std::ssize(allowed_); ++i) {
        auto [low, high] = std::minmax({reference_.at(early, i), reference_.at(late, i)});
        for (auto k = first; k < end; ++k) {
            low = std::min(low, reference_.states[k][i]);
            high = std::max(high, reference_.states[k][i]);
        }
        worst = std::max(worst, outside(i, y[i], low, high));
    }
    return worst;
}

}  // namespace stiffrk::campaign
