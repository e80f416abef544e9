// Sorts members into groups that share an order of pivots.
//
// An order that reduces fill makes the LU of a chemical mechanism several times cheaper, but it shows in the
// last bits. Taken from the Jacobians that a thread happens to see, it would make a member depend on its
// neighbours. So each member gets the order that its own pattern gives, and lanes run one group at a time.
// The members of an ensemble nearly always fall into one group, or a few.
#pragma once

#include <span>
#include <vector>

#include "ensemble/lane_engine.hpp"
#include "linear/sparse/markowitz.hpp"

namespace stiffrk {

/// Only the constructor allocates.
class PivotOrders {
  public:
    /// For up to `most` members at a time.
    PivotOrders(LaneEngine& engine, const Members& members, Index most);

    /// Runs the listed members on the engine, group by group.
    void run(std::span<const Index> queue);

  private:
    void probe(std::span<const Index> batch);
    Index group_of(Index column);
    void run_groups(std::span<const Index> queue);

    LaneEngine& engine_;
    const Members& members_;
    const Index n_;
    const Index words_;  ///< in a pattern
    const bool in_use_;
    Markowitz markowitz_;

    std::vector<uint64_t> seen_;        ///< the patterns of the last probe, word by word
    std::vector<uint64_t> patterns_;    ///< the distinct patterns so far,
    std::vector<Index> pattern_group_;  ///< and the group of each
    std::vector<Index> orders_;         ///< of each group
    std::vector<Index> group_;          ///< of each member in the queue
    std::vector<Index> list_;
};

}  // namespace stiffrk
