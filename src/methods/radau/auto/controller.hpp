// The step that the error allows: Gustafsson's predictive controller of step/controller.hpp, in logarithms.
//     log2(h_new / h) = log2(safety) - r - w max(0, r - r_old + log2(h_old / h)),   r = log2(err) / (s + 1).
#pragma once

#include "base/rough_log.hpp"
#include "methods/radau/auto/constants.hpp"

namespace stiffrk {

struct Controller {
    /// Of an error that is remembered, and of the ratio after a first step, which is only a guess.
    static constexpr double kLeastLog = -10;

    double per_order = 0;  ///< 1 / (s + 1)
    double log_error = 0;
    double log_growth = 0;
    double h_accepted = 0;  ///< 0 until there is a memory
    double log_root_accepted = 0;

    /// What to multiply h by after a rejection. The error is known for this very point, so the aim is bolder.
    double retreat(const State& state) const {
        const double least = state.first() ? kLeastLog : kLeastLogGrowth;
        return rough_exp2(std::max(0.5 * kLogSafety - log_error * per_order, least));
    }

    /// With a noisy estimate, a low aim or a trend would make h sink without end.
    void propose_growth(double h, double most_log_growth, bool is_noisy) {
        const double log_root = log_error * per_order;
        const double trend =
            h_accepted != 0 && !is_noisy ? log_root + rough_log2(h_accepted / h) - log_root_accepted : 0;
        h_accepted = h;
        log_root_accepted = std::max(log_error, kLeastLog) * per_order;
        log_growth =
            std::clamp((is_noisy ? 0.5 : 1) * kLogSafety - log_root - kTrendWeight * std::max(trend, 0.0),
                       kLeastLogGrowth, most_log_growth);
    }
};

}  // namespace stiffrk
