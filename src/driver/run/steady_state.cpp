#include "driver/run/steady_state.hpp"

#include "driver/steady/equilibrium.hpp"
#include "driver/steady/modes.hpp"
#include "driver/steady/swings.hpp"

namespace stiffrk {
namespace {

/// Newton's iteration may move y by so many tolerances, or by this share of the root of rtol. What it
/// neglects of a conserved quantity that is not linear is then within the tolerances. For the sensitivities
/// only the first holds.
constexpr double kLeastReach = 10;
constexpr double kReachShare = 0.1;
/// It is tried after a window in which y has moved by less than so many reaches, and after every so many
/// windows.
constexpr double kStillReaches = 100;
constexpr int kLongestPause = 8;
/// Beyond these, y or the time is taken for unbounded: a size, and a multiple of Equilibrium::horizon.
constexpr double kUnbounded = 1e100;
constexpr double kMostHorizons = 1e3;
/// A long step would stay at an unstable equilibrium. So steps of this share of the mode's period, in
/// radians, are taken for as long as it needs to grow by a factor of e to that power.
constexpr double kShareOfMode = 0.5;
constexpr double kFoldings = 80;

class Search {
  public:
    Search(const Config& config, Run& run, Report& report)
        : config_(config),
          run_(run),
          report_(report),
          t0_(run.t()),
          reach_(config.sensitivities.columns > 0
                     ? kLeastReach
                     : std::max(kLeastReach,
                                kReachShare / std::sqrt(std::max(std::ranges::max(config.tolerances().rtols),
                                                                 kEpsilon)))),
          equilibrium_(config),
          swings_(config, run.y()),
          columns_(size_product(config.n, config.sensitivities.columns)) {}

    stiffrk_status find(double* y, double* sensitivities) {
        for (int window = 0;; ++window) {
            const std::optional<stiffrk_status> status = review(window);
            if (status == STIFFRK_OK) {
                std::copy_n(answer_, config_.n, y);
                config_.clip(y);
                if (sensitivities != nullptr) std::ranges::copy(columns_, sensitivities);
            }
            if (status) return *status;
            if (const stiffrk_status failure = pass_window()) return failure;
        }
    }

  private:
    double elapsed() const { return run_.t() - t0_; }

    stiffrk_status fail(int32_t cause, Index culprit, const char* what) {
        report_.fail(STIFFRK_NOT_STEADY,
                     "there is no steady state: at t = %.6g, y[%td] (counting from 0) is %.6g and %s",
                     run_.t(), culprit, run_.y()[culprit], what);
        return report_.blame(STIFFRK_NOT_STEADY, {cause, static_cast<int32_t>(culprit)});
    }

    stiffrk_status pass_window() {
        swings_.open_window();
        for (const double end = 2 * elapsed(); elapsed() <= end;) {
            if (const stiffrk_status status = run_.step(1)) return status;
            if (!run_.running())
                return report_.fail(
                    STIFFRK_NOT_STEADY,
                    "at t = %.16g, event %d (counting from 0) ended the run before a steady state", run_.t(),
                    run_.terminal_event());
            swings_.note_step(run_.last_step());
            const double* const y = run_.y();
            const double* const huge =
                std::find_if(y, y + config_.n, [](double x) { return std::abs(x) > kUnbounded; });
            if (huge != y + config_.n) return fail(STIFFRK_CAUSE_GROWTH, huge - y, "grows without bound");
            if (run_.t() > leaving_until_) {
                leaving_until_ = INFINITY;
                run_.limit_steps(config_.max_step);
            }
        }
        return STIFFRK_OK;
    }

