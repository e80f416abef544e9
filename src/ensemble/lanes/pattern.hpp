// The entries of J that the lanes have seen or been told of, the order of the pivots, and the generated code
// for both.
//
// An entry that only a neighbour has adds exact zeros to a member's sums. So its bits depend on the order,
// but not on the pattern.
#pragma once

#include <optional>

#include "ensemble/lanes/problem.hpp"
#include "linear/sparse/elimination.hpp"

namespace stiffrk {

/// The real LU of elimination.hpp, with a J and a shift of its own in each lane.
class LaneElimination final : public codegen::Cached {
  public:
    /// The key has the lanes, the length of the order, the order, and a SparsePattern. Without an order it
    /// takes Markowitz's.
    explicit LaneElimination(const codegen::Key& key);
    Index bytes() const override;

    std::vector<int32_t> order;
    /// As in EliminationRoutines. There are none if the factors are so full that loops are faster.
    std::optional<codegen::Routine> factor;
    std::optional<codegen::Routine> solve;
};

class Pattern {
  public:
    struct Entry {
        int32_t row;
        int32_t column;
        int32_t place;  ///< its row in Lanes::matrix, where the entries of M follow those of J
    };

    /// Throws std::bad_alloc.
    Pattern(const BatchProblem& problem, Index lanes, Index ld);

    /// Adds the absent places for which `appears` is true.
    void admit(const auto& appears) {
        std::erase_if(absent, [&](int32_t place) {
            if (!appears(place)) return false;
            entries.push_back({place % n_, place / n_, place});
            return is_stale_ = true;
        });
    }
    void set_order(std::span<const Index> pivots);
    /// Sorts the entries, and finds their routines. Null if there are none, or no memory for them.
    const LaneElimination* plan();

    std::vector<Entry> entries;
    std::vector<int32_t> absent;  ///< the places of a full J that have had only zeros
    std::vector<int32_t> order;   ///< the unknown of each pivot
    std::vector<int32_t> number;  ///< the pivot of each unknown

  private:
    std::shared_ptr<const LaneElimination> look_up(std::span<const int32_t> pivots) const;

    const int32_t n_;
    const Index lanes_;
    const Index ld_;
    std::shared_ptr<const LaneElimination> elimination_;
    bool is_stale_ = true;
};

}  // namespace stiffrk
