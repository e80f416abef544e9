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
    void clear() { size_ = 0; }

  private:
    std::unique_ptr<T[]> items_;
    Index capacity_;
    Index size_ = 0;
};

/// The operations act on slots: first the unknowns, padded, then the n diagonal entries, then the other
/// entries of the factors. A slot is named by its offset in doubles.
class Schedule {
  public:
    static constexpr uint32_t kSlot = 4;

    struct Scaling {  ///< target *= factor
        uint32_t target;
        uint32_t factor;
    };
    struct Update {  ///< target -= left * right
        uint32_t target;
        uint32_t left;
        uint32_t right;
    };
    /// Pivots that do not depend on each other are eliminated together: invert them, scale their columns,
    /// update. These are the ends of a batch in the three lists.
    struct Batch {
        uint32_t pivots;
        uint32_t lower;
        uint32_t updates;
    };

    /// Throws std::bad_alloc.
    Schedule(Index n, Index most_entries, Index most_updates);

    static Index words_per_column(Index n) { return (n + 63) / 64; }
    Index first_entry() const { return round_up(n_, kSlot); }
    /// Orders the pivots by Markowitz's rule and lists the work, for a pattern with a bit for each entry.
    /// False if the lists would overflow.
    bool analyse(const uint64_t* pattern);

    struct Position {
        uint16_t row;
        uint16_t column;
    };
    FixedList<Position> entries;  ///< what each slot after the unknowns holds
    FixedList<Batch> batches;
    FixedList<uint32_t> pivots;
    FixedList<Scaling> lower;
    FixedList<Update> updates;
    FixedList<Scaling> upper;  ///< these come last, and give A = L D U with unit L and U
    /// A solve runs `forward`, multiplies each unknown by its inverted pivot, and runs `backward` from its
    /// end.
    FixedList<Update> forward;
    FixedList<Update> backward;

  private:
    /// What is known about row and column i of the part not yet eliminated.
    struct Line {
        int32_t in_row;
        int32_t in_column;
        int32_t last_batch;  ///< that changed it
    };

    uint32_t add_entry(Index row, Index column);
    Index choose_pivot(Index remaining);
    bool eliminate(Index k);

    Index n_;
    Index words_;
    FixedList<uint64_t> row_bits_;
    FixedList<uint64_t> column_bits_;
    FixedList<Line> lines_;
    FixedList<uint16_t> slot_of_;  ///< for each entry that the bits name
    FixedList<uint16_t> waiting_;  ///< the rows not yet eliminated
};

}  // namespace stiffrk
