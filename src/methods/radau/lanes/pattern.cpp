#include "methods/radau/lanes/pattern.hpp"

#include <algorithm>

namespace stiffrk {

Pattern::Pattern(const BatchProblem& problem)
    : rows(problem.n),
      slot_at(problem.n * problem.n),
      n_(problem.n),
      place_(n_ * n_, -1),
      mass_(n_ * n_),
      filled_(n_) {
    entries.reserve(n_ * n_);
    absent.reserve(n_ * n_);
    slots.reserve(n_ * n_);
    for (int32_t i = 0; i < n_; ++i) {
        rows[i].index = i;
        mass_[i + i * n_] = problem.has_mass ? 0 : 1;
    }
    for (const MassEntry& entry : problem.mass) mass_[entry.row + entry.column * n_] += entry.value;
    for (int32_t entry = 0; n_ <= kMostUnrolled && entry < n_ * n_; ++entry) add(entry);
    plan();
}

void Pattern::add(int32_t entry) {
    place_[entry] = static_cast<int32_t>(entries.size());
    entries.push_back(entry);
}

void Pattern::set_order(std::span<const Index> order) {
    if (std::equal(order.begin(), order.end(), rows.begin(),
                   [](Index i, const Row& row) { return i == row.index; }))
        return;
    for (Index k = 0; k < n_; ++k) rows[k].index = static_cast<int32_t>(order[k]);
    plan();
}

void Pattern::plan() {
    absent.clear();
    for (int32_t entry = 0; entry < n_ * n_; ++entry)
        if (!has(entry)) absent.push_back(entry);

    slots.clear();
    for (int32_t r = 0; r < n_; ++r) {
        Row& row = rows[r];
        std::fill(filled_.begin(), filled_.end(), 0);
        row.first = static_cast<int32_t>(slots.size());
        for (int32_t k = 0; k < n_; ++k) {
            const int32_t column = rows[k].index;
            const Index entry = row.index + column * n_;
            if (k != r && filled_[k] == 0 && place_[entry] < 0 && mass_[entry] == 0) continue;
            slot_at[r * n_ + column] = static_cast<int32_t>(slots.size());
            slots.push_back({column, k, place_[entry], mass_[entry]});
            if (k >= r) continue;
            for (int32_t q = rows[k].diagonal + 1; q < rows[k].end; ++q) filled_[slots[q].pivot] = 1;
        }
        row.diagonal = slot_at[r * n_ + row.index];
        row.end = static_cast<int32_t>(slots.size());
    }
}

}  // namespace stiffrk
