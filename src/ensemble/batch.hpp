// How the runs of members end.
#pragma once

#include "driver/run/diagnosis.hpp"
#include "ensemble/lanes/problem.hpp"
#include "ensemble/members.hpp"

namespace stiffrk {

class MemberRun;

/// How a member's run ended. Its state and outputs are already in the caller's arrays.
struct Ending {
    Failure failure;  ///< unless the outcome is Outcome::finished
    double t;
    double h_tried;
    double h;  ///< a good first step to go on with
    Counters counters;
    int64_t extra_rhs;  ///< for differences and by Solo
    int64_t outputs;
};

class Recorder {
  public:
    virtual void record(Index member, const Ending& ending) = 0;
    /// The same for one that has had a run of its own.
    virtual void record(Index member, const MemberRun& run, stiffrk_status status) = 0;
    /// In place of that: solves the member from its start as a single system, with the method `auto`.
    virtual void hand_over(Index member, bool by_differences) = 0;
    /// A member's J has failed its check.
    virtual void doubt_jacobian() = 0;

    /// One whose steps come from a lane. Throws std::bad_alloc.
    virtual std::unique_ptr<MemberRun> make_relayed_run() = 0;

  protected:
    ~Recorder() = default;
};

}  // namespace stiffrk
