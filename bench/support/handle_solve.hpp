// A timed solve through the C API.
#pragma once

#include "testproblems/handle.hpp"
#include "testproblems/harness/measure.hpp"

namespace stiffrk::bench {

/// The time includes making and destroying the handle. A null method is the default one.
inline Run solve_with_handle(const testproblems::Problem& problem, double rtol, const char* method = nullptr,
                             int threads = 1, bool autonomous = false) {
    std::vector<double> y = problem.y0;
    Run run;
    bool solved = false;
    const auto solve = [&] {
        const testproblems::Handle handle = make_handle(problem, rtol);
        stiffrk_solver* const s = handle.get();
        if (method != nullptr && stiffrk_set_method(s, method) != STIFFRK_OK) return;
        if (threads > 1 && stiffrk_set_threads(s, threads) != STIFFRK_OK) return;
        if (autonomous) stiffrk_set_autonomous(s, 1);
        solved = stiffrk_solve(s, problem.t0, problem.t_end, y.data()) == STIFFRK_OK;
        const auto count = [&](int32_t counter) { return static_cast<double>(stiffrk_count(s, counter)); };
        run.evaluations = count(STIFFRK_COUNT_RHS), run.jacobians = count(STIFFRK_COUNT_JACOBIANS);
        run.steps = count(STIFFRK_COUNT_STEPS), run.factorizations = count(STIFFRK_COUNT_FACTORIZATIONS);
    };
    const double seconds = threads == 1 ? busy_seconds_of(solve) : seconds_of(solve);
    if (solved) run.seconds = seconds, run.digits = correct_digits(problem, y);
    return run;
}

}  // namespace stiffrk::bench
