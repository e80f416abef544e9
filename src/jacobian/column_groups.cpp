#include "jacobian/column_groups.hpp"

namespace stiffrk {
namespace {

struct Colouring {
    std::vector<int32_t> colours;
    Index count = 0;
};

/// Gives each column in turn the least colour that none of its rows has yet.
Colouring colour_greedily(const MatrixView& matrix, const std::vector<int32_t>& row_starts,
                          const std::vector<int32_t>& order) {
    Colouring result{std::vector<int32_t>(matrix.columns)};
    std::vector<int32_t> barred_for(matrix.columns, -1);
    std::vector<int32_t> used(row_starts.back());  // the colours of each row so far
    std::vector<int32_t> ends(row_starts);
    for (const int32_t j : order) {
        for_each_in_column(matrix, j, [&](Index i, double&) {
            for (Index k = row_starts[i]; k < ends[i]; ++k) barred_for[used[k]] = j;
        });
        int32_t& colour = result.colours[j];
        while (barred_for[colour] == j) ++colour;
        for_each_in_column(matrix, j, [&](Index i, double&) { used[ends[i]++] = colour; });
        result.count = std::max<Index>(result.count, colour + 1);
    }
    return result;
}

}  // namespace

ColumnGroups::ColumnGroups(const MatrixView& matrix) : columns_(matrix.columns) {
    count_ = std::min(matrix.lower + matrix.upper + 1, columns_);
    if (!matrix.is_sparse()) return;

    std::vector<int32_t> row_starts(matrix.rows + 1);
    matrix.for_each_entry([&](Index i, Index, const double&) { ++row_starts[i + 1]; });
    // No colouring has fewer colours. Beside a nearly full row it would take long, and save nothing.
    const Index longest = *std::ranges::max_element(row_starts);
    if (10 * longest > 9 * columns_) return;
    std::partial_sum(row_starts.begin(), row_starts.end(), row_starts.begin());

    std::vector<int32_t> order(columns_);
    std::iota(order.begin(), order.end(), 0);
    Colouring best = colour_greedily(matrix, row_starts, order);
    if (best.count > longest) {
        // The given order suits a grid. In a network it is better to begin with the most crowded columns.
        std::vector<Index> crowd(columns_);
        matrix.for_each_entry(
            [&](Index i, Index j, const double&) { crowd[j] += row_starts[i + 1] - row_starts[i] - 1; });
        std::ranges::sort(order, {}, [&](int32_t j) { return std::pair(-crowd[j], j); });
        if (Colouring other = colour_greedily(matrix, row_starts, order); other.count < best.count)
            best = std::move(other);
    }
    count_ = best.count;
    members_ = SparseMatrix::collect(count_, [&](const auto& add) {
        for (Index j = 0; j < columns_; ++j) add(j, best.colours[j], 0);
    });
}

}  // namespace stiffrk
