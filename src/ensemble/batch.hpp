// What the lanes are given: a system that is evaluated for many members at once, and the members.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "driver/diagnosis.hpp"
#include "stiffrk/ensemble.h"

namespace stiffrk {

struct MassEntry {
    Index row;
    Index column;
    double value;
};

/// Every value has been checked.
struct BatchProblem {
    Index n = 0;
    Index parameters = 0;
    stiffrk_batch_fn rhs = nullptr;
    stiffrk_batch_fn jacobian = nullptr;  ///< null for differences
    void* user = nullptr;
    bool is_auto = true;  ///< else the method is radau5, which leaves the dense output and rests untested
    bool has_mass = false;
    bool algebraic = false;  ///< M is singular
    std::vector<MassEntry> mass;
    std::span<const Index> pivot_order;  ///< empty: each member's own pattern decides
    Index width = 0;                     ///< members in flight, a multiple of kTile
    double first_step = 0;
    Settings settings;
};

/// The caller's arrays. Member k has the k-th block of each.
struct Members {
    Index count = 0;
    double t0 = 0;
    double t_end = 0;
    double* y = nullptr;
    const double* parameters = nullptr;
    stiffrk_report* reports = nullptr;  ///< may be null
    std::span<const double> times;
    double* values = nullptr;  ///< n for each time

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

  protected:
    ~Recorder() = default;
};

}  // namespace stiffrk
