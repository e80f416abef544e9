// What a run tells the user about attempts and failures.
#include "driver/initial/structure_probe.hpp"
#include "driver/run/run.hpp"
#include "jacobian/checker.hpp"

namespace stiffrk {

void Run::observe_attempt(const AttemptReport& attempt, void* context) {
    Run& run = *static_cast<Run*>(context);
    if (run.stop_requested_) return;
    run.stop_requested_ = run.config_.host->call(run.config_.attempt_observer, run.t(), attempt.h,
                                                 attempt.order, attempt.newton_iterations,
                                                 meaning_of(attempt.setback).verdict, run.config_.user) < 0;
}

Setback Run::restore(double tau, double* y, void* context) {
    Run& run = *static_cast<Run*>(context);
    const stiffrk_status status = run.make_consistent(Consistency::Goal::recover, tau, y);
    run.system_.unsolved.reset();
    run.report_.clear();
    for (const Index i : run.contacts_ ? run.contacts_->bounds.components() : std::span<const Index>())
        if (!run.contacts_->bounds.rests(i)) y[i] = std::max(y[i], 0.0);
    return status == STIFFRK_STOPPED ? Setback::stopped : Setback::none;
}

double Run::reported_step() const {
    return stepper_started_ || piece_.dense.degree > 0 ? stepper_->state.h : 0.0;
}

stiffrk_status Run::fail_at(stiffrk_status status, const char* cause) const {
    return report_at(report_, status, t(), reported_step(), cause);
}

stiffrk_status Run::review_progress() {
    const State& state = stepper_->state;
    const std::optional<Failure> failure =
        progress_.review({state.counters, std::abs(t() - t0_), std::abs(t_end_ - t()),
                          std::abs(state.dense.h), t() - system_.clock.origin, y(), config_.tolerances(),
                          method_.has(kVigilance), settings_.max_steps, state.setback},
                         jump_finder_);
    return failure ? explain(*failure) : STIFFRK_OK;
}

/// Looks for a row of the user's J that is far too large, where Newton's iteration keeps stagnating.
stiffrk_status Run::review_jacobian() {
    const State& state = stepper_->state;
    troubles_due_ = 4 * troubles(state);
    if (config_.jacobian.by_differences() || config_.is_implicit() || config_.is_matrix_free() || contacts_ ||
        config_.model)
        return STIFFRK_OK;
    const double tau = t() - system_.clock.origin;
    const OwnedMatrix jacobian = config_.jacobian.make_storage(config_.n);
    Discrepancy found{
        config_.jacobian.call(*system_.host, system_.clock.time(tau), y(), jacobian, system_.context())};
    if (found.code == 0)
        found = find_overstated_row(system_, tau, y(), jacobian.view, system_.problem.pencil.mass,
                                    config_.tolerances(), state.dense.h);
    if (found.code < 0) return fail_at(STIFFRK_STOPPED, describe(Setback::stopped));
    const Cause cause{STIFFRK_CAUSE_JACOBIAN, static_cast<int32_t>(found.row)};
    return found.error > 0 ? explain({Outcome::step_too_small, Setback::newton, cause}) : STIFFRK_OK;
}

/// Looks for a pole of f in t, which steps as short as the last might pass.
stiffrk_status Run::review_pole() {
    const bool is_new = !JumpFinder::may_near_pole(t(), t() - t_reviewed_);
    if (!running_ || !is_new || !method_.has(kRelativeTime) || settings_.is_autonomous) return STIFFRK_OK;
    t_reviewed_ = t();
    const Index i = jump_finder_.find_pole(t() - system_.clock.origin, y());
    if (i == JumpFinder::kStopped) return fail_at(STIFFRK_STOPPED, describe(Setback::stopped));
    return i < 0 ? STIFFRK_OK
                 : explain({Outcome::step_too_small,
                            Setback::error_test,
                            {STIFFRK_CAUSE_BLOW_UP, static_cast<int32_t>(i)},
                            y()[i]});
}

/// A relative tolerance of zero asks for nothing, so its floor is no news.
void Run::note_floor() {
    has_noted_floor_ = true;
    const Tolerances given = config_.tolerances();
    for (Index i = 0; i < std::ssize(given.rtols); ++i)
        if (const double used = stepper_->work.rtol[i]; given.rtol(i) > 0 && used > given.rtol(i))
            return report_.note("rounding allows no rtol of %g, so the run uses %g", given.rtol(i), used);
}

stiffrk_status Run::explain(Failure failure) {
    const State& state = stepper_->state;
    if (stop_requested_) failure.outcome = Outcome::stopped;
    const char* const limit = settings_.fixed_step > 0 ? "equal steps cannot be shortened, and "
                              : std::abs(state.h) < settings_.min_step ? "the step is below min_step: "
                              : stepper_->work.solves.failed && state.setback == Setback::newton
                                  ? "the linear solver failed, so "
                                  : nullptr;
    if (piece_.dense.degree > 0) piece_.evaluate(config_, piece_.tau_end, nullptr, slope_.data());
    if (limit == nullptr)
        look_for_blow_up(config_.n, y(), slope_.data(), config_.tolerances(), std::abs(t() - t0_),
                         system_.problem.algebraic, failure);
    if (failure.cause.code == STIFFRK_CAUSE_NONE && failure.outcome != Outcome::too_many_steps &&
        failure.setback == state.setback)
        failure.cause.culprit = static_cast<int32_t>(state.culprit);
    const stiffrk_status status =
        report_failure(report_, failure, t(), reported_step(), settings_.max_steps, limit);
    const bool is_held = status == STIFFRK_TOO_MANY_STEPS || report_.cause().code == STIFFRK_CAUSE_ERROR_TEST;
    if (const Index i = contacts_ && is_held ? contacts_->find_stuck(y()) : -1; i >= 0) {
        const Report before = report_;
        report_.fail(
            status,
            "%s. The nonnegative y[%td] (counting from 0) is at zero but cannot rest there: that needs "
            "its derivative in just one equation, and index 1",
            before.text(), i);
        return report_.blame(status, before.cause());
    }
    if (status != STIFFRK_STEP_TOO_SMALL && status != STIFFRK_SINGULAR) return status;
    // J is whole unless a callback broke off.
    if (state.setback == Setback::refused || state.counters.jacobians == 0) return status;
    return explain_structure(system_.unsolved && status != STIFFRK_SINGULAR
                                 ? report_unsolved(report_, t(), *system_.unsolved)
                                 : status);
}

/// Replaces the report if the system is structurally singular, or if a step has failed because it seems so at
/// this point.
stiffrk_status Run::explain_structure(stiffrk_status status) {
    if (!system_.problem.algebraic || system_.problem.is_matrix_free()) return status;
    const double origin = system_.clock.origin;
    const std::optional<Singularity> found =
        probe_structure(config_, system_, t() - origin, segment_end_ - origin, y());
    if (!found || (!found->is_structural && (!stepper_started_ || status == STIFFRK_INCONSISTENT)))
        return status;
    std::array<char, 300> cause{};
    std::snprintf(
        cause.data(), cause.size(),
        "%s: equation %td has no variable left to determine, and no equation determines y[%td] (both "
        "counting from 0)",
        found->is_structural ? "the system is structurally singular"
                             : "derivatives that vanish at this point make the system singular",
        found->unpaired.equation, found->unpaired.variable);
    return fail_at(STIFFRK_SINGULAR, cause.data());
}

}  // namespace stiffrk
