#include "problem/column_groups.hpp"

namespace stiffrk {

ColumnGroups::ColumnGroups(const MatrixView& matrix) : columns_(matrix.columns) {
    if (!matrix.is_sparse()) {
        count_ = std::min(matrix.lower + matrix.upper + 1, columns_);
        return;
    }
    const SparseMatrix by_rows = SparseMatrix::collect(columns_, [&](const auto& add) {
        matrix.for_each_entry([&](Index i, Index j, const double&) { add(j, i, 0); });
    });
    std::vector<Index> colour(columns_);
    std::vector<Index> barred_for(columns_, -1);
    for (Index j = 0; j < columns_; ++j) {
        for_each_in_column(matrix, j, [&](Index i, double&) {
            for (Index k = by_rows.starts[i]; by_rows.rows[k] < j; ++k)
                barred_for[colour[by_rows.rows[k]]] = j;
        });
        while (barred_for[colour[j]] == j) ++colour[j];
        count_ = std::max(count_, colour[j] + 1);
    }
    members_ = SparseMatrix::collect(columns_, [&](const auto& add) {
        for (Index j = 0; j < columns_; ++j) add(j, colour[j], 0);
    });
}

}  // namespace stiffrk
