// What a run does where a segment ends: at a contact, an event, a switch or a stop time.
#include "driver/run/run.hpp"
#include "driver/system/bound_model.hpp"

namespace stiffrk {
namespace {

constexpr double kShareAfterSwitch = 1e-5;

}  // namespace

stiffrk_status Run::prepare_contacts() {
    const State& state = stepper_->state;
    if (const Index i = settings_.fixed_step > 0 ? contacts_->find_overruled() : -1; i >= 0)
        return report_.fail(
            STIFFRK_INCONSISTENT,
            "at t = %.16g, the algebraic equations make y[%td] (counting from 0) negative, but it "
            "was declared non-negative",
            t(), i);
    const double tau = stepper_started_ ? state.t : t() - system_.clock.origin;
    int code = contacts_->find_sunk(tau, y(), settings_.span, !stepper_started_ || state.rejected);
    // The jump condition needs the slope of a component that leaves, and not its push.
    if (code >= 0 && sensitivities_ && sensitivities_->awaits_slope())
        code = contacts_->find_lifted(tau, y());
    if (code < 0) return fail_at(STIFFRK_STOPPED, describe(Setback::stopped));
    if (!contacts_->changes().empty()) {
        if (stepper_started_) next_h_ = std::abs(state.h);
        if (const stiffrk_status status = switch_contacts(tau)) return status;
    }
    settings_.nonnegative = contacts_->prepare_step(state.y);
    return STIFFRK_OK;
}

/// Lets components come to rest or leave it, and prepares the next segment unless a stop time will.
stiffrk_status Run::switch_contacts(double tau) {
    int code = contacts_->commit(tau, stepper_->state.y);
    for (const Contacts::Change& change : contacts_->changes())
        if (code >= 0 && sensitivities_ && change.arrives)
            code = sensitivities_->at_arrival(change.component, tau, y(), piece_, stepper_->work);
    if (code < 0) return fail_at(STIFFRK_STOPPED, describe(Setback::stopped));
    stepper_started_ = false;
    if (t() == segment_end_) return STIFFRK_OK;
    if (system_.problem.algebraic) return settle(Consistency::Goal::resume);
    plan_segment();
    return STIFFRK_OK;
}

void Run::put_off_stop() {
    std::copy_n(y(), config_.n, y_start_.data());
    has_stop_at_start_ = stop_is_due_ = true;
}

stiffrk_status Run::stop_at_start() {
    stop_is_due_ = false;
    return interrupt(false, true);
}

stiffrk_status Run::interrupt(bool at_event, bool at_stop_time) {
    const State& state = stepper_->state;
    is_smooth_here_ = false;
    // A segment of one step says only that its own length would do.
    if (piece_.dense.degree > 0 && state.taken > 1) next_h_ = std::abs(state.h_return);
    // Steps as short as those that found a jump would magnify the rounding errors of a DAE.
    if (at_event && sensitivities_) next_h_ = std::max(next_h_, sensitivities_->step_before_jump());
    // A low bounce would be lost in the error of a long step.
    if (at_event && method_.has(kVigilance)) next_h_ = std::min(next_h_, 16 * events_->bounce_interval());
    calls_.clear();
    if (at_event) calls_.assign(events_->fired_events().begin(), events_->fired_events().end());
    const bool at_switch = at_event && running_ && events_->has_fired_switch();
    if (const stiffrk_status status = at_switch ? pass_switches() : STIFFRK_OK) return status;
    // A switch may start a pulse, of any length. Steps that grow from a short one see it.
    if ((at_switch || (ends_at_switch_ && t() == segment_end_)) && system_.model()->may_pulse())
        next_h_ =
            std::max(kShareAfterSwitch * std::max(next_h_, std::abs(piece_.dense.h)), settings_.min_step);
    if (at_stop_time) calls_.push_back(STIFFRK_NO_EVENT);
    if (const stiffrk_status status = call_handlers(false)) return status;

    if (running_ && !at_stop_time && !sensitivities_ && is_at_jump_in_time()) return resume_beyond_jump();
    stiffrk_status status = STIFFRK_OK;
    if (running_)
        status = (at_stop_time || at_switch) && events_ && corrects() ? resume_at_stop()
                                                                      : settle(Consistency::Goal::resume);
    else if (at_stop_time && terminal_event() == STIFFRK_NO_EVENT && corrects())
        status = correct(Consistency::Goal::resume, stepper_->state.y);
    return status == STIFFRK_OK && y_has_jumped() ? publish() : status;
}

/// Comes before the events are armed. What they have counted stays.
void Run::take_up_model() {
    if (!std::exchange(has_new_model_, false)) return;
    system_.model()->switches().start();
    if (!system_.count_events()) return;
    const std::unique_ptr<Events> earlier = std::exchange(events_, make_events());
    if (earlier && events_) events_->succeed(*earlier);
    if (sensitivities_) sensitivities_->renew_events();
    watched_ = true;
}

stiffrk_status Run::arm_events() {
    take_up_model();
    if (!events_) return STIFFRK_OK;
    events_->hold_switches(t(), y(), false);
    return events_->arm(t(), y(), y_has_jumped() ? Events::Change::jump : Events::Change::none);
}

/// `y_spare_` is the state before the correction. Where the tolerances hold for the dense output, a large
/// correction mends no error: that variable has jumped with the handler, and may have taken g off its zero.
stiffrk_status Run::arm_after_correction() {
    bool has_jumped = false;
    for (Index i = 0; i < config_.n && method_.has(kVigilance) && settings_.fixed_step == 0; ++i) {
        const double tolerance = config_.tolerances().at(i, y()[i]);
        if (std::abs(y()[i] - y_spare_[i]) <= Consistency::kRefused * tolerance) continue;
        y_spare_[i] = y()[i];
        has_jumped = true;
    }
    if (has_jumped)
        if (const stiffrk_status status = events_->arm(t(), y_spare_.data(), Events::Change::jump))
            return status;
    return events_->arm(t(), y(), Events::Change::correction);
}

/// As `settle`. Where f jumps at a stop time, so may the algebraic variables, and take an event function
/// across zero with them. That is an event, as it would be without the stop. A zero that the handler makes is
/// none, so the function must have crossed without the handler's change of y too.
stiffrk_status Run::resume_at_stop() {
    plan_segment();
    if (contacts_) contacts_->release_raised(y());
    if (const stiffrk_status status = arm_events()) return status;
    double* const unhandled = y_has_jumped() ? y_spare_.data() : nullptr;
    if (unhandled != nullptr) {
        std::copy_n(y_before_.data(), config_.n, unhandled);
        if (const stiffrk_status status =
                make_consistent(Consistency::Goal::resume, t() - system_.clock.origin, unhandled);
            status == STIFFRK_STOPPED)
            return status;
        report_.clear();
    }
    if (const stiffrk_status status = correct_with_switches(Consistency::Goal::resume);
        status != STIFFRK_OK || !events_)
        return status;
    if (const stiffrk_status status = events_->catch_jump(t(), y(), unhandled)) return status;
    if (events_->fired().empty()) return events_->arm(t(), y(), Events::Change::correction);

    if (sensitivities_) sensitivities_->at_jump_of_events(events_->fired());
    if (terminal_event() != STIFFRK_NO_EVENT) end();
    if (const stiffrk_status status = y_has_jumped() ? publish() : STIFFRK_OK) return status;
    calls_.assign(events_->fired().begin(), events_->fired().end());
    if (const stiffrk_status status = call_handlers(true)) return status;
    return running_ ? settle(Consistency::Goal::resume) : STIFFRK_OK;
}

/// Whether f jumps at this time, and may take algebraic variables with it.
bool Run::is_at_jump_in_time() {
    const double lead = direction_ * JumpFinder::reach_in_time(t());
    if (!corrects() || config_.higher_index() || settings_.fixed_step > 0 || stop_requested_ ||
        !(std::abs(lead) < std::abs(segment_end_ - t())))
        return false;
    const Index found = jump_finder_.find_in_time(t() - system_.clock.origin - lead, 2 * lead, y());
    stop_requested_ = found == JumpFinder::kStopped;
    return found >= 0;
}

/// Goes on as from a stop time. `y_before_` is the state before any handler.
stiffrk_status Run::resume_beyond_jump() {
    lead_ = direction_ * JumpFinder::reach_in_time(t());
    next_h_ = config_.first_step;
    const stiffrk_status status = events_ ? resume_at_stop() : settle(Consistency::Goal::resume);
    lead_ = 0;
    return status == STIFFRK_OK && y_has_jumped() ? publish() : status;
}

/// Where f jumps at a time that is no stop, the algebraic variables may jump further than any step can
/// follow, and the steps die just before it. Returns nothing if the failure has another cause.
std::optional<stiffrk_status> Run::pass_jump_in_time(Outcome outcome) {
    if ((outcome != Outcome::step_too_small && outcome != Outcome::singular) || !is_at_jump_in_time())
        return std::nullopt;
    if (sensitivities_)
        return fail_at(
            STIFFRK_UNSUPPORTED,
            "the sensitivities cannot be carried on: the algebraic variables jump further than a step "
            "can follow. Add a stop time there, beside any event");
    clip();
    std::copy_n(y(), config_.n, y_before_.data());
    return resume_beyond_jump();
}

/// To the sensitivities, a switch is an event whose handler changes f.
stiffrk_status Run::pass_switches() {
    if (const stiffrk_status status = sensitivities_ ? sensitivities_->before_handler(t(), y()) : STIFFRK_OK)
        return status;
    if (const int32_t row = events_->pass_switches(y()); row >= 0)
        return explain({Outcome::step_too_small, Setback::error_test, {STIFFRK_CAUSE_CHATTERING, row}});
    return sensitivities_ ? sensitivities_->after_switches(t(), events_->fired_switches()) : STIFFRK_OK;
}

void Run::replace_model(const std::shared_ptr<const model::Model>& other) {
    if (config_.sensitivities.has_adjoint())
        refuse(STIFFRK_UNSUPPORTED, "an adjoint needs one model for the whole run");
    *system_.model() = BoundModel(config_, other);
    has_new_model_ = true;
    settings_.is_autonomous =
        settings_.is_autonomous && other->traits(config_.locates_switches).is_autonomous;
}

/// Makes the calls in `calls_`. The events `are_fixed` if a stop time has caused them.
stiffrk_status Run::call_handlers(bool are_fixed) {
    std::copy_n(y(), config_.n, y_before_.data());
    if (!config_.has_handler()) return STIFFRK_OK;
    for (const int32_t event : calls_) {
        system_.stop = event == STIFFRK_NO_EVENT ? config_.stop_number(t()) : -1;
        may_replace_model_ = true;
        const stiffrk_status status = call_handler(event, are_fixed || event == STIFFRK_NO_EVENT);
        may_replace_model_ = false;
        system_.stop = -1;
        if (status != STIFFRK_OK) return status;
    }
    return STIFFRK_OK;
}

/// The handler works on the state itself. If it leaves rubbish there, the state before it comes back.
stiffrk_status Run::call_handler(int32_t event, bool is_fixed) {
    double* y = stepper_->state.y;
    const bool carries = sensitivities_ && (running_ || (is_fixed && terminal_event() == STIFFRK_NO_EVENT));
    if (const stiffrk_status status = carries ? sensitivities_->before_handler(t(), y) : STIFFRK_OK)
        return status;
    const int code = system_.handle(event, t(), y);
    const bool finite = all_finite(y, config_.n);
    if (!finite) std::copy_n(y_before_.data(), config_.n, y);
    clip();
    if (code < 0) return fail_at(STIFFRK_STOPPED, "the handler asked to stop");
    if (!finite) return fail_at(STIFFRK_NOT_FINITE, "the handler left a state that is not finite");
    return carries ? sensitivities_->after_handler(t(), event, is_fixed, !running_, y) : STIFFRK_OK;
}

}  // namespace stiffrk
