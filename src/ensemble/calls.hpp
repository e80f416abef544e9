// Calls of the batch callbacks, and the codes that they leave.
#pragma once

#include <atomic>
#include <vector>

#include "ensemble/batch.hpp"

namespace stiffrk {

/// A set of arguments for a batch callback.
struct Columns {
    double* t = nullptr;
    double* y = nullptr;
    double* parameters = nullptr;
    double* f = nullptr;
    double* f_before = nullptr;  ///< of a stage: f in the pass before
};

class BatchCalls {
  public:
    /// `stop` is shared by the threads, and set when a callback returns a value that is not zero.
    BatchCalls(const BatchProblem& problem, Index ld, std::atomic<bool>& stop)
        : codes(ld), verdicts(ld), problem_(problem), ld_(ld), stop_(stop), zeros_(ld) {}

    /// Leaves each column's code in `codes`, and returns whether any is not zero.
    bool attempt(stiffrk_batch_fn function, Index columns, const Columns& point, double* result);
    /// The same, and a column's first code that is not zero becomes its verdict.
    void call(stiffrk_batch_fn function, Index columns, const Columns& point, double* result);
    void pass_verdict(Index column, int32_t code);
    void clear_verdicts();

    bool any_verdict() const { return any_verdict_; }
    bool stopped() const { return stop_.load(std::memory_order_relaxed); }

    std::vector<int32_t> codes;
    std::vector<int32_t> verdicts;

  private:
    const BatchProblem& problem_;
    const Index ld_;
    std::atomic<bool>& stop_;
    const std::vector<int32_t> zeros_;
    bool any_code_ = false;
    bool any_verdict_ = false;
};

}  // namespace stiffrk
