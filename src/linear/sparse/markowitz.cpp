#include "linear/sparse/markowitz.hpp"

#include <numeric>

namespace stiffrk {
namespace {

uint64_t bit(Index i) { return uint64_t{1} << (i & 63); }

}  // namespace

Markowitz::Markowitz(Index n)
    : n_(n), words_(words_for(n)), rows_(n * words_), columns_(n * words_), lines_(n), waiting_(n) {}

void Markowitz::clear() {
    std::ranges::fill(rows_, 0);
    std::ranges::fill(columns_, 0);
    std::ranges::fill(lines_, Line{});
    waiting_.resize(n_);
    std::iota(waiting_.begin(), waiting_.end(), 0);
    batches_ = 1;
}

void Markowitz::add(Index i, Index j) {
    if (i == j || (row(i)[j >> 6] & bit(j)) != 0) return;
    set_bit(&rows_[i * words_], j);
    set_bit(&columns_[j * words_], i);
    ++lines_[i].in_row;
    ++lines_[j].in_column;
}

Index Markowitz::choose() {
    int64_t best = INT64_MAX;
    for (const Index k : waiting_) best = std::min<int64_t>(best, updates(k) << 16 | k);
    const Index k = best & 0xFFFF;
    std::erase(waiting_, k);
    if (lines_[k].last_batch == batches_) ++batches_;
    return k;
}

void Markowitz::eliminate(Index k) {
    for_each_bit(row(k), words_, [&](Index j) {
        columns_[j * words_ + (k >> 6)] &= ~bit(k);
        --lines_[j].in_column;
        lines_[j].last_batch = batches_;
    });
    for_each_bit(column(k), words_, [&](Index i) {
        rows_[i * words_ + (k >> 6)] &= ~bit(k);
        --lines_[i].in_row;
        lines_[i].last_batch = batches_;
        for (Index w = 0; w < words_; ++w) {
            const uint64_t fill = row(k)[w] & ~row(i)[w];
            for_each_bit(&fill, 1, [&](Index j) { add(i, 64 * w + j); });
        }
    });
}

}  // namespace stiffrk