    /// Nothing if the run has to go on.
    std::optional<stiffrk_status> review(int window) {
        if (!config_.stop_times.empty() && config_.stop_times.back() > run_.t()) return std::nullopt;
        if (const Index i = swings_.find_cycle(); i >= 0)
            return fail(STIFFRK_CAUSE_CYCLE, i, "keeps oscillating");
        const auto [move, mover] = swings_.widest();
        const bool is_still = move < kStillReaches * reach_;
        if (leaving_until_ < INFINITY || run_.awaits_break() || (!is_still && window % kLongestPause != 0))
            return std::nullopt;
        if (equilibrium_.find(run_.t(), elapsed(), run_.y(), reach_) && is_still &&
            (move < reach_ || elapsed() < equilibrium_.longest()))
            if (const std::optional<stiffrk_status> status = judge(); status || leaving_until_ < INFINITY)
                return status;
        if (elapsed() < std::min(kUnbounded, kMostHorizons * equilibrium_.horizon())) return std::nullopt;
        if (move > 1) return fail(STIFFRK_CAUSE_GROWTH, mover, "keeps drifting");
        // f is not zero in a component that rests on its bound.
        if (std::ranges::any_of(config_.nonnegative, [&](Index i) { return run_.y()[i] == 0; })) {
            answer_ = run_.y();
            if (!columns_.empty()) run_.sensitivities()->current(columns_.data());
            return STIFFRK_OK;
        }
        return report_.fail(STIFFRK_NOT_STEADY,
                            "at t = %.6g, y stands still, but Newton's iteration does not converge for %s",
                            run_.t(), columns_.empty() ? "it" : "it or for its sensitivities");
    }

    /// Follows a success of Newton's iteration.
    std::optional<stiffrk_status> judge() {
        Work& work = equilibrium_.work();
        const Modes modes = find_modes(work, 1 / equilibrium_.longest(), equilibrium_.rate());
        if (modes.growing) return leave(*modes.growing);
        if (modes.undamped && elapsed() > 0)
            return fail(STIFFRK_CAUSE_CYCLE, modes.undamped->component, "oscillates without damping");
        if (!columns_.empty()) {
            run_.sensitivities()->current(columns_.data());
            if (!equilibrium_.settle(columns_.data())) return std::nullopt;
        }
        answer_ = work.y;
        return STIFFRK_OK;
    }

    std::optional<stiffrk_status> leave(const Mode& mode) {
        bool is_same = !unstable_.empty();
        for (Index i = 0; i < config_.n && is_same; ++i)
            is_same =
                std::abs(run_.y()[i] - unstable_[i]) <= 2 * reach_ * config_.tolerances().at(i, unstable_[i]);
        if (is_same) return fail(STIFFRK_CAUSE_UNSTABLE, mode.component, "stays at an unstable equilibrium");
        unstable_.assign(run_.y(), run_.y() + config_.n);
        leaving_until_ = run_.t() + kFoldings / mode.eigenvalue.real();
        run_.limit_steps(std::min(config_.max_step, kShareOfMode / std::abs(mode.eigenvalue)));
        return std::nullopt;
    }

    const Config& config_;
    Run& run_;
    Report& report_;
    const double t0_;
    const double reach_;  ///< in tolerances
    Equilibrium equilibrium_;
    Swings swings_;
    std::vector<double> columns_;
    std::vector<double> unstable_;  ///< the last such equilibrium
    double leaving_until_ = INFINITY;
    const double* answer_ = nullptr;
};

}  // namespace

void check_steady(const Config& config) {
    const char* const lack = config.is_implicit()                 ? "M y' = f with a constant M"
                             : config.higher_index()              ? "an index of at most 1"
                             : config.is_matrix_free()            ? "a stored Jacobian"
                             : config.equal_steps > 0             ? "steps that are chosen by their error"
                             : config.sensitivities.has_adjoint() ? "forward sensitivities, and no adjoint"
                                                                  : nullptr;
    if (lack != nullptr) refuse(STIFFRK_UNSUPPORTED, "a steady state needs %s", lack);
}

stiffrk_status find_steady_state(const Config& config, Run& run, Report& report, double* y,
                                 double* sensitivities) {
    return Search(config, run, report).find(y, sensitivities);
}

}  // namespace stiffrk
