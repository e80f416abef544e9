// What a run does for its sensitivities: their dense output, those of its events, and their way across jumps.
#pragma once

#include "driver/derivatives/jumps.hpp"
#include "driver/derivatives/rests.hpp"
#include "driver/derivatives/tape.hpp"

namespace stiffrk {

class SensitivityRun {
  public:
    /// Comes before the stepper is made. Refers to all its arguments. Throws std::bad_alloc.
    SensitivityRun(const Config& config, UserSystem& system, Report& report);

    void start(const double* y);
    /// Snapshot::sensitivities. What has been kept of earlier steps and events stays.
    void save(std::vector<double>& values) const;
    void restore(const double* y, std::span<const double> values);
    void forget_history();
    /// The system has other event functions now. Throws std::bad_alloc.
    void renew_events();

    // What follows an accepted step, in this order. Those that keep history may throw std::bad_alloc.
    /// These events fire at local time tau. Sets `f_jumps` if the step must end there for that reason.
    stiffrk_status at_events(const Piece& piece, double tau, std::span<const int32_t> events,
                             const Work& work, double t_end, bool& f_jumps);
    /// Takes over the step, as far as it counts. `goes_on` says that the next one follows without a new
    /// start.
    void note_step(const Piece& piece, bool goes_on);
    /// Refuses a step that holds a jump of f, unless it has been cut.
    stiffrk_status check_step(bool is_cut);
    /// Applies a jump that f makes by itself where the step ends, with these events and perhaps a stop time.
    /// Then it moves y just past the switch, and sets `lead` to the time that this takes, or else to 0.
    stiffrk_status cross(const Piece& piece, std::span<const int32_t> events, bool at_stop, double* y,
                         double& lead);
    // Around each call of the handler. `is_fixed` says that a stop time has caused it, and `is_last`
    // that the run ends with it.
    stiffrk_status before_handler(double t, const double* y) { return jumps_.before_handler(t, y); }
    stiffrk_status after_handler(double t, int32_t event, bool is_fixed, bool is_last, const double* y);
    /// In place of that, once the switches of a model have changed at these margins.
    stiffrk_status after_switches(double t, std::span<const int32_t> margins);
    /// As Rests::arrive.
    int at_arrival(Index i, double tau, const double* y, const Piece& last_step, const Work& work) {
        return rests_.arrive(i, tau, y, last_step, work);
    }
    /// These events have fired because the algebraic variables jumped at a stop time.
    void at_jump_of_events(std::span<const int32_t> events);

    /// If f has jumped at the latest events: a length of the steps before that shortened them. Else 0.
    double step_before_jump() const { return f_jumps_ ? delays_->usual_step() : 0; }
    /// Whether the next step completes the jump condition.
    bool awaits_slope() const { return variation_.has_delays(); }

    /// Null unless the run is for an adjoint.
    const Tape* tape() const { return tape_.get(); }

    Index columns() const { return variation_.columns; }
    Index size() const { return n_ * columns(); }
    // These write n values for each column.
    /// t is as for Run::interpolate.
    void interpolate(double t, double direction, double* out) const;
    /// At the state that the run has reached; after a handler, with what that did.
    void current(double* out) const;
    void initial(double* out) const;
    /// Of a kept event: the derivatives of its time, and the total ones of its state. Either may be null.
    void of_event(Index number, double* dt, double* dy) const;

  private:
    bool keeps_events() const { return (config_.history & STIFFRK_KEEP_EVENTS) != 0 && !tape_; }
    stiffrk_status shift(double t, int32_t event, bool is_fixed, double time_scale);
    bool shift_apart(double t, std::span<const int32_t> margins);
    stiffrk_status refuse_jump(double t, Index row, Index column) const;
    int find_mover(const double* delays, double share, Index& column);

    const Config& config_;
    Report& report_;
    UserSystem& system_;
    const Index n_;
    const Index stride_;
    UserVariation variation_;
    Rests rests_;
    std::unique_ptr<Delays> delays_;
    Jumps jumps_;
    std::unique_ptr<Tape> tape_;
    Buffer blocks_;  ///< of the last step's polynomial, in the user's layout and units
    Piece piece_;
    Pieces pieces_;
    std::vector<double> events_;     ///< for each kept one, dt and then dy
    bool has_handler_here_ = false;  ///< for the latest events
    bool f_jumps_ = false;           ///< at the events that ended the step
};

}  // namespace stiffrk
