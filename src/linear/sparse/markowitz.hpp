// Markowitz's rule for diagonal pivots: the next is the one that causes the fewest updates.
#pragma once

#include <bit>
#include <cstdint>
#include <vector>

#include "base/storage.hpp"

namespace stiffrk {

/// A set of indices is a row of words, with a bit for each.
constexpr Index words_for(Index n) { return (n + 63) / 64; }
inline void set_bit(uint64_t* bits, Index i) { bits[i >> 6] |= uint64_t{1} << (i & 63); }

template <class Visit>
void for_each_bit(const uint64_t* bits, Index words, const Visit& visit) {
    for (Index w = 0; w < words; ++w)
        for (uint64_t word = bits[w]; word != 0; word &= word - 1) visit(64 * w + std::countr_zero(word));
}

/// Eliminates a pattern of up to 65,536 rows, pivot by pivot. Only the constructor allocates.
class Markowitz {
  public:
    /// Throws std::bad_alloc.
    explicit Markowitz(Index n);

    /// Begins a new pattern. It always has the diagonal, and `add` gives it the rest.
    void clear();
    void add(Index i, Index j);

    /// Takes the next pivot, the first among equals. It must be eliminated before another is chosen.
    Index choose();
    void eliminate(Index k);

    /// The entries beside the diagonal in the part not yet eliminated. A pivot keeps those that it had.
    const uint64_t* row(Index k) const { return rows_.data() + k * words_; }
    const uint64_t* column(Index k) const { return columns_.data() + k * words_; }
    Index entries(Index k) const { return lines_[k].in_row + lines_[k].in_column; }
    Index updates(Index k) const { return Index{lines_[k].in_row} * lines_[k].in_column; }
    /// A batch is a run of pivots that do not depend on each other, and so overlap in time.
    Index batches() const { return batches_; }

  private:
    struct Line {
        int32_t in_row;
        int32_t in_column;
        int32_t last_batch;  ///< that changed it
    };

    Index n_;
    Index words_;
    std::vector<uint64_t> rows_;
    std::vector<uint64_t> columns_;
    std::vector<Line> lines_;
    std::vector<uint16_t> waiting_;  ///< the rows not yet chosen
    int32_t batches_ = 0;
};

}  // namespace stiffrk
