// A fixed list of operations that factors a small sparse matrix without pivoting, and solves with it.
// Chemistry gives such matrices, in full storage, thousands of times with one pattern.
#pragma once

#include "linear/sparse/markowitz.hpp"

namespace stiffrk {

/// The factors lie in consecutive slots, row by row in the order of elimination: a row's multipliers, its
/// inverted pivot, and its entries of U. Each is formed once, from an entry of J and a sum of products of
/// earlier slots. Slots and unknowns are named by kUnit times their number, which a processor scales to an
/// address for free.
class Schedule {
  public:
    static constexpr uint32_t kUnit = 8;

    struct Entry {
        uint32_t source;    ///< its place in J
        uint32_t unknown;   ///< of its column
        uint32_t pivot;     ///< for a multiplier, the slot of its column's pivot
        uint32_t products;  ///< how many of the list are its own
    };
    struct Product {
        uint32_t left;
        uint32_t right;
    };
    /// Its first entry, its pivot, and the first entry of the next row.
    struct Row {
        const Entry* first;
        const Entry* pivot;
        const Entry* end;
        Index unknown;
    };

    /// Throws std::bad_alloc.
    Schedule(Index n, Index most_entries, Index most_products);

    /// Orders the pivots by Markowitz's rule and lists the work, for a pattern with a bit for each entry of a
    /// J whose columns lie `stride` apart. False if the lists would overflow.
    bool analyse(const uint64_t* pattern, Index stride);

    FixedList<Row> rows;
    FixedList<Entry> entries;
    FixedList<Product> products;
    Index batches() const { return order_.batches(); }

  private:
    /// What is known about row and column i.
    struct Line {
        uint32_t position;  ///< in the order of elimination
        uint32_t entry;     ///< where in the row being listed this column comes
    };

    void list_row(Row& row, Index stride);

    Index n_;
    Index words_;
    Markowitz order_;
    /// For each row, the positions of its multipliers, and in the end of all its entries.
    FixedList<uint64_t> sorted_bits_;
    FixedList<Line> lines_;
    FixedList<uint32_t> next_product_;
};

}  // namespace stiffrk
