#include "jacobian/column_groups.hpp"

namespace stiffrk {

Colouring::Colouring(const MatrixView& matrix)
    : starts_(matrix.rows + 1),
      used_(matrix.column_starts[matrix.columns]),
      barred_for_(matrix.columns),
      colours_(matrix.columns) {
    matrix.for_each_place([&](Index i, Index) { ++starts_[i + 1]; });
    std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
    clear();
}

void Colouring::clear() {
    ends_ = starts_;
    std::ranges::fill(barred_for_, -1);
    count_ = 0;
}

void Colouring::add(Index j, std::span<const int32_t> rows) {
    for (const Index i : rows)
        for (Index k = starts_[i]; k < ends_[i]; ++k) barred_for_[used_[k]] = static_cast<int32_t>(j);
    int32_t colour = 0;
    while (barred_for_[colour] == j) ++colour;
    for (const Index i : rows) used_[ends_[i]++] = colour;
    colours_[j] = colour;
    count_ = std::max<Index>(count_, colour + 1);
}

ColumnGroups::ColumnGroups(const MatrixView& matrix) : columns_(matrix.columns) {
    count_ = std::min(matrix.lower + matrix.upper + 1, columns_);
    if (!matrix.is_sparse()) return;

    std::vector<int32_t> lengths(matrix.rows);
    matrix.for_each_place([&](Index i, Index) { ++lengths[i]; });
    // No colouring has fewer colours. Beside a nearly full row it would take long, and save nothing.
    const Index longest = std::ranges::max(lengths);
    if (10 * longest > 9 * columns_) return;

    Colouring colouring(matrix);
    std::vector<int32_t> order(columns_);
    const auto try_order = [&] {
        colouring.clear();
        const int32_t* const rows = matrix.row_indices;
        for (const Index j : order)
            colouring.add(j, {rows + matrix.column_starts[j], rows + matrix.column_starts[j + 1]});
        if (members_.exists() && colouring.count() >= count_) return;
        count_ = colouring.count();
        members_ = SparseMatrix::collect(count_, [&](const auto& add) {
            for (Index j = 0; j < columns_; ++j) add(j, colouring.of(j), 0);
        });
    };
    std::iota(order.begin(), order.end(), 0);
    try_order();
    if (count_ <= longest) return;
    // The given order suits a grid. In a network it is better to begin with the most crowded columns.
    std::vector<Index> crowd(columns_);
    matrix.for_each_place([&](Index i, Index j) { crowd[j] += lengths[i] - 1; });
    std::ranges::sort(order, {}, [&](int32_t j) { return std::pair(-crowd[j], j); });
    try_order();
}

}  // namespace stiffrk
