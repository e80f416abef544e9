// Drives a stepper through a run: stop times, events, consistent values, output and history.
#pragma once

#include <optional>

#include "driver/adjoint/sweep.hpp"
#include "driver/derivatives/sensitivity_run.hpp"
#include "driver/events/contacts.hpp"
#include "driver/events/events.hpp"
#include "driver/history.hpp"
#include "driver/initial/consistency.hpp"
#include "driver/run/progress.hpp"
#include "driver/run/snapshot.hpp"

namespace stiffrk {

/// Those that an ensemble reports. The safeguards' follow.
inline constexpr int32_t kCounters = STIFFRK_COUNT_PRECONDITIONER + 1;

/// The user's J is looked at after so many `troubles`, and whenever they have grown fourfold.
inline constexpr int64_t kFirstTroubles = 2;
/// How often Newton's iteration has stagnated or been tightened.
inline int64_t troubles(const State& state) {
    const auto& counts = state.counters.safeguards;
    return counts[static_cast<size_t>(Safeguard::stagnation)] +
           counts[static_cast<size_t>(Safeguard::tightening)];
}

/// The memory of one revision of a Config, good for any number of runs, and the state of the latest.
///
/// A run is a chain of segments, each one start of the stepper. A segment ends at a stop time, at an event
/// with a handler, at a switch, at a contact, or at t_end. Unless the method is a legacy one, it counts time
/// from the segment's start, so that its steps may be far shorter than the spacing of t.
///
/// An exception from a callback, or std::bad_alloc, ends the run and leaves its results readable.
class Run {
  public:
    /// The config has passed check_config, as it must before each start. Both arguments outlive the run.
    /// If there is a factory, its stepper takes the place of the method's.
    using Factory = std::function<std::unique_ptr<Stepper>(const Problem&, const Settings&)>;
    Run(const Config& config, Report& report, const Factory& factory = {});
    Run(const Run&) = delete;
    Run& operator=(const Run&) = delete;

    /// Whether the memory still suits the config. If not, only the const functions may be called.
    bool is_current() const { return revision_ == config_.revision; }

    /// The times are finite, and y has passed check_state.
    stiffrk_status start(double t0, double t_end, const double* y);
    /// t lies within the last step.
    stiffrk_status restart(double t, const double* y);
    /// Whether it is under way, or has ended only for its end, its count of steps, or a setter.
    bool may_go_on() const { return may_go_on_; }
    /// For such a run, and an end that is not behind it. The count of steps begins anew.
    stiffrk_status extend(double t_end);
    /// A setter has been called.
    void note_setter() { running_ = is_smooth_here_ = false; }
    /// Of such a run. Throws std::bad_alloc.
    Snapshot snapshot() const;
    /// Starts from one that suits the config. What the run has kept stays if it is its `own`.
    stiffrk_status resume(const Snapshot& from, bool is_own);
    /// Takes up to `count` steps.
    stiffrk_status step(int64_t count);
    /// Times that are in order, from the last step on, and room for what is wanted at each, or null.
    struct Outputs {
        std::span<const double> times;
        double* y = nullptr;
        double* dydt = nullptr;
        double* sensitivities = nullptr;
    };
    /// Steps until all the times are passed, the run ends, or `steps` has counted down to 0.
    stiffrk_status advance(const Outputs& outputs, int64_t& steps);
    stiffrk_status advance(const Outputs& outputs) {
        int64_t steps = INT64_MAX;
        return advance(outputs, steps);
    }
    /// For a run with a tape that has ended. Either result may be null. Throws a Refusal, or std::bad_alloc.
    void pull_back(const Loss& loss, double* by_parameters, double* by_start);
    /// Does what must come before the next step, so that the stepper has been started. `step` does it too.
    stiffrk_status prepare_step();
    /// From the next step on, in place of the config's max_step.
    void limit_steps(double longest);
    /// Whether a stop time at the start, or a switch that is linear in t, is still to come.
    bool awaits_break() const;
    /// Whether steps may be left out in which no event of the user's occurs, and no output is due.
    bool may_skip_steps() const { return !events_ || !events_->watches_switches(); }
    /// Some have been, before the next.
    void note_gap() {
        if (events_) events_->note_gap();
    }
    void end() { running_ = may_go_on_ = false; }
    /// For a model that has passed check_successor. Throws as BoundModel does, and then changes nothing.
    void replace_model(const std::shared_ptr<const model::Model>& other);

