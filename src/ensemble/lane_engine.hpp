// Takes members through their runs, a batch at a time. A lane whose member ends takes the next.
#pragma once

#include <atomic>
#include <span>
#include <vector>

#include "ensemble/lanes.hpp"

namespace stiffrk {

/// One thread's lanes. Only the constructor allocates.
///
/// A round gives each lane one attempt: Jacobians, factors, Newton passes, error test. Which lanes share a
/// round or a call depends on the neighbours, but a member's own arithmetic never does.
class LaneEngine {
  public:
    /// `stop` is shared by the threads, and set when a callback returns a value that is not zero.
    LaneEngine(const BatchProblem& problem, const Members& members, Recorder& recorder,
               std::atomic<bool>& stop);

    /// Runs the listed members, whose values are finite, and records each.
    void run(std::span<const Index> queue);

    /// Evaluates Jacobians at the first columns of Lanes::side, into Lanes::matrix. Differences take
    /// Lanes::increments, and leave f in `side`. The codes of all calls are merged in `verdicts`.
    void evaluate_jacobians(Index columns, bool with_f);

    Lanes lanes;
    std::vector<int32_t> verdicts;

  private:
    void call(stiffrk_batch_fn function, Index columns, const Columns& point, double* result);
    void clear_verdicts();

    void fill(Index k, Index member);
    void copy_lane(Index from, Index to);
    void close_ranks();
    void retire(Index k, Outcome outcome);

    void refresh_jacobians();
    void admit_entries(Index columns);
    void evaluate_stages();
    void write_outputs(Index k);
    void attend(Index k);

    const BatchProblem& problem_;
    const Members& members_;
    Recorder& recorder_;
    std::atomic<bool>& stop_;

    const std::vector<int32_t> no_codes_;
    std::span<const Index> queue_;
    std::vector<Index> member_;   ///< of each lane
    std::vector<Index> outputs_;  ///< that each lane has written
    Index busy_ = 0;
    bool any_verdict_ = false;
};

}  // namespace stiffrk
