#include "linear/sparse/elimination.hpp"

#include "linear/core/tuning.hpp"
#include "linear/sparse/markowitz.hpp"

namespace stiffrk {
namespace {

/// Calls visit(row, column, source) for each entry of a SparsePattern.
void for_each_entry(const codegen::Key& key, const auto& visit) {
    for (size_t k = 1; k < key.size(); k += 3) visit(key[k], key[k + 1], key[k + 2]);
}

}  // namespace

FactorPattern lay_out(const codegen::Key& key, const Markowitz& order, const std::vector<int32_t>& pivots) {
    const Index n = std::ssize(pivots);
    const Index words = words_for(n);
    std::vector<int32_t> number(pivots.size());
    for (int32_t r = 0; r < n; ++r) number[pivots[r]] = r;

    FactorPattern pattern;
    const auto next_slot = [&] { return static_cast<int32_t>(pattern.columns.size()); };
    std::vector<uint64_t> filled(static_cast<size_t>(n * words));
    for (Index r = 0; r < n; ++r) {
        // The earlier pivots have marked this row's multipliers.
        uint64_t* const row = &filled[r * words];
        set_bit(row, r);
        for_each_bit(order.row(pivots[r]), words, [&](Index j) { set_bit(row, number[j]); });
        for_each_bit(order.column(pivots[r]), words,
                     [&](Index i) { set_bit(&filled[number[i] * words], r); });
        FactorPattern::Row slots{pivots[r], next_slot(), 0, 0};
        for_each_bit(row, words, [&](Index column) {
            if (column == r) slots.pivot = next_slot();
            pattern.columns.push_back(static_cast<int32_t>(column));
        });
        slots.end = next_slot();
        pattern.rows.push_back(slots);
    }

    const int32_t* const columns = pattern.columns.data();
    for_each_entry(key, [&](Index i, Index j, int32_t source) {
        const FactorPattern::Row& row = pattern.rows[number[i]];
        const int32_t* const found = std::lower_bound(columns + row.first, columns + row.end, number[j]);
        pattern.sources.push_back({static_cast<int32_t>(found - columns), source});
    });
    std::ranges::sort(pattern.sources, {}, [](FactorPattern::Source s) {
        return std::pair{s.slot, s.place};
    });
    return pattern;
}

SparsePattern::SparsePattern(const MatrixView& matrix)
    : SparsePattern(matrix.rows, matrix.column_starts[matrix.columns]) {
    Index source = matrix.column_starts[0];
    matrix.for_each_place([&](Index i, Index j) { add(i, j, source++); });
}

Elimination::Elimination(const codegen::Key& key) : n_(key[0]), slots_(n_) {
    Markowitz order(n_);
    order.clear();
    for_each_entry(key, [&](Index i, Index j, Index) { order.add(i, j); });
    const auto is_within_limits = [&] { return slots_ <= most_slots(n_) && products_ <= most_products(n_); };
    std::vector<int32_t> pivots;
    while (std::ssize(pivots) < n_) {
        const Index k = order.choose();
        slots_ += order.entries(k);
        products_ += order.updates(k);
        if (tuning::kSparseProductCost * products_ > n_ * n_ * n_ / 3 && !is_within_limits()) return;
        order.eliminate(k);
        pivots.push_back(static_cast<int32_t>(k));
    }
    batches_ = order.batches();
    if (is_within_limits()) pattern_ = lay_out(key, order, pivots);
}

Elimination::~Elimination() {
    for (const EliminationRoutines* routines : routines_) delete routines;
}

LinearCosts Elimination::costs(bool in_lanes) const {
    const auto slots = static_cast<double>(slots_);
    const double operations = slots + static_cast<double>(products_);
    const auto batches = static_cast<double>(batches_);
    // Straight-line code runs as fast as it can be fetched, which is slower once it outgrows the caches.
    const double each =
        (0.7 + std::min(1.0, operations / 25'000)) * (is_native_target_ ? 1 : tuning::kInterpreterSlowness);
    const double factor = each * operations + 6 * batches;
    const double solve = each * slots + 4 * batches;
    if (!in_lanes) return {factor, solve};
    return {2.7 * factor, 2.3 * solve + 4 * static_cast<double>(n_), 0.05, 0.15};
}

const EliminationRoutines& Elimination::routines(Index lanes) const {
    auto& shared = routines_[lanes / 2];
    const EliminationRoutines* found = shared;
    if (found != nullptr) return *found;
    auto written = std::make_unique<const EliminationRoutines>(pattern_, lanes);
    // Another thread may have been faster.
    return shared.compare_exchange_strong(found, written.get()) ? *written.release() : *found;
}

Index Elimination::bytes() const {
    // A product takes up to 25 bytes of program and code if it is real, and 80 if it is complex. A slot adds
    // about four of them to the three routines.
    return fits() ? (25 + 2 * 80) * (products_ + 4 * slots_) : 0;
}

}  // namespace stiffrk
