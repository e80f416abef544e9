#include "linear/sparse/markowitz.hpp"

#include <numeric>

namespace stiffrk {
namespace {

uint64_t bit(Index i) { return uint64_t{1} << (i & 63); }

}  // namespace

Markowitz::Markowitz(Index n, Aim aim)
    : aim_(aim),
      n_(n),
      words_(words_for(n)),
      rows_(n * words_),
      columns_(n * words_),
      lines_(n),
      waiting_(n) {}

void Markowitz::clear() {
    std::fill_n(rows_.data(), n_ * words_, 0);
    std::fill_n(columns_.data(), n_ * words_, 0);
    std::fill_n(lines_.data(), n_, Line{});
    waiting_.resize(n_);
    std::iota(waiting_.data(), waiting_.data() + n_, 0);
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
    const int64_t price_of_batch = aim_ == Aim::few_batches ? 3 : 0;
    const Index last = waiting_.size() - 1;
    int64_t best = INT64_MAX;
    for (Index place = 0; place <= last; ++place) {
        const Index k = waiting_[place];
        const int64_t price = updates(k) + (lines_[k].last_batch == batches_ ? price_of_batch : 0);
        best = std::min(best, price << 16 | place);
    }
    uint16_t* const chosen = &waiting_[best & 0xFFFF];
    const Index k = *chosen;
    if (aim_ == Aim::few_batches)
        *chosen = waiting_[last];
    else
        std::copy(chosen + 1, &waiting_[last] + 1, chosen);
    waiting_.resize(last);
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
