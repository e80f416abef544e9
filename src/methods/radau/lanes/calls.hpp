// Calls of the batch callbacks, and the codes that they leave.
#pragma once

#include <atomic>
#include <vector>

#include "methods/radau/lanes/problem.hpp"

namespace stiffrk {

/// A set of arguments for a batch callback.
struct Columns {
    double* t = nullptr;
    double* y = nullptr;
    double* parameters = nullptr;
    double* f = nullptr;
    double* f_before = nullptr;  ///< of a stage: f in the pass before
};

/// What a thread needs to call a batch callback.
struct Caller {
    Host& host;
    std::atomic<bool>& stop;  ///< shared by the threads, and set when a callback returns anything but 0
};

class BatchCalls {
  public:
    BatchCalls(const BatchProblem& problem, Index ld, Caller caller)
        : codes(ld), verdicts(ld), problem_(problem), ld_(ld), caller_(caller), zeros_(ld) {}

    /// Leaves each column's code in `codes`, and returns whether any is not zero.
    bool attempt(stiffrk_batch_fn function, Index columns, const Columns& point, double* result);
    /// The same, and a column's first code that is not zero becomes its verdict.
    void call(stiffrk_batch_fn function, Index columns, const Columns& point, double* result);
    void pass_verdict(Index column, int32_t code);
    void clear_verdicts();

    bool any_verdict() const { return any_verdict_; }
    bool stopped() const { return caller_.stop.load(std::memory_order_relaxed); }

    std::vector<int32_t> codes;
    std::vector<int32_t> verdicts;

  private:
    const BatchProblem& problem_;
    const Index ld_;
    const Caller caller_;
    const std::vector<int32_t> zeros_;
    bool any_code_ = false;
    bool any_verdict_ = false;
};

}  // namespace stiffrk