    bool running() const { return running_; }
    double t() const { return piece_.t_end; }
    const double* y() const { return stepper_->state.y; }
    double t_end() const { return t_end_; }
    double direction() const { return direction_; }
    /// Its degree is 0, and it has no length, if no step was taken since a start or a restart.
    const Piece& last_step() const { return piece_; }
    int order() const { return order_; }
    /// A good length for the first step of a run that goes on from here, once a step was taken.
    double next_step() const {
        return piece_.dense.degree > 0 || stepper_started_ ? std::abs(stepper_->state.h_return) : next_h_;
    }
    /// The earliest time that `interpolate` takes.
    double dense_begin() const { return history_.pieces.empty() ? piece_.t_begin : t_kept_; }
    /// Either result may be null. There is no derivative unless has_derivative().
    void interpolate(double t, double* y, double* dydt) const;
    /// As `interpolate`, for a run that has them.
    void interpolate_sensitivities(double t, double* values) const;
    bool has_derivative() const { return piece_.dense.degree > 0 || !history_.pieces.empty(); }
    /// Null if there are none.
    const SensitivityRun* sensitivities() const { return tape() == nullptr ? sensitivities_.get() : nullptr; }
    /// Null unless the run is for an adjoint.
    const Tape* tape() const { return sensitivities_ ? sensitivities_->tape() : nullptr; }
    const History& history() const { return history_; }
    int32_t terminal_event() const { return events_ ? events_->terminal : STIFFRK_NO_EVENT; }
    /// While the handler is called for a stop time, where that stands in the user's array; else -1.
    int64_t current_stop() const { return system_.stop; }
    /// While the handler or the observer is called.
    bool may_replace_model() const { return may_replace_model_; }
    const SparseMatrix& detected_pattern() const { return system_.pattern(); }
    const UserSystem& system() const { return system_; }
    const Stepper& stepper() const { return *stepper_; }
    /// One of stiffrk_counter.
    int64_t count(int32_t counter) const;

  private:
    std::unique_ptr<Stepper> make_stepper(bool opening);
    std::unique_ptr<Events> make_events();
    void take_up_model();
    void change_stepper();
    Outcome leave_opening();
    void load_settings();
    stiffrk_status begin_at(double t, const double* y, bool fresh, const Snapshot* from = nullptr);
    void plan_segment();
    void aim_at_switch();
    bool can_redirect() const;
    void redirect();
    bool f_is_continuous();
    bool can_pass_over_stop();
    void forget_history();
    void start_stepper();
    stiffrk_status settle(std::optional<Consistency::Goal> goal);
    stiffrk_status make_consistent(std::optional<Consistency::Goal> goal, double tau, double* y);
    stiffrk_status one_step();
    bool leave_degenerate_point(Outcome outcome);
    bool is_at_jump_in_time();
    stiffrk_status resume_beyond_jump();
    std::optional<stiffrk_status> pass_jump_in_time(Outcome outcome);
    bool origin_can_move(Outcome outcome) const;
    stiffrk_status finish_step(bool at_segment_end);
    void cut_step(double tau);
    stiffrk_status prepare_contacts();
    stiffrk_status switch_contacts(double tau);
    void put_off_stop();
    stiffrk_status stop_at_start();
    stiffrk_status interrupt(bool at_event, bool at_stop_time);
    stiffrk_status pass_switches();
    stiffrk_status call_handlers(bool are_fixed);
    stiffrk_status call_handler(int32_t event, bool is_fixed);
    stiffrk_status arm_events();
    stiffrk_status arm_after_correction();
    stiffrk_status resume_at_stop();
    stiffrk_status correct(std::optional<Consistency::Goal> goal, double* y);
    stiffrk_status correct_with_switches(std::optional<Consistency::Goal> goal);
    bool corrects() const { return (consistency_ && !config_.higher_index()) || config_.is_implicit(); }
    stiffrk_status publish();
    void clip() const { config_.clip(stepper_->state.y); }
    bool y_has_jumped() const { return !std::equal(y(), y() + config_.n, y_before_.data()); }
    stiffrk_status fail_at(stiffrk_status status, const char* cause) const;
    double reported_step() const;
    stiffrk_status review_progress();
    stiffrk_status review_jacobian();
    stiffrk_status review_pole();
    void note_floor();
    stiffrk_status explain(Failure failure);
    stiffrk_status explain_structure(stiffrk_status status);
    static void observe_attempt(const AttemptReport& attempt, void* context);
    static Setback restore(double tau, double* y, void* context);

