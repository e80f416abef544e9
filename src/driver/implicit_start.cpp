// Consistent values for an implicit system. Its algebraic equations are those of M, which moves with y and
// y'. So y' and y are corrected by turns, each time with a new M.
#include "driver/consistency.hpp"

namespace stiffrk {

stiffrk_status make_implicit_consistent(const Config& config, UserSystem& system, Report& report,
                                        std::optional<Consistency::Goal> goal, double tau, double span,
                                        double* y) {
    constexpr int kMostRounds = 100;
    // Differences in y' are scaled as for a step of this share of the run.
    constexpr double kStepShare = 1e-3;
    Implicit& implicit = *system.implicit;
    implicit.slopes = implicit.at_state;
    std::vector<double> trial(y, y + config.n);
    for (int round = 0; round < kMostRounds; ++round) {
        if (const int code =
                system.freeze({tau, trial.data(), nullptr, nullptr, kStepShare * std::min(span, 1e6)}))
            return report.fail(code < 0 ? STIFFRK_STOPPED : STIFFRK_NOT_FINITE, "at t = %.16g, %s",
                               system.clock.time(tau),
                               code < 0 ? "a callback asked to stop"
                                        : "the mass matrix or dF/dy' was refused, or is not finite");
        if (config.higher_index()) return STIFFRK_OK;
        Consistency consistency(config, system, report);
        bool is_good = false;
        if (const stiffrk_status status =
                consistency.improve_slope(tau, trial.data(), implicit.at_state, is_good))
            return status;
        if (!is_good && implicit.is_nonlinear) continue;
        const std::vector<double> before = trial;
        if (goal && !system.equations.rows.empty())
            if (const stiffrk_status status = consistency.enforce(*goal, tau, trial.data())) return status;
        const Tolerances tolerances = config.tolerances();
        bool has_settled = true;
        for (Index i = 0; i < config.n; ++i)
            has_settled = has_settled && std::abs(trial[i] - before[i]) <= tolerances.at(i, trial[i]);
        if (!has_settled) continue;
        std::ranges::copy(trial, y);
        return STIFFRK_OK;
    }
    return report.fail(STIFFRK_INCONSISTENT,
                       "at t = %.16g, Newton's iteration found no consistent y and y' from this guess",
                       system.clock.time(tau));
}

}  // namespace stiffrk
