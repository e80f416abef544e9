// Jacobians at the columns of Lanes::side, by the callback or by the rule of jacobian/increments.hpp.
#pragma once

#include "jacobian/increments.hpp"
#include "methods/radau/lanes/lanes.hpp"

namespace stiffrk {

/// Fills Lanes::matrix, and leaves the verdicts of all its calls. Only the constructor allocates.
class LaneJacobians {
  public:
    LaneJacobians(Lanes& lanes, BatchCalls& calls);

    /// Also leaves f in `side` if `with_f` is set, or if there are differences.
    void evaluate(Index columns, bool with_f);
    /// For the pattern alone. Differences take Lanes::increments, once each.
    void probe(Index columns);

    /// The calls of f that a column's last differences took.
    double calls_of(Index column) const { return counts_[column]; }

  private:
    bool begin(Index columns, bool with_f);
    void choose_increments(Index columns);
    bool perturb(Index j, Index columns, double* increments, double* result);
    void take_differences(Index columns);
    void turn_round(Index j, Index columns);
    void refine(Index columns);
    double* column(Index j) const { return lanes_.matrix + j * n_ * ld_; }

    Lanes& lanes_;
    BatchCalls& calls_;
    const Index n_;
    const Index ld_;
    std::vector<IncrementRule> rules_;
    VectorPool pool_;
    double* const seconds_;  ///< n rows: the increments of second differences, or 0
    double* const f_;        ///< n rows
    double* const terms_;    ///< n rows
    double* const saved_;
    double* const flaws_;  ///< of the latest call: 0 where f was usable
    double* const counts_;
};

}  // namespace stiffrk
