// Timed runs of a test problem with a named method.
#pragma once

#include <chrono>
#include <vector>

#include "testproblems/handle.hpp"

namespace stiffrk::bench {

/// Refers to the problem.
class ProblemSolver {
  public:
    ProblemSolver(const testproblems::Problem& problem, const char* method, double rtol)
        : problem_(problem), handle_(make_handle(problem, rtol)) {
        status = stiffrk_set_method(*this, method);
    }

    operator stiffrk_solver*() const { return handle_.get(); }

    /// Solves the problem, and returns the seconds that took.
    double run() {
        y = problem_.y0;
        const auto start = std::chrono::steady_clock::now();
        status = stiffrk_solve(*this, problem_.t0, problem_.t_end, y.data());
        return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
    }

    std::vector<double> y;
    stiffrk_status status = STIFFRK_OK;

  private:
    const testproblems::Problem& problem_;
    testproblems::Handle handle_;
};

}  // namespace stiffrk::bench
