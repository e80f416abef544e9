// What a run keeps for its adjoint: its latest steps, what happened between them, and checkpoints from which
// the earlier ones can be taken again.
#pragma once

#include <deque>

#include "driver/history.hpp"
#include "driver/system/held_switches.hpp"
#include "driver/system/terms.hpp"
#include "driver/system/user_system.hpp"

namespace stiffrk {

/// Of its budget, the steps may take three quarters until some have to go, and about one from then on. The
/// checkpoints take one. So half is left for a run that repeats the steps between two checkpoints.
///
/// Whatever adds to it throws std::bad_alloc, or a Refusal if the budget is too small.
class Tape {
  public:
    /// It adds `slope` times a delay to the sensitivities. The terms give the delay from those before the
    /// jump.
    struct Delay {
        Terms terms;
        std::vector<double> slope;
        bool moves_time;  ///< so that the handlers come later, and the next step begins later
    };
    /// The jump condition of `Jumps`, in the order in which it is applied.
    struct Jump {
        std::vector<Delay> delays;
        std::vector<Terms> handlers;
        std::vector<double> slope_after;
    };
    struct Step {
        Piece piece;
        Buffer blocks;
        Clock clock;
        std::shared_ptr<const HeldSwitches::Setting> switches;
        std::unique_ptr<Jump> jump;  ///< just before it, if there is one
        bool is_first;               ///< after a start, where the algebraic variables are made consistent
        Index bytes;
    };
    /// The start of a step that has no jump within a step on either side.
    struct Checkpoint {
        double t;
        double h;
        int64_t number;
        int64_t jumps;  ///< before it
        std::vector<double> y;
        std::vector<double> probe;
    };

    /// Refers to its arguments.
    Tape(const Config& config, const UserSystem& system) : config_(config), system_(system) {}

    void start(const double* y);
    void add_delay(const Terms& terms, const double* slope, double factor, bool moves_time);
    void add_handler(const Terms& terms);
    void add_step(const Piece& piece, bool goes_on, const double* slope_after, const DenseOutput& probe);

    const std::deque<Step>& steps() const { return steps_; }
    /// The last is where the steps begin. The first is the start of the run, and has only its y.
    std::span<const Checkpoint> checkpoints() const { return std::span(checkpoints_).first(first_kept_ + 1); }
    const std::vector<double>& parameters() const { return parameters_; }
    Index spare_bytes() const;
    /// The calls of the handler that steps have followed.
    int64_t jumps() const { return jumps_; }

  private:
    Index quarter() const { return config_.sensitivities.adjoint_bytes / 4; }
    Index checkpoint_bytes() const;
    Jump& next_jump();
    void add_checkpoint(const Piece& piece, const DenseOutput& probe);
    void drop_earlier_steps();

    const Config& config_;
    const UserSystem& system_;
    std::deque<Step> steps_;
    std::vector<Checkpoint> checkpoints_;
    std::vector<double> parameters_;
    std::unique_ptr<Jump> jump_;  ///< since the last step
    int64_t jumps_ = 0;
    int64_t spacing_ = 1;     ///< of the numbers of the checkpoints, bar the last
    Index first_kept_ = 0;    ///< the checkpoint at which the steps begin
    Index recent_steps_ = 0;  ///< since the last checkpoint
    Index recent_bytes_ = 0;
    Index bytes_ = 0;  ///< of all the steps
    bool goes_on_ = false;
};

}  // namespace stiffrk
