// Where the Jacobians of an ensemble have entries, and the elimination that follows from it.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "methods/radau/lanes/problem.hpp"

namespace stiffrk {

/// Systems up to this size have kernels of their own, which treat the matrix as full.
inline constexpr Index kMostUnrolled = 4;

/// The union of the entries seen, and an LU with diagonal pivots in a given order.
///
/// A member's bits depend on the order but not on the union: its neighbours' entries only add exact zeros to
/// its sums, whose terms keep their sequence. Only the constructor allocates.
class Pattern {
  public:
    /// An entry of the factors.
    struct Slot {
        int32_t column;
        int32_t pivot;   ///< the number of the pivot in that column
        int32_t source;  ///< its place in `entries`, or -1 for fill
        double mass;
    };
    /// The slots of one row, from left to right in the order of the pivots.
    struct Row {
        int32_t index;
        int32_t first;
        int32_t diagonal;
        int32_t end;
    };

    explicit Pattern(const BatchProblem& problem);

    /// Appends entry i + j n, which is new. Call `plan` afterwards.
    void add(int32_t entry);
    bool has(int32_t entry) const { return place_[entry] >= 0; }
    void set_order(std::span<const Index> order);
    void plan();

    std::vector<int32_t> entries;  ///< i + j n, in the order of discovery
    std::vector<int32_t> absent;   ///< all the others
    std::vector<Row> rows;         ///< by pivot
    std::vector<Slot> slots;
    std::vector<int32_t> slot_at;  ///< [pivot n + column], where there is one

  private:
    Index n_;
    std::vector<int32_t> place_;
    std::vector<double> mass_;
    std::vector<char> filled_;
};

}  // namespace stiffrk
