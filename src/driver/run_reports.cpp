// What a run tells the user about attempts and failures.
#include <cinttypes>

#include "driver/run.hpp"

namespace stiffrk {
namespace {

int32_t verdict_of(Setback setback) {
    switch (setback) {
        case Setback::none:
            return STIFFRK_ACCEPTED;
        case Setback::error_test:
            return STIFFRK_REJECTED_ERROR;
        case Setback::newton:
            return STIFFRK_REJECTED_NEWTON;
        case Setback::singular:
            return STIFFRK_REJECTED_SINGULAR;
        case Setback::rhs_not_finite:
        case Setback::jacobian_not_finite:
            return STIFFRK_REJECTED_NOT_FINITE;
        case Setback::refused:
        case Setback::stopped:
            break;
    }
    return STIFFRK_REJECTED_CALLBACK;
}

}  // namespace

void Run::observe_attempt(const AttemptReport& attempt, void* context) {
    Run& run = *static_cast<Run*>(context);
    if (run.stop_requested_) return;
    run.stop_requested_ =
        run.config_.attempt_observer(run.t(), attempt.h, attempt.order, attempt.newton_iterations,
                                     verdict_of(attempt.setback), run.config_.user) < 0;
}

stiffrk_status Run::fail_at(stiffrk_status status, const char* cause) const {
    return report_.fail(status, "at t = %.16g with h = %.3g, %s", t(),
                        stepper_started_ || piece_.dense.degree > 0 ? stepper_->state.h : 0.0, cause);
}

stiffrk_status Run::explain(Outcome outcome) const {
    const State& state = stepper_->state;
    if (outcome == Outcome::stopped || stop_requested_)
        return fail_at(STIFFRK_STOPPED, describe(Setback::stopped));
    if (verdict_of(state.setback) == STIFFRK_REJECTED_NOT_FINITE && outcome != Outcome::too_many_steps)
        return fail_at(STIFFRK_NOT_FINITE, describe(state.setback));

    std::array<char, 200> cause{};
    stiffrk_status status = STIFFRK_STEP_TOO_SMALL;
    if (outcome == Outcome::too_many_steps) {
        std::snprintf(cause.data(), cause.size(), "the run has used up its %" PRId64 " steps (max_steps)",
                      settings_.max_steps);
        return fail_at(STIFFRK_TOO_MANY_STEPS, cause.data());
    }
    if (outcome == Outcome::singular) status = STIFFRK_SINGULAR;
    std::snprintf(cause.data(), cause.size(), "%s%s",
                  outcome == Outcome::singular             ? ""
                  : settings_.fixed_step > 0               ? "equal steps cannot be shortened, and "
                  : std::abs(state.h) < settings_.min_step ? "the step is below min_step: "
                                                           : "the step cannot be shortened further: ",
                  describe(state.setback));
    fail_at(status, cause.data());
    // J is whole unless a callback broke off.
    return state.setback == Setback::refused || state.counters.jacobians == 0 ? status
                                                                              : explain_structure(status);
}

/// Replaces the report if the latest J shows that the system is structurally singular.
stiffrk_status Run::explain_structure(stiffrk_status status) const {
    if (!system_.algebraic) return status;
    const std::optional<Unpaired> unpaired = find_unpaired(system_.problem.pencil);
    if (!unpaired) return status;
    std::array<char, 200> cause{};
    std::snprintf(
        cause.data(), cause.size(),
        "the system is structurally singular: equation %td has no variable left to determine, and no "
        "equation determines y[%td] (both counting from 0)",
        unpaired->equation, unpaired->variable);
    return fail_at(STIFFRK_SINGULAR, cause.data());
}

}  // namespace stiffrk
