// A method, as the doors see it.
#pragma once

#include "step/work.hpp"

namespace stiffrk {

/// `start`, then call `step` while it returns Outcome::accepted. Only the constructor allocates. The problem
/// and the settings must outlive the stepper. Its one implementation is in step/attempt_loop.hpp.
struct Stepper {
    Stepper(const Problem& problem, const Settings& settings, Needs needs)
        : work(problem, settings, needs), state{.y = work.y} {}
    virtual ~Stepper() = default;

    /// Begins a run from state.y towards t_end != t, and calls no callback. Only the size of h counts, and
    /// h = 0 leaves the choice to the method. Nothing of an earlier run has any effect, bar the counters.
    virtual void start(double t, double t_end, double h) = 0;
    /// Makes attempts until one is accepted or the run fails.
    virtual Outcome step() = 0;

    /// Moves the end, between two steps of a run that has taken one. The run goes on as if that had always
    /// been its end.
    void redirect(double t_end) {
        state.has_moved_end = state.t == state.t_end;
        state.t_end = t_end;
        state.h_max =
            std::min(work.settings.max_step, std::max(state.h_max, std::abs(t_end - state.t_start)));
        state.last = false;
    }

    /// The name of the solver that factored last, or "".
    const char* linear_solver() const { return state.counters.factorisations > 0 ? work.linear->name() : ""; }

    Work work;
    State state;
};

}  // namespace stiffrk
