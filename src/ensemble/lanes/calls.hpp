// Calls of the batch callbacks, and the codes that they leave.
#pragma once

#include <atomic>
#include <vector>

#include "ensemble/lanes/problem.hpp"

namespace stiffrk {

/// The arguments of a batch callback.
struct Columns {
    double* t = nullptr;
    double* y = nullptr;
    double* parameters = nullptr;
    double* result = nullptr;
};

/// What a thread needs to call a batch callback.
struct Caller {
    Host& host;
    std::atomic<bool>& stop;  ///< shared by the threads, and set when a callback returns anything but 0
};

class BatchCalls {
  public:
    BatchCalls(const BatchProblem& problem, Index ld, Caller caller)
        : codes(ld), problem_(problem), ld_(ld), caller_(caller), zeros_(ld) {}

    /// Leaves each column's code in `codes`, and returns whether any is not zero. After a request to stop, it
    /// calls nothing, and all codes are negative.
    bool call(stiffrk_batch_fn function, Index columns, const Columns& point);
    bool stopped() const { return caller_.stop.load(std::memory_order_relaxed); }

    std::vector<int32_t> codes;

  private:
    const BatchProblem& problem_;
    const Index ld_;
    const Caller caller_;
    const std::vector<int32_t> zeros_;
    bool any_code_ = false;
};

}  // namespace stiffrk
