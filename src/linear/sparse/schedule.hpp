// A fixed list of operations that factors a small sparse matrix without pivoting, and solves with it.
// Chemistry gives such matrices, in full storage, thousands of times with one pattern.
#pragma once

#include <cstdint>
#include <memory>
#include <span>

#include "base/storage.hpp"

namespace stiffrk {

/// A list whose room is set aside once and not touched until it is used.
template <class T>
class FixedList {
  public:
    explicit FixedList(Index capacity)
        : items_(std::make_unique_for_overwrite<T[]>(static_cast<size_t>(capacity))), capacity_(capacity) {}
    T* data() const { return items_.get(); }
    T& operator[](Index i) const { return data()[i]; }
    Index size() const { return size_; }
    bool has_room(Index count) const { return size_ + count <= capacity_; }
    void push(const T& item) { data()[size_++] = item; }
    void resize(Index size) { size_ = size; }

  private:
    std::unique_ptr<T[]> items_;
    Index capacity_;
    Index size_ = 0;
};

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

    static Index words_per_column(Index n) { return (n + 63) / 64; }
    /// Orders the pivots by Markowitz's rule and lists the work, for a pattern with a bit for each entry of a
    /// J whose columns lie `stride` apart. False if the lists would overflow.
    bool analyse(const uint64_t* pattern, Index stride);

    FixedList<Row> rows;
    FixedList<Entry> entries;
    FixedList<Product> products;
    Index batches = 0;  ///< runs of pivots that do not depend on each other, and so overlap in time

  private:
    /// What is known about row and column i.
    struct Line {
        int32_t in_row;  ///< entries beside the diagonal, in the part not yet eliminated
        int32_t in_column;
        int32_t last_batch;  ///< that changed it
        uint32_t position;   ///< in the order of elimination
        uint32_t entry;      ///< where in the row being listed this column comes
    };

    void add_entry(Index row, Index column);
    Index choose_pivot(Index remaining);
    void eliminate(Index k);
    void list_row(Row& row, Index stride);

    Index n_;
    Index words_;
    FixedList<uint64_t> row_bits_;     ///< of the part not yet eliminated; a row keeps them when it is
    FixedList<uint64_t> column_bits_;  ///< likewise
    FixedList<uint64_t>
        sorted_bits_;  ///< for each row, the positions of its multipliers, and in the end of all its entries
    FixedList<Line> lines_;
    FixedList<uint16_t> waiting_;  ///< the rows not yet eliminated
    FixedList<uint32_t> next_product_;
};

}  // namespace stiffrk
