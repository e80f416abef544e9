// Takes members through their runs, a batch at a time. A lane whose member ends takes the next.
#pragma once

#include <span>
#include <vector>

#include "ensemble/solo.hpp"
#include "methods/radau/lanes/jacobians.hpp"

namespace stiffrk {

/// One thread's lanes. Only the constructor allocates.
///
/// A round gives each lane one attempt: Jacobians, factors, Newton passes, their check, error test. Which
/// lanes share a round or a call depends on the neighbours, but a member's own arithmetic never does.
///
/// The lanes only clip nonnegative components. A member that presses on a bound, or fails near one or at a
/// degenerate point, is handed over to the single solver.
class LaneEngine {
  public:
    LaneEngine(const BatchProblem& problem, const Members& members, Recorder& recorder, Solo& solo,
               Caller caller);

    /// Runs the listed members, whose values are finite, and records each.
    void run(std::span<const Index> queue);

    Lanes lanes;
    BatchCalls calls;
    LaneJacobians jacobians;

  private:
    void fill(Index k, Index member);
    void copy_lane(Index from, Index to);
    void close_ranks();
    void retire(Index k, Failure failure);
    void retire(Index k, Outcome outcome);
    bool may_do_alone(Index k, const Failure& failure) const;
    void hand_over(Index k);
    void refill(Index k);

    void refresh_jacobians();
    void admit_entries(Index columns);
    void evaluate_stages();
    void evaluate_aside(const Columns& stage, bool may_refuse);
    void test_for_stagnation();
    void fail(Index k, int32_t code);
    DenseOutput dense_output(Index k) const;
    void write_outputs(Index k);
    double* select(Index k);
    bool restore(Index k);
    bool is_held_back(Index k);
    std::optional<Failure> review(Index k);
    void attend(Index k);
    Counters counters(Index k) const;

    const BatchProblem& problem_;
    const Members& members_;
    Recorder& recorder_;
    Solo& solo_;

    std::span<const Index> queue_;
    // For each lane.
    std::vector<Index> member_;
    std::vector<Index> outputs_;  ///< that it has written
    std::vector<Progress> progress_;
    Buffer one_;  ///< a vector of one member
    Index busy_ = 0;
};

}  // namespace stiffrk
