// A single-system run that serves one member of an ensemble after another.
#pragma once

#include "driver/run/run.hpp"
#include "ensemble/members.hpp"

namespace stiffrk {

/// Hands on steps that a lane has taken, so that a run can treat them as any others.
struct Relay final : Stepper {
    Relay(const Problem& problem, const Settings& settings, int degree)
        : Stepper(problem, settings, {1, 0, degree + 1}), blocks(work.pool.take(degree + 1)) {}

    void start(double t, double t_end, double h) override {
        state = {.t = t, .y = work.y, .h = h, .t_start = t, .t_end = t_end};
        wants_start = true;
    }
    Outcome step() override { return state.last ? Outcome::finished : Outcome::accepted; }

    double* const blocks;  ///< for the dense output
    bool wants_start = false;
};

/// Its functions turn exceptions into a status.
class MemberRun {
  public:
    /// `parameters` is the count of each member's. With a positive degree, the stepper is a Relay. Refers to
    /// the members and the report. Throws std::bad_alloc.
    MemberRun(Config config, const Members& members, Index parameters, Report& report, int degree = 0);

    /// Without `passes_parameters`, the callbacks keep their `user`.
    stiffrk_status start(Index member, bool passes_parameters);
    /// Takes one step, and writes the outputs that it reaches.
    stiffrk_status step();
    stiffrk_status prepare_step();

    void note_gap() { run_.note_gap(); }
    /// Or else the end of the run.
    double next_output() const {
        const Index done = run_.count(STIFFRK_COUNT_OUTPUTS);
        return done < std::ssize(outputs_.times) ? outputs_.times[done] : run_.t_end();
    }

    const Config& config() const { return config_; }
    const Run& run() const { return run_; }
    Relay& relay() const { return *relay_; }

  private:
    template <class Body>
    stiffrk_status guarded(const Body& body);
    void take_stop_times(std::span<const double> times);
    stiffrk_status advance(int64_t& steps);

    Config config_;
    const Members& members_;
    const Index parameters_;
    const double first_step_;
    Report& report_;
    Relay* relay_ = nullptr;
    Run run_;
    Members::Outputs outputs_{};
};

}  // namespace stiffrk
