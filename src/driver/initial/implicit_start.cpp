// Consistent values for an implicit system. Its algebraic equations are those of M, which moves with y and
// y'. So y' and y are corrected by turns, each time with a new M.
#include <utility>

#include "driver/initial/consistency.hpp"

namespace stiffrk {
namespace {

stiffrk_status explain_freezing(UserSystem& system, Report& report, int code, double tau,
                                std::vector<double> y) {
    const double t = system.clock.time(tau);
    std::vector<double> f(y.size());
    const int f_code = code < 0 ? code : system.extra_rhs(tau, y.data(), system.accepted_slope, f.data());
    if (f_code < 0) return report.fail(STIFFRK_STOPPED, "at t = %.16g, a callback asked to stop", t);
    if (f_code == 0 && system.implicit->is_nonlinear && !all_finite(f.data(), std::ssize(f)))
        return report_not_finite(report, t, f.data(), std::ssize(f));
    return report.fail(STIFFRK_NOT_FINITE,
                       "at t = %.16g, the mass matrix or dF/dy' was refused, or is not finite", t);
}

}  // namespace

stiffrk_status make_implicit_consistent(const Config& config, UserSystem& system, Report& report,
                                        std::optional<Consistency::Goal> goal, double tau, double span,
                                        double* y) {
    constexpr int kMostRounds = 100;
    // Differences in y' are scaled as for a step of this share of the run.
    constexpr double kStepShare = 1e-3;
    std::vector<double> trial(y, y + config.n);
    size_t algebraic = 0;
    bool has_started_over = false;
    Index moving = 0;
    for (int round = 0; round < kMostRounds; ++round) {
        if (const int code = system.freeze({tau, trial.data(), system.accepted_slope, nullptr, nullptr,
                                            kStepShare * std::min(span, 1e6)}))
            return explain_freezing(system, report, code, tau, trial);
        if (config.higher_index()) return STIFFRK_OK;
        // A huge residual has hidden a derivative, so a variable was moved that must stay. Now M is known.
        if (system.equations.rows.size() < std::exchange(algebraic, system.equations.rows.size()) &&
            !std::ranges::equal(trial, std::span(y, config.n)) && !std::exchange(has_started_over, true)) {
            trial.assign(y, y + config.n);
            continue;
        }
        Consistency consistency(config, system, report);
        bool is_good = false;
        if (const stiffrk_status status =
                consistency.improve_slope(tau, span, trial.data(), system.accepted_slope, is_good))
            return status;
        if (!is_good && system.implicit->is_nonlinear) continue;
        const std::vector<double> before = trial;
        if (goal && !system.equations.rows.empty())
            if (const stiffrk_status status = consistency.enforce(*goal, tau, trial.data())) return status;
        const Tolerances tolerances = config.tolerances();
        for (moving = config.n - 1; moving >= 0; --moving)
            if (!(std::abs(trial[moving] - before[moving]) <= tolerances.at(moving, trial[moving]))) break;
        if (moving >= 0) continue;
        std::ranges::copy(trial, y);
        return STIFFRK_OK;
    }
    if (system.unsolved) return report_unsolved(report, system.clock.time(tau), *system.unsolved);
    return report.fail(
        STIFFRK_INCONSISTENT,
        "at t = %.16g, Newton's iteration found no consistent y and y' from this guess: y[%td] "
        "(counting from 0) moves again whenever y' is solved for",
        system.clock.time(tau), moving);
}

}  // namespace stiffrk
