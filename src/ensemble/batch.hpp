// The members of an ensemble, and how their runs end.
#pragma once

#include "driver/run/diagnosis.hpp"
#include "ensemble/lanes/problem.hpp"

namespace stiffrk {

/// The caller's arrays. Member k has the k-th block of each.
struct Members {
    Index count = 0;
    double t0 = 0;
    double t_end = 0;
    double* y = nullptr;
    const double* parameters = nullptr;
    stiffrk_report* reports = nullptr;  ///< may be null
    std::span<const double> times;
    double* values = nullptr;         ///< n for each time
    double* sensitivities = nullptr;  ///< n for each column and time; may be null

    double first_step(Index k) const { return reports != nullptr ? reports[k].h : 0; }
};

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
    /// In place of that: solves the member from its start as a single system, with the method `auto`.
    virtual void hand_over(Index member, bool by_differences) = 0;
    /// A member's J has failed its check.
    virtual void doubt_jacobian() = 0;

  protected:
    ~Recorder() = default;
};

}  // namespace stiffrk
