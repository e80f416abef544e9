// How a run goes on: to a later end, past a stop time at which nothing happens, or from a snapshot.
#include "driver/run/run.hpp"
#include "driver/system/bound_model.hpp"

namespace stiffrk {

bool Run::can_redirect() const {
    return is_smooth_here_ && stepper_started_ && system_.event_counts.margins == 0 && !has_new_model_ &&
           settings_.fixed_step == 0 && !stop_requested_;
}

/// Begins the next segment with the clock, the factors and the memory of the last.
void Run::redirect() {
    const double origin = system_.clock.origin;
    plan_segment();
    system_.clock.origin = origin;
    stepper_->redirect(segment_end_ - origin);
    stepper_started_ = true;
}

/// At the stop time that the run has reached. The event functions could jump there too.
bool Run::f_is_continuous() {
    constexpr double kMostChange = 1e-9;
    if (events_ || contacts_) return false;
    if (settings_.is_autonomous) return true;
    for (const auto& [side, f] : {std::pair{-direction_, y_spare_.data()}, {direction_, y_before_.data()}}) {
        const UserTime time{std::nextafter(t(), side * HUGE_VAL)};
        std::copy_n(y(), config_.n, slope_.data());
        ++system_.extra_calls;
        if (const int code = system_.rhs(1, &time, slope_.data(), nullptr, f, 0)) {
            stop_requested_ = code < 0;
            return false;
        }
    }
    return std::equal(y_spare_.data(), y_spare_.data() + config_.n, y_before_.data(),
                      [](double a, double b) { return std::abs(a - b) <= kMostChange * std::abs(a); });
}

bool Run::can_pass_over_stop() {
    return !config_.has_handler() && method_.has(kVigilance) && method_.rosenbrock() == nullptr &&
           !sensitivities_ && !system_.problem.algebraic && can_redirect() && f_is_continuous();
}

stiffrk_status Run::extend(double t_end) {
    const bool has_passed_over_stop =
        t() == t_end_ && t() != t0_ && config_.stop_number(t()) >= 0 && !config_.stops_at_end(t());
    const Counters& counters = stepper_->state.counters;
    t_end_ = t_end;
    steps_before_ = counters.steps;
    progress_ = Progress(counters, std::abs(t() - t0_));
    load_settings();
    running_ = t() != t_end;
    if (!running_) return STIFFRK_OK;
    if (has_passed_over_stop) return interrupt(false, true);
    if (can_redirect()) return redirect(), STIFFRK_OK;
    if (piece_.dense.degree > 0) next_h_ = next_step();
    renew(contacts_, config_, system_, direction_);
    std::copy_n(y(), config_.n, y_before_.data());
    return settle(Consistency::Goal::resume);
}

Snapshot Run::snapshot() const {
    const Counters& c = stepper_->state.counters;
    Snapshot made{.t0 = t0_,
                  .t_end = t_end_,
                  .t = t(),
                  .h = stepper_started_ && piece_.dense.degree > 0 ? next_step() : next_h_,
                  .lead = stepper_started_ ? 0 : lead_,
                  .stop_is_due = stop_is_due_,
                  .has_left_opening = has_left_opening_,
                  .counters = {c.rhs, c.jacobians, c.steps, c.accepted, c.rejected, c.factorisations,
                               c.solves, system_.extra_calls, steps_before_},
                  .y = {y(), y() + config_.n}};
    if (system_.accepted_slope != nullptr)
        made.slope.assign(system_.accepted_slope, system_.accepted_slope + config_.n);
    if (events_) events_->save(made.events);
    if (sensitivities_) sensitivities_->save(made.sensitivities);
    return made;
}

stiffrk_status Run::resume(const Snapshot& from, bool is_own) {
    const std::array<int64_t, 9>& c = from.counters;
    if (!is_own)
        forget_history(), t_kept_ = from.t, outputs_ = opening_steps_ = 0, stepper_->work.solves = {};
    system_.forget();
    has_new_model_ = system_.model() != nullptr;
    t0_ = from.t0;
    t_end_ = from.t_end;
    direction_ = t_end_ < t0_ ? -1 : 1;
    stepper_->state.counters = {c[0], c[1], c[2], c[3], c[4], c[5], c[6]};
    system_.extra_calls = c[7];
    steps_before_ = c[8];
    has_left_opening_ = from.has_left_opening;
    has_stop_at_start_ = has_stop_at_start_ && is_own;
    troubles_due_ = kFirstTroubles;
    t_reviewed_ = INFINITY;
    if (events_) events_->restore(from.events, is_own);
    if (sensitivities_) sensitivities_->restore(from.y.data(), from.sensitivities);
    std::ranges::copy(from.slope, system_.accepted_slope);
    std::ranges::copy(from.y, y_before_.data());
    const stiffrk_status status = begin_at(from.t, from.y.data(), !is_own, &from);
    if (status == STIFFRK_OK && from.stop_is_due) put_off_stop();
    return status;
}

}  // namespace stiffrk
