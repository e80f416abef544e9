#include "linear/sparse/schedule.hpp"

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
uint32_t offset(Index slot) { return static_cast<uint32_t>(slot) * Schedule::kUnit; }

}  // namespace

Schedule::Schedule(Index n, Index most_entries, Index most_products)
    : rows(n),
      entries(most_entries),
      products(most_products),
      n_(n),
      words_(words_per_column(n)),
      row_bits_(n * words_),
      column_bits_(n * words_),
      sorted_bits_(n * words_),
      lines_(n),
      waiting_(n),
      next_product_(n) {}

inline void Schedule::add_entry(Index row, Index column) {
    row_bits_[row * words_ + (column >> 6)] |= bit(column);
    column_bits_[column * words_ + (row >> 6)] |= bit(row);
    ++lines_[row].in_row;
    ++lines_[column].in_column;
}

/// Prefers a pivot that can join the present batch, even if it costs a few more updates.
Index Schedule::choose_pivot(Index remaining) {
    constexpr int64_t kPriceOfBatch = 3;
    const auto batch = static_cast<int32_t>(batches);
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

void Schedule::eliminate(Index k) {
    const auto batch = static_cast<int32_t>(batches);
    const Index position = rows.size();
    lines_[k].position = static_cast<uint32_t>(position);
    rows.push({nullptr, nullptr, nullptr, offset(k)});

    const uint64_t* row = &row_bits_[k * words_];
    for_each_bit(row, words_, [&](Index j) {
        column_bits_[j * words_ + (k >> 6)] &= ~bit(k);
        --lines_[j].in_column;
        lines_[j].last_batch = batch;
    });
    for_each_bit(&column_bits_[k * words_], words_, [&](Index i) {
        uint64_t* other = &row_bits_[i * words_];
        other[k >> 6] &= ~bit(k);
        sorted_bits_[i * words_ + (position >> 6)] |= bit(position);
        --lines_[i].in_row;
        lines_[i].last_batch = batch;
        for (Index w = 0; w < words_; ++w) {
            const uint64_t fill = row[w] & ~other[w] & ~(w == i >> 6 ? bit(i) : 0);
            for_each_bit(&fill, 1, [&](Index j) { add_entry(i, 64 * w + j); });
        }
    });
}

void Schedule::list_row(Row& row, Index stride) {
    const Index i = row.unknown / kUnit;
    uint64_t* sorted = &sorted_bits_[i * words_];
    const auto mark = [&](Index j) { sorted[lines_[j].position >> 6] |= bit(lines_[j].position); };
    const auto slot = [&](const Entry* entry) { return offset(entry - entries.data()); };
    mark(i);
    for_each_bit(&row_bits_[i * words_], words_, mark);
    Entry* const first = entries.data() + entries.size();
    Entry* end = first;
    for_each_bit(sorted, words_, [&](Index position) {
        const Row& other = rows[position];
        const Index j = other.unknown / kUnit;
        lines_[j].entry = static_cast<uint32_t>(end - first);
        *end++ = {static_cast<uint32_t>(i + j * stride), offset(j),
                  other.pivot != nullptr ? slot(other.pivot) : 0, 0};
    });
    entries.resize(end - entries.data());
    row = {first, first + lines_[i].entry, end, row.unknown};

    // Each multiplier meets the entries of U in its column's row. The products are counted, and then sorted
    // by target.
    const auto for_each_product = [&](const auto& visit) {
        for (const Entry* left = first; left != row.pivot; ++left) {
            const Row above = rows[lines_[left->unknown / kUnit].position];
            for (const Entry* right = above.pivot + 1; right != above.end; ++right)
                visit(lines_[right->unknown / kUnit].entry, left, right);
        }
    };
    for_each_product([&](uint32_t target, const Entry*, const Entry*) { ++first[target].products; });
    for (Index e = 0; e < end - first; ++e) {
        next_product_[e] = static_cast<uint32_t>(products.size());
        products.resize(products.size() + first[e].products);
    }
    for_each_product([&](uint32_t target, const Entry* left, const Entry* right) {
        products[next_product_[target]++] = {slot(left), slot(right)};
    });
}

bool Schedule::analyse(const uint64_t* pattern, Index stride) {
    rows.resize(0);
    entries.resize(0);
    products.resize(0);
    Index entry_count = 0;
    for (Index w = 0; w < n_ * words_; ++w) entry_count += std::popcount(pattern[w]);
    if (!entries.has_room(entry_count)) return false;

    for (FixedList<uint64_t>* bits : {&row_bits_, &column_bits_, &sorted_bits_})
        std::fill_n(bits->data(), n_ * words_, 0);
    std::fill_n(lines_.data(), n_, Line{0, 0, 0, 0, 0});
    std::iota(waiting_.data(), waiting_.data() + n_, 0);
    for (Index j = 0; j < n_; ++j)
        for_each_bit(pattern + j * words_, words_, [&](Index i) {
            if (i != j) add_entry(i, j);
        });

    entry_count = n_;
    Index product_count = 0;
    batches = 1;
    for (Index remaining = n_; remaining > 0; --remaining) {
        const Index k = choose_pivot(remaining);
        const Line& line = lines_[k];
        if (line.last_batch == batches) ++batches;
        entry_count += line.in_row + line.in_column;
        product_count += Index{line.in_row} * line.in_column;
        if (!entries.has_room(entry_count) || !products.has_room(product_count)) return false;
        eliminate(k);
    }
    for (Index position = 0; position < n_; ++position) list_row(rows[position], stride);
    return true;
}

}  // namespace stiffrk
