#include "linear/sparse/schedule.hpp"

namespace stiffrk {
namespace {

uint32_t offset(Index slot) { return static_cast<uint32_t>(slot) * Schedule::kUnit; }

}  // namespace

Schedule::Schedule(Index n, Index most_entries, Index most_products)
    : rows(n),
      entries(most_entries),
      products(most_products),
      n_(n),
      words_(words_for(n)),
      order_(n),
      sorted_bits_(n * words_),
      lines_(n),
      next_product_(n) {}

void Schedule::list_row(Row& row, Index stride) {
    const Index i = row.unknown / kUnit;
    uint64_t* sorted = &sorted_bits_[i * words_];
    const auto mark = [&](Index j) { set_bit(sorted, lines_[j].position); };
    const auto slot = [&](const Entry* entry) { return offset(entry - entries.data()); };
    mark(i);
    for_each_bit(order_.row(i), words_, mark);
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

    std::fill_n(sorted_bits_.data(), n_ * words_, 0);
    order_.clear();
    for (Index j = 0; j < n_; ++j)
        for_each_bit(pattern + j * words_, words_, [&](Index i) { order_.add(i, j); });

    entry_count = n_;
    Index product_count = 0;
    for (Index position = 0; position < n_; ++position) {
        const Index k = order_.choose();
        entry_count += order_.entries(k);
        product_count += order_.updates(k);
        if (!entries.has_room(entry_count) || !products.has_room(product_count)) return false;
        order_.eliminate(k);
        lines_[k].position = static_cast<uint32_t>(position);
        rows.push({nullptr, nullptr, nullptr, offset(k)});
        for_each_bit(order_.column(k), words_,
                     [&](Index i) { set_bit(&sorted_bits_[i * words_], position); });
    }
    for (Index position = 0; position < n_; ++position) list_row(rows[position], stride);
    return true;
}

}  // namespace stiffrk
