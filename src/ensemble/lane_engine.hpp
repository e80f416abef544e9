// Takes members through their runs, a batch at a time. A lane whose member ends takes the next.
#pragma once

#include <span>
#include <vector>

#include "ensemble/lanes/lanes.hpp"
#include "ensemble/member_run.hpp"
#include "ensemble/solo.hpp"

namespace stiffrk {

/// One thread's lanes. A round gives each lane one attempt. Which lanes share a round or a call depends on
/// the neighbours, but a member's own arithmetic never does.
///
/// The lanes serve smooth runs. A member whose J proves wrong starts again with differences. One that presses
/// on a bound, turns rough or fails is handed over to the single solver, which can also say why.
///
/// Where there are stops, switches or events, a lane takes one segment at a time, and relays to a run the
/// steps in which an output is due, a segment ends, or an event function comes near zero.
class LaneEngine {
  public:
    /// For up to `most` members at a time. A DAE needs `solo`. Throws std::bad_alloc.
    LaneEngine(const BatchProblem& problem, const Members& members, Index most, Recorder& recorder,
               Solo* solo, Caller caller);

    /// Runs the listed members, whose values are finite, and records each.
    void run(std::span<const Index> queue);

    Lanes lanes;

  private:
    /// What is known of a lane's member beside its rows.
    struct Tenant {
        Index member = 0;
        Members::Outputs wanted{};
        Index outputs = 0;  ///< that it has written
        Progress progress;
        double failures = 0;  ///< of its attempts, at the last review
        Counters earlier{};   ///< of the segments before, if it is relayed
        double taken = 0;     ///< steps of this segment that have been relayed or skipped
        double due = 0;       ///< the lane's |t| from which a step must be relayed
        double t_before = 0;  ///< of the lane, at the start of the latest step
        int skipped = 0;      ///< since the last that was relayed
    };

    void run_rounds(std::span<const Index> queue);
    void aim(Index k, double origin, double length, const Clock& limits, double first_step, const double* y);
    void fill(Index k, Index member);
    bool admit(Index k, Index member);
    bool follow_run(Index k, stiffrk_status status);
    void evaluate_events();
    bool stays_clear(Index k);
    bool relay_step(Index k);
    Counters counters(Index k) const;
    void refill(Index k);
    void close_ranks();
    void attend(Index k);
    void write_outputs(Index k);
    double* copy_out(const double* array, Index k, double* to) const;
    bool restore(Index k);
    bool is_rough(Index k);
    void give_up(Index k);
    void withdraw(Index k, bool has_wrong_jacobian);
    void retire(Index k, const Failure& failure);

    const BatchProblem& problem_;
    const Members& members_;
    Recorder& recorder_;
    Solo* const solo_;

    std::span<const Index> queue_;
    std::vector<Index> doubted_;  ///< the members that wait for a run with differences
    std::vector<Tenant> tenants_;
    std::vector<std::unique_ptr<MemberRun>> runs_;  ///< for each lane, if they are relayed
    /// An event function at the end of the last step.
    struct Watch {
        double value = NAN;
        Trend trend;
    };
    std::vector<Watch> watches_;  ///< for each lane and function
    Buffer event_values_;
    Buffer one_;  ///< two vectors of one member
    Index busy_ = 0;
};

}  // namespace stiffrk