    const Config& config_;
    Report& report_;
    const int64_t revision_;
    const Method method_;
    UserSystem system_;
    Settings settings_;
    std::unique_ptr<SensitivityRun> sensitivities_;
    std::vector<int32_t> calls_;  ///< of the handler, at one time
    bool is_opening_;             ///< `stepper_` is the one of Method::make_opening
    std::unique_ptr<Stepper> stepper_;
    std::unique_ptr<Stepper> other_stepper_;  ///< once both have been needed
    std::unique_ptr<Sweep> sweep_;
    std::unique_ptr<Consistency> consistency_;
    std::unique_ptr<Events> events_;
    std::unique_ptr<Contacts> contacts_;  ///< if there are nonnegative components
    History history_;
    Buffer y_before_;  ///< the state before a handler, a correction or a restart
    Buffer y_spare_;   ///< for the same, while an interruption needs two
    Buffer y_start_;   ///< the initial values, if `has_stop_at_start_`
    Buffer slope_;     ///< y' where the origin of time last moved, or where the run failed
    Progress progress_;
    JumpFinder jump_finder_;

    Piece piece_;
    int order_ = 0;
    int rescues_ = 0;  ///< by leave_degenerate_point
    double t0_ = 0;
    double t_kept_ = 0;  ///< where the history begins
    double t_end_ = 0;
    double direction_ = 1;
    double segment_end_ = 0;
    double next_h_ = 0;         ///< the first step of the next segment
    double near_zero_ = 0;      ///< once |t| is below this, absolute time is much finer than local time
    double lead_ = 0;           ///< f is called no sooner than this after the start of the next segment
    double t_reviewed_ = 0;     ///< where a pole was last looked for
    int64_t troubles_due_ = 0;  ///< the count at which the user's J is next looked at
    int64_t outputs_ = 0;
    int64_t steps_before_ = 0;  ///< that do not count against max_steps
    int64_t opening_steps_ = 0;
    bool ends_at_switch_ = false;  ///< the segment
    bool may_replace_model_ = false;
    bool has_new_model_ = false;  ///< whose switches are not held yet
    bool has_left_opening_ = false;
    bool has_noted_floor_ = false;  ///< of rtol, since the tolerances were read
    bool has_stop_at_start_ = false;
    bool stop_is_due_ = false;  ///< that stop; put off, so that the initial values stay readable
    bool running_ = false;
    bool may_go_on_ = false;
    bool is_smooth_here_ =
        false;  ///< nothing has happened since the last step, so the stepper can go on from it
    bool stepper_started_ = false;  ///< on the current segment; put off, so that the last step stays readable
    bool watched_ = false;          ///< something must be done after every step
    bool stop_requested_ = false;   ///< by the attempt observer
};

}  // namespace stiffrk
