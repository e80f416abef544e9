#include "driver/run/run.hpp"

#include <cmath>

#include "base/parallel.hpp"
#include "driver/system/bound_model.hpp"
#include "step/blind_spots.hpp"

namespace stiffrk {
namespace {

/// A run that heads for t = 0 goes over to absolute time when that has this many times the resolution.
constexpr double kResolutionGain = 256;
constexpr double kStopRoundings = 16;
/// A run starts again from a point that may be degenerate at most so often. Towards a fold it would for ever.
constexpr int kMostRescues = 20;

}  // namespace

Run::Run(const Config& config, Report& report, const Factory& factory)
    : config_(config),
      report_(report),
      revision_(config.revision),
      method_(config.method),
      system_(config),
      settings_(config.settings()),
      sensitivities_(config.sensitivities.carried() > 0
                         ? std::make_unique<SensitivityRun>(config, system_, report)
                         : nullptr),
      is_opening_(method_.has_opening(system_.problem, settings_)),
      stepper_(factory ? factory(system_.problem, settings_) : make_stepper(is_opening_)),
      y_before_(Buffer::uninitialised(config.n)),
      y_spare_(Buffer::uninitialised(config.n)),
      y_start_(Buffer::uninitialised(config.n)),
      slope_(Buffer::uninitialised(config.n)),
      jump_finder_(system_, config.n) {
    if (system_.problem.algebraic && !config.is_implicit())
        consistency_ = std::make_unique<Consistency>(config, system_, report);
    calls_.reserve(config.event_rules.size() + 1);
    events_ = make_events();
}

std::unique_ptr<Events> Run::make_events() {
    if (system_.event_counts.total() == 0) return nullptr;
    Events::Listener listener;
    if (sensitivities_)
        listener = [this](double tau, std::span<const int32_t> events, bool& cuts) {
            return sensitivities_->at_events(piece_, tau, events, stepper_->work, t_end_, cuts);
        };
    return std::make_unique<Events>(config_, system_, report_,
                                    (config_.history & STIFFRK_KEEP_EVENTS) != 0 ? &history_.events : nullptr,
                                    std::move(listener));
}

std::unique_ptr<Stepper> Run::make_stepper(bool opening) {
    return opening ? Method::make_opening(system_.problem, settings_)
                   : method_.make(system_.problem, settings_, [&](Appetite a) { require_room(config_, a); });
}

/// The last step stays readable, in the memory of the stepper that took it.
void Run::change_stepper() {
    if (!other_stepper_) other_stepper_ = make_stepper(!is_opening_);
    std::copy_n(y(), config_.n, other_stepper_->state.y);
    other_stepper_->state.counters = stepper_->state.counters;
    other_stepper_->work.solves = stepper_->work.solves;
    stepper_.swap(other_stepper_);
    is_opening_ = !is_opening_;
}

/// Has the method's own stepper take the step that the opening has given up, and all later ones.
Outcome Run::leave_opening() {
    const State& left = stepper_->state;
    change_stepper();
    has_left_opening_ = true;
    // A first step that is given is trusted, so it must be too short to pass over a pulse.
    const double safe = horizon(settings_.span, std::abs(t() - t0_)) / kMostStepsAwake;
    stepper_->start(left.t, left.t_end, left.first() ? next_h_ : std::min(std::abs(left.h), safe));
    return stepper_->step();
}

void Run::load_settings() {
    settings_ = config_.settings();
    settings_.nonnegative = {};
    settings_.span = std::abs(t_end_ - t0_);
    if (config_.equal_steps > 0) {
        settings_.fixed_step = settings_.span / static_cast<double>(config_.equal_steps);
        settings_.min_step = 0;
        settings_.max_step = INFINITY;
        // Events that pile up must not keep a run of equal steps going for ever.
        settings_.max_steps = 4 * std::min(config_.equal_steps, INT64_MAX / 8) + Config().max_steps;
    }
    settings_.max_steps += std::min(steps_before_, INT64_MAX - settings_.max_steps);
    settings_.observe_attempt = config_.attempt_observer != nullptr ? observe_attempt : nullptr;
    settings_.restore =
        (consistency_ || config_.is_implicit()) && !config_.higher_index() ? restore : nullptr;
    settings_.context = this;
    watched_ = events_ || sensitivities_ || config_.history != 0 || config_.observer != nullptr ||
               config_.attempt_observer != nullptr || !config_.nonnegative.empty();
}

void Run::forget_history() {
    history_.points.shrink(0, 0);
    history_.events.shrink(0, 0);
    history_.pieces.clear();
    if (sensitivities_) sensitivities_->forget_history();
}

stiffrk_status Run::start(double t0, double t_end, const double* y) {
    system_.forget();
    has_new_model_ = system_.model() != nullptr;
    t0_ = t_kept_ = t0;
    t_end_ = t_end;
    direction_ = t_end < t0 ? -1 : 1;
    stepper_->state.counters = {};
    stepper_->work.solves = {};
    outputs_ = opening_steps_ = steps_before_ = 0;
    has_left_opening_ = false;
    troubles_due_ = kFirstTroubles;
    t_reviewed_ = INFINITY;
    forget_history();
    if (events_) events_->reset();
    if (sensitivities_) sensitivities_->start(y);
    if (double* const slope = system_.accepted_slope) {
        std::fill_n(slope, config_.n, 0.0);
        std::ranges::copy(config_.initial_slope, slope);
    }
    has_stop_at_start_ = false;
    y_before_[0] = NAN;
    if (const stiffrk_status status = begin_at(t0, y, true);
        status != STIFFRK_OK || !config_.stops_at_end(t0))
        return status;
    put_off_stop();
    return running_ ? STIFFRK_OK : stop_at_start();
}

stiffrk_status Run::restart(double t, const double* y) {
    if (sensitivities_)
        return report_.fail(STIFFRK_UNSUPPORTED,
                            "sensitivities cannot be carried across a restart; use a handler, or start anew");
    running_ = false;
    has_stop_at_start_ = has_stop_at_start_ && t != t0_;
    if (t == this->t())
        std::copy_n(this->y(), config_.n, y_before_.data());
    else
        y_before_[0] = NAN;  // the point at t is new in any case
    history_.points.cut(t, direction_, config_.n);
    history_.events.cut(t, direction_, config_.n);
    history_.pieces.cut(t, direction_);
    if (events_) events_->forget_after(t, direction_);
    const bool is_due = stop_is_due_;
    const stiffrk_status status = begin_at(t, y, false);
    if (is_due) put_off_stop();
    return status;
}

stiffrk_status Run::begin_at(double t, const double* y, bool fresh, const Snapshot* from) {
    running_ = may_go_on_ = is_smooth_here_ = stop_requested_ = stop_is_due_ = has_noted_floor_ =
        may_replace_model_ = false;
    system_.stop = -1;
    lead_ = from != nullptr ? from->lead : 0;
    rescues_ = 0;
    std::copy_n(y, config_.n, stepper_->state.y);
    piece_ = {.dense = {}, .t_begin = t, .t_end = t};
    next_h_ = from != nullptr ? from->h : config_.first_step;
    std::fill_n(slope_.data(), config_.n, 0.0);
    progress_ = Progress(stepper_->state.counters, std::abs(t - t0_));
    load_settings();
    if (is_opening_ != (!has_left_opening_ && method_.has_opening(system_.problem, settings_)))
        change_stepper();
    renew(contacts_, config_, system_, direction_);
    gather_team(*config_.host, config_.threads);
    if (const stiffrk_status status = check_method(config_, system_.problem.algebraic, report_))
        return status;

    const int32_t mode = config_.consistency.value_or(STIFFRK_START_CHECK);
    const bool is_unchecked = mode == STIFFRK_START_CHECK && config_.is_matrix_free();
    const auto goal = from != nullptr ? Consistency::Goal::resume
                      : is_unchecked  ? std::nullopt
                                      : Consistency::goal_of(mode, method_);
    if (const stiffrk_status status = settle(goal)) return status;
    if (fresh || y_has_jumped())
        if (const stiffrk_status status = publish()) return status;
    running_ = t != t_end_;
    may_go_on_ = true;
    return STIFFRK_OK;
}

/// Finds the end of the segment that begins at t, and sets the clock for it.
void Run::plan_segment() {
    const std::vector<double>& stops = config_.stop_times;
    const double t = this->t();
    segment_end_ = t_end_;
    ends_at_switch_ = false;
    if (direction_ > 0) {
        const auto next = std::upper_bound(stops.begin(), stops.end(), t);
        if (next != stops.end()) segment_end_ = std::min(t_end_, *next);
    } else {
        const auto next = std::lower_bound(stops.begin(), stops.end(), t);
        if (next != stops.begin()) segment_end_ = std::max(t_end_, next[-1]);
    }
    const auto inside = [&](double edge, double other) {
        if (std::binary_search(stops.begin(), stops.end(), edge)) return std::nextafter(edge, other);
        return method_.overshoots() && edge != other ? std::copysign(HUGE_VAL, edge - other) : edge;
    };
    const double low = std::min(t, segment_end_);
    const double high = std::max(t, segment_end_);
    system_.clock = {method_.has(kRelativeTime) ? t : 0, inside(low, high), inside(high, low)};
    if (lead_ > 0) system_.clock.earliest = std::min(t + lead_, system_.clock.latest);
    if (lead_ < 0) system_.clock.latest = std::max(t + lead_, system_.clock.earliest);
    stepper_started_ = false;
}

stiffrk_status Run::make_consistent(std::optional<Consistency::Goal> goal, double tau, double* y) {
    if (config_.is_implicit())
        return make_implicit_consistent(config_, system_, report_, goal, tau, settings_.span, y);
    return goal ? consistency_->enforce(*goal, tau, y) : STIFFRK_OK;
}

/// Makes a state at t consistent. With STIFFRK_START_TRUST that may fail.
stiffrk_status Run::correct(std::optional<Consistency::Goal> goal, double* y) {
    const stiffrk_status status = make_consistent(goal, t() - system_.clock.origin, y);
    if (config_.consistency == STIFFRK_START_TRUST &&
        (status == STIFFRK_INCONSISTENT || status == STIFFRK_SINGULAR))
        report_.clear();
    else if (status != STIFFRK_OK)
        return status == STIFFRK_SINGULAR ? explain_structure(status) : status;
    config_.clip(y);
    return STIFFRK_OK;
}

/// Prepares a segment from a state that is new: makes it consistent, and arms the events.
stiffrk_status Run::settle(std::optional<Consistency::Goal> goal) {
    plan_segment();
    if (contacts_) contacts_->release_raised(y());
    if (const stiffrk_status status = arm_events()) return status;
    if (!corrects() || (!goal && !config_.is_implicit())) return STIFFRK_OK;
    std::copy_n(y(), config_.n, y_spare_.data());
    if (const stiffrk_status status = correct_with_switches(goal)) return status;
    return events_ ? arm_after_correction() : STIFFRK_OK;
}

void Run::start_stepper() {
    if (system_.event_counts.margins > 0) aim_at_switch();
    const double origin = system_.clock.origin;
    const double tau = t() - origin;
    // A legacy method would give up at once on a step that is lost in t.
    const double least = 1e-14 * std::abs(tau);
    stepper_->start(tau, segment_end_ - origin,
                    least > 1e-6 || next_h_ > 0 ? std::max(next_h_, least) : next_h_);
    piece_ = {.dense = {}, .origin = origin, .t_begin = t(), .t_end = t()};
    near_zero_ = settings_.fixed_step > 0 ? 0 : std::abs(origin) / kResolutionGain;
    stepper_started_ = true;
    if (method_.has(kZeroTolerances) && !has_noted_floor_) note_floor();
}

stiffrk_status Run::prepare_step() {
    const stiffrk_status status = stop_is_due_ && running_ ? stop_at_start() : STIFFRK_OK;
    if (status == STIFFRK_OK && running_ && !stepper_started_) start_stepper();
    return status;
}

void Run::limit_steps(double longest) {
    settings_.max_step = longest;
    next_h_ = piece_.dense.degree > 0 ? std::min(longest, std::abs(piece_.dense.h)) : next_h_;
    plan_segment();
}

/// A step that is lost in tau may do in a time that starts here. Near a singularity that would go on for
/// ever, so t must have moved since the last time.
bool Run::origin_can_move(Outcome outcome) const {
    const State& state = stepper_->state;
    return outcome == Outcome::step_too_small && method_.has(kRelativeTime) && settings_.fixed_step == 0 &&
           state.setback <= Setback::newton && std::abs(state.h) >= settings_.min_step && !state.first() &&
           t() != system_.clock.origin && t() != segment_end_;
}

/// After a failure that a vanishing derivative may have caused: goes over to a UserSystem::displacement,
/// solves the algebraic equations afresh, and starts the stepper again. False if that has been tried enough.
bool Run::leave_degenerate_point(Outcome outcome) {
    const State& state = stepper_->state;
    if (!system_.problem.algebraic || config_.higher_index() ||
        !may_be_degenerate({outcome, state.setback}) || t() == segment_end_ || ++rescues_ > kMostRescues)
        return false;
    if ((system_.displacement == 0 || state.first()) && !system_.displace_further()) return false;
    next_h_ = config_.first_step;
    if (piece_.dense.degree > 0) piece_.evaluate(config_, piece_.tau_end, nullptr, slope_.data());
    const bool has_stepped = state.counters.accepted > 0 && !system_.unsolved;
    if (has_stepped && settings_.restore != nullptr && restore(state.t, state.y, this) == Setback::stopped) {
        stop_requested_ = true;
        return false;
    }
    // The last steps have left any slope in an algebraic variable.
    for (Index j = 0; system_.implicit != nullptr && has_stepped && j < config_.n; ++j)
        if (system_.mass().starts[j] == system_.mass().starts[j + 1]) system_.accepted_slope[j] = 0;
    start_stepper();
    return true;
}

inline stiffrk_status Run::one_step() {
    if (const stiffrk_status status = has_new_model_ ? interrupt(false, false) : STIFFRK_OK) return status;
    if (contacts_)
        if (const stiffrk_status status = prepare_contacts()) return status;
    if (!stepper_started_) start_stepper();
    Outcome outcome = stepper_->step();
    if (is_opening_ && (outcome == Outcome::step_too_small || outcome == Outcome::singular))
        outcome = leave_opening();
    const State& state = stepper_->state;
    if (origin_can_move(outcome)) {
        system_.clock.origin = t();
        next_h_ = std::abs(state.h);
        piece_.evaluate(config_, piece_.tau_end, nullptr, slope_.data());
        start_stepper();
        outcome = stepper_->step();
    }
    for (; outcome != Outcome::accepted && outcome != Outcome::finished; outcome = stepper_->step()) {
        if (const std::optional<stiffrk_status> status = pass_jump_in_time(outcome)) return *status;
        if (leave_degenerate_point(outcome)) continue;
        clip();
        return explain({outcome, state.setback});
    }

    system_.unsolved.reset();
    is_smooth_here_ = true;
    const bool finished = outcome == Outcome::finished;
    piece_.dense = state.dense;
    piece_.tau_end = state.t;
    piece_.t_begin = piece_.t_end;
    piece_.t_end = piece_.origin + state.t;
    if (finished || (piece_.t_end - segment_end_) * direction_ > 0) piece_.t_end = segment_end_;
    order_ = state.order;
    opening_steps_ += is_opening_ ? 1 : 0;
    if (std::abs(piece_.t_end) < near_zero_ && piece_.t_end != segment_end_) {
        system_.clock.origin = 0;
        next_h_ = std::abs(state.h);
        stepper_started_ = false;
    }
    stiffrk_status status = watched_ || finished ? finish_step(finished) : STIFFRK_OK;
    if (status == STIFFRK_OK && troubles(state) >= troubles_due_) status = review_jacobian();
    if (status == STIFFRK_OK && JumpFinder::may_near_pole(t(), state.dense.h)) status = review_pole();
    return state.counters.steps >= progress_.due() && status == STIFFRK_OK && running_ ? review_progress()
                                                                                       : status;
}

void Run::cut_step(double tau) {
    if (tau == piece_.tau_end) return;
    piece_.evaluate(config_, tau, stepper_->state.y, nullptr);
    piece_.t_end = piece_.time(tau);
    piece_.tau_end = tau;
}

/// Everything that follows an accepted step, if anything does.
stiffrk_status Run::finish_step(bool at_segment_end) {
    clip();
    if (contacts_) cut_step(contacts_->find(piece_, stepper_->work));
    const bool has_contact = contacts_ && !contacts_->changes().empty();
    if (has_contact && settings_.fixed_step == 0) {
        double tau = piece_.tau_end;
        stop_requested_ = contacts_->confirm(piece_, stepper_->work, y(), tau) < 0 || stop_requested_;
        cut_step(tau);
    }
    const double tau_of_contact = piece_.tau_end;
    std::optional<double> cut;
    // A jump that an event marks and a stop time lands on is one jump, however the two were rounded.
    const bool is_stop = sensitivities_ && t() == segment_end_ && t() != t_end_ && !ends_at_switch_;
    const double overhang = is_stop ? kStopRoundings * kEpsilon * std::abs(t()) : 0;
    const stiffrk_status scanned = events_ ? events_->scan(piece_, y(), overhang, cut) : STIFFRK_OK;
    if (cut) cut_step(*cut);
    if (contacts_) contacts_->note_step(piece_);
    if (cut || has_contact) at_segment_end = t() == segment_end_;
    if ((config_.history & STIFFRK_KEEP_DENSE) != 0) history_.pieces.add(piece_, config_.n);
    if (sensitivities_) sensitivities_->note_step(piece_, !cut && !has_contact && !at_segment_end);
    if (scanned != STIFFRK_OK) return scanned;
    if (const stiffrk_status status =
            sensitivities_ ? sensitivities_->check_step(cut || has_contact) : STIFFRK_OK)
        return status;
    if (at_segment_end && t() == t_end_) running_ = false;
    if (terminal_event() != STIFFRK_NO_EVENT) end();
    is_smooth_here_ = !cut && !has_contact;
    const bool at_stop_time =
        at_segment_end && !ends_at_switch_ && (t() != t_end_ || config_.stops_at_end(t()));
    lead_ = 0;
    if (sensitivities_ && running_ && (cut || at_stop_time))
        if (const stiffrk_status status =
                sensitivities_->cross(piece_, cut ? events_->fired() : std::span<const int32_t>(),
                                      at_stop_time, stepper_->state.y, lead_))
            return status;
    if (lead_ != 0) {
        if (const stiffrk_status status = events_->note_lead(t(), y())) return status;
        piece_.evaluate(config_, piece_.tau_end, nullptr, slope_.data());
        for (Index i = 0; i < config_.n; ++i) slope_[i] *= direction_;
        system_.heading = slope_.data();
    }
    if (const stiffrk_status status = publish()) return status;

    if (has_contact && tau_of_contact == piece_.tau_end && running_) {
        next_h_ = std::max(step_after_contact(piece_), settings_.min_step);
        if (const stiffrk_status status = switch_contacts(piece_.tau_end)) return status;
    }
    if (at_stop_time && running_ && can_pass_over_stop())
        redirect();
    else if (cut || at_stop_time || (at_segment_end && running_))
        if (const stiffrk_status status = interrupt(cut.has_value(), at_stop_time)) return status;
    return stop_requested_ ? fail_at(STIFFRK_STOPPED, "the attempt observer asked to stop") : STIFFRK_OK;
}

stiffrk_status Run::publish() {
    if ((config_.history & STIFFRK_KEEP_POINTS) != 0) history_.points.add(t(), 0, y(), config_.n);
    if (config_.observer == nullptr) return STIFFRK_OK;
    may_replace_model_ = true;
    const int code = config_.host->call(config_.observer, t(), y(), config_.user);
    may_replace_model_ = false;
    if (code < 0)
        return report_.blame(fail_at(STIFFRK_STOPPED, "the observer asked to stop"),
                             {STIFFRK_CAUSE_OBSERVER});
    return STIFFRK_OK;
}

stiffrk_status Run::step(int64_t count) {
    stiffrk_status status = STIFFRK_OK;
    try {
        if (stop_is_due_ && running_) status = stop_at_start();
        for (; running_ && count > 0 && status == STIFFRK_OK; --count) status = one_step();
    } catch (...) {
        system_.stop = -1;
        may_replace_model_ = false;
        clip();
        end();
        throw;
    }
    if (status != STIFFRK_OK) end();
    if (status == STIFFRK_TOO_MANY_STEPS) may_go_on_ = true, is_smooth_here_ = false;
    return status;
}

stiffrk_status Run::advance(const Outputs& outputs, int64_t& steps) {
    // Only a step tells y' at the start, and the sensitivities of algebraic variables there.
    const bool needs_step = outputs.dydt != nullptr || outputs.sensitivities != nullptr;
    stiffrk_status status = STIFFRK_OK;
    for (Index k = 0, with_y = -1; k < std::ssize(outputs.times);) {
        const double time = outputs.times[k];
        const auto at = [&](double* first, Index size) {
            return first != nullptr ? first + k * size : nullptr;
        };
        // Steps below the spacing of t may reach t_end before they are done.
        const bool is_reached = (time - t()) * direction_ <= 0 && !(running_ && time == t_end_);
        if (is_reached && std::exchange(with_y, k) != k) interpolate(time, at(outputs.y, config_.n), nullptr);
        if (is_reached && !(needs_step && running_ && piece_.dense.degree == 0)) {
            if (outputs.dydt != nullptr) interpolate(time, nullptr, at(outputs.dydt, config_.n));
            if (outputs.sensitivities != nullptr)
                interpolate_sensitivities(time, at(outputs.sensitivities, sensitivities_->size()));
            ++outputs_;
            ++k;
        } else if (running_ && steps > 0) {
            status = step(1);
            --steps;
        } else {
            break;
        }
    }
    return status;
}

void Run::interpolate(double t, double* y, double* dydt) const {
    const bool in_last = piece_.dense.degree > 0 && (t - piece_.t_begin) * direction_ > 0;
    if (!in_last && !history_.pieces.empty()) {
        const Piece piece = history_.pieces.find(t, direction_);
        piece.evaluate(config_, piece.local(t), y, dydt);
    } else if (piece_.dense.degree > 0) {
        piece_.evaluate(config_, piece_.local(t), y, dydt);
    } else {
        if (y != nullptr) std::copy_n(this->y(), config_.n, y);
        if (dydt != nullptr) std::fill_n(dydt, config_.n, NAN);
    }
    if (has_stop_at_start_ && t == t0_ && y != nullptr) std::copy_n(y_start_.data(), config_.n, y);
}

void Run::interpolate_sensitivities(double t, double* values) const {
    if (has_stop_at_start_ && t == t0_) return sensitivities_->initial(values);
    sensitivities_->interpolate(t, direction_, values);
}

int64_t Run::count(int32_t counter) const {
    if (counter == STIFFRK_COUNT_ROSENBROCK_STEPS) return opening_steps_;
    const Counters& c = stepper_->state.counters;
    const std::array values{c.rhs,
                            c.jacobians,
                            c.steps,
                            c.accepted,
                            c.rejected,
                            c.factorisations,
                            c.solves,
                            system_.extra_calls,
                            events_ ? events_->total : 0,
                            outputs_,
                            int64_t{history_.points.size()},
                            stepper_->work.solves.iterations,
                            stepper_->work.solves.preconditionings};
    static_assert(values.size() == kCounters);
    return counter < kCounters ? values[counter] : c.safeguards[counter - kCounters];
}

}  // namespace stiffrk
