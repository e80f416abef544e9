#include "linalg/schedule.hpp"

#include <bit>
#include <limits>
#include <numeric>

namespace stiffrk {
namespace {

template <class Visit>
void for_each_bit(const uint64_t* bits, Index words, const Visit& visit) {
    for (Index w = 0; w < words; ++w)
        for (uint64_t word = bits[w]; word != 0; word &= word - 1) visit(64 * w + std::countr_zero(word));
}

uint64_t bit(Index i) { return uint64_t{1} << (i & 63); }
uint32_t offset(Index slot) { return static_cast<uint32_t>(slot) * Schedule::kSlot; }

}  // namespace

Schedule::Schedule(Index n, Index most_entries, Index most_updates)
    : entries(most_entries),
      batches(n),
      pivots(n),
      lower(most_entries),
      updates(most_updates),
      upper(most_entries),
      forward(most_entries),
      backward(most_entries),
      n_(n),
      words_(words_per_column(n)),
      row_bits_(n * words_),
      column_bits_(n * words_),
      lines_(n),
      slot_of_(n * n),
      waiting_(n) {}

uint32_t Schedule::add_entry(Index row, Index column) {
    const Index slot = first_entry() + entries.size();
    slot_of_[column * n_ + row] = static_cast<uint16_t>(slot);
    entries.push({static_cast<uint16_t>(row), static_cast<uint16_t>(column)});
    if (row != column) {
        row_bits_[row * words_ + (column >> 6)] |= bit(column);
        column_bits_[column * words_ + (row >> 6)] |= bit(row);
        ++lines_[row].in_row;
        ++lines_[column].in_column;
    }
    return offset(slot);
}

/// Prefers a pivot that can join the present batch, even if it costs a few more updates.
Index Schedule::choose_pivot(Index remaining) {
    constexpr int64_t kPriceOfBatch = 3;
    const auto batch = static_cast<int32_t>(batches.size());
    int64_t best = std::numeric_limits<int64_t>::max();
    for (Index place = 0; place < remaining; ++place) {
        const Line& line = lines_[waiting_[place]];
        const int64_t price =
            int64_t{line.in_row} * line.in_column + (line.last_batch == batch ? kPriceOfBatch : 0);
        best = std::min(best, price << 16 | place);
    }
    const Index place = best & 0xFFFF;
    const Index k = waiting_[place];
    waiting_[place] = waiting_[remaining - 1];
    return k;
}

bool Schedule::eliminate(Index k) {
    const Line own = lines_[k];
    const Index products = Index{own.in_row} * own.in_column;
    if (!updates.has_room(products)) return false;
    const auto batch = static_cast<int32_t>(batches.size());
    const uint32_t pivot = offset(first_entry() + k);
    pivots.push(pivot);

    const uint64_t* row = &row_bits_[k * words_];
    for_each_bit(row, words_, [&](Index j) {
        const uint32_t u = offset(slot_of_[j * n_ + k]);
        upper.push({u, pivot});
        backward.push({offset(k), u, offset(j)});
        column_bits_[j * words_ + (k >> 6)] &= ~bit(k);
        --lines_[j].in_column;
        lines_[j].last_batch = batch;
    });
    bool fits = true;
    for_each_bit(&column_bits_[k * words_], words_, [&](Index i) {
        const uint32_t l = offset(slot_of_[k * n_ + i]);
        lower.push({l, pivot});
        forward.push({offset(i), l, offset(k)});
        uint64_t* other = &row_bits_[i * words_];
        other[k >> 6] &= ~bit(k);
        --lines_[i].in_row;
        lines_[i].last_batch = batch;
        fits = fits && entries.has_room(own.in_row);
        if (!fits) return;
        for_each_bit(row, words_, [&](Index j) {
            const bool exists = i == j || (other[j >> 6] & bit(j)) != 0;
            updates.push(
                {exists ? offset(slot_of_[j * n_ + i]) : add_entry(i, j), l, offset(slot_of_[j * n_ + k])});
        });
    });
    return fits;
}

bool Schedule::analyse(const uint64_t* pattern) {
    entries.clear();
    batches.clear();
    pivots.clear();
    lower.clear();
    updates.clear();
    upper.clear();
    forward.clear();
    backward.clear();
    std::fill_n(row_bits_.data(), n_ * words_, 0);
    std::fill_n(column_bits_.data(), n_ * words_, 0);
    std::fill_n(lines_.data(), n_, Line{0, 0, -1});
    std::iota(waiting_.data(), waiting_.data() + n_, 0);

    for (Index i = 0; i < n_; ++i) add_entry(i, i);
    for (Index j = 0; j < n_; ++j) {
        if (!entries.has_room(n_)) return false;
        for_each_bit(pattern + j * words_, words_, [&](Index i) {
            if (i != j) add_entry(i, j);
        });
    }

    const auto close_batch = [&] {
        batches.push({static_cast<uint32_t>(pivots.size()), static_cast<uint32_t>(lower.size()),
                      static_cast<uint32_t>(updates.size())});
    };
    for (Index remaining = n_; remaining > 0; --remaining) {
        const Index k = choose_pivot(remaining);
        if (lines_[k].last_batch == batches.size()) close_batch();
        if (!eliminate(k)) return false;
    }
    close_batch();
    return true;
}

}  // namespace stiffrk
