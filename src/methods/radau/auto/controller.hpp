// The step that the error allows: Gustafsson's predictive controller of step/controller.hpp, in logarithms.
//     log2(h_new / h) = log2(safety) - r - w (r - r_old + log2(h_old / h)),   r = log2(err) / (s + 1).
#pragma once

#include "base/rough_log.hpp"
#include "methods/radau/auto/constants.hpp"

namespace stiffrk {

struct Controller {
    double per_order = 0;  ///< 1 / (s + 1)
    double per_jump = 0;   ///< the error, over h times the jump in u' between two steps
    double log_error = 0;
    double log_growth = 0;
    double h_accepted = 0;  ///< 0 until there is a memory
    double log_root_accepted = 0;
    double roughness = 0;  ///< see kLeastRoughness

    /// What an accepted step says beside its error.
    struct Signs {
        double per_h;
        int stages;
        double most_log_growth;
        bool was_rejected;
        bool is_noisy;   ///< a low aim or a trend would make h sink without end
        bool is_forced;  ///< a rising trend is not to be trusted
    };

    /// What to multiply h by after a rejection.
    double retreat(const State& state) const {
        const double least = state.first() ? kLeastFirstLogGrowth : kLeastLogGrowth;
        const double ratio = rough_exp2(std::max(kLogBoldSafety - log_error * per_order, least));
        return state.rejected ? std::min(ratio, kRatioOnSecondRejection) : ratio;
    }

    void propose_growth(double h, const Signs& signs) {
        roughness += kRoughnessWeight * ((signs.was_rejected ? 1 : 0) - roughness);
        const bool rough = roughness > kLeastRoughness;
        const double log_root = log_error * per_order;
        double log_quotient = log_root;
        if (h_accepted != 0 && !signs.is_noisy && !rough) {
            const double trend = log_root + (rough_log2(h_accepted * signs.per_h) - log_root_accepted);
            log_quotient += (trend > 0 ? kTrendWeight : signs.is_forced ? 0 : kRisingTrendWeight) * trend;
        }
        h_accepted = h;
        log_root_accepted = std::max(log_error, kLeastRememberedLog) * per_order;
        log_growth = std::clamp((signs.is_noisy ? kLogBoldSafety : log_safety(signs.stages)) - log_quotient,
                                kLeastLogGrowth, signs.most_log_growth);
        if (rough && log_growth > 0) log_growth *= kRoughGrowthShare;
    }
};

}  // namespace stiffrk
