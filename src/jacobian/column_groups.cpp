#include "jacobian/column_groups.hpp"

#include <span>

namespace stiffrk {
namespace {

/// Gives each column in turn the least colour that none of its rows has yet, and returns the columns of each
/// colour. Row i has lengths[i] places.
SparseMatrix colour(const MatrixView& matrix, const std::vector<int32_t>& lengths,
                    const std::vector<int32_t>& order) {
    std::vector<int32_t> starts(matrix.rows);  // of each row in `used`
    std::exclusive_scan(lengths.begin(), lengths.end(), starts.begin(), 0);
    std::vector<int32_t> ends = starts;
    std::vector<int32_t> used(matrix.column_starts[matrix.columns]);  // the colours of each row so far
    std::vector<int32_t> barred_for(matrix.columns, -1);  // the latest column that could not have a colour
    std::vector<int32_t> colours(matrix.columns);
    for (const int32_t j : order) {
        const std::span rows(matrix.row_indices + matrix.column_starts[j],
                             matrix.row_indices + matrix.column_starts[j + 1]);
        for (const Index i : rows)
            for (Index k = starts[i]; k < ends[i]; ++k) barred_for[used[k]] = j;
        while (barred_for[colours[j]] == j) ++colours[j];
        for (const Index i : rows) used[ends[i]++] = colours[j];
    }
    return SparseMatrix::collect(std::ranges::max(colours) + 1, [&](const auto& add) {
        for (Index j = 0; j < matrix.columns; ++j) add(j, colours[j], 0);
    });
}

}  // namespace

ColumnGroups::ColumnGroups(const MatrixView& matrix) : columns_(matrix.columns) {
    count_ = std::min(matrix.lower + matrix.upper + 1, columns_);
    if (!matrix.is_sparse()) return;

    std::vector<int32_t> lengths(matrix.rows);
    matrix.for_each_place([&](Index i, Index) { ++lengths[i]; });
    // No colouring has fewer colours. Beside a nearly full row it would take long, and save nothing.
    const Index longest = std::ranges::max(lengths);
    if (10 * longest > 9 * columns_) return;

    std::vector<int32_t> order(columns_);
    std::iota(order.begin(), order.end(), 0);
    members_ = colour(matrix, lengths, order);
    count_ = members_.size();
    if (count_ <= longest) return;
    // The given order suits a grid. In a network it is better to begin with the most crowded columns.
    std::vector<Index> crowd(columns_);
    matrix.for_each_place([&](Index i, Index j) { crowd[j] += lengths[i] - 1; });
    std::ranges::sort(order, {}, [&](int32_t j) { return std::pair(-crowd[j], j); });
    if (SparseMatrix other = colour(matrix, lengths, order); other.size() < count_)
        members_ = std::move(other);
    count_ = members_.size();
}

}  // namespace stiffrk
