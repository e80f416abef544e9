// A matrix in someone else's storage: full, banded or compressed columns.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "base/storage.hpp"

namespace stiffrk {

/// Full and band storage are one case: entry (i, j) is origin[i + j * stride] for -upper <= i - j <= lower.
/// Nothing outside the band is read. In compressed columns, origin holds the values.
struct MatrixView {
    double* origin = nullptr;
    Index rows = 0;
    Index columns = 0;
    Index stride = 0;
    Index lower = 0;
    Index upper = 0;
    const int32_t* column_starts = nullptr;  ///< compressed columns only: columns + 1 offsets
    const int32_t* row_indices = nullptr;    ///< compressed columns only: any order; repeated entries add up

    static MatrixView full(double* a, Index rows, Index columns, Index ld) {
        return {a, rows, columns, ld, rows - 1, columns - 1};
    }
    /// Entry (i, j) is in row i - j + upper of column j, and the leading dimension is lower + upper + 1.
    static MatrixView band(double* a, Index n, Index lower, Index upper) {
        return {a + upper, n, n, lower + upper, std::min(lower, n - 1), std::min(upper, n - 1)};
    }
    static MatrixView sparse(double* values, Index n, const int32_t* column_starts,
                             const int32_t* row_indices) {
        return {values, n, n, 0, n - 1, n - 1, column_starts, row_indices};
    }

    bool exists() const { return rows > 0; }
    bool is_sparse() const { return column_starts != nullptr; }

    /// Compressed columns all give the start of the values.
    double* column(Index j) const { return origin + j * stride; }
    // Full and band storage only.
    Index first_row(Index j) const { return std::max<Index>(0, j - upper); }
    Index end_row(Index j) const { return std::min(rows, j + lower + 1); }
    double at(Index i, Index j) const {
        return j >= 0 && j < columns && i >= first_row(j) && i < end_row(j) ? column(j)[i] : 0.0;
    }

    /// Calls visit(i, k) for each stored entry of column j, whose value is column(j)[k].
    template <class Visit>
    void for_each_slot(Index j, const Visit& visit) const {
        if (is_sparse()) {
            for (Index k = column_starts[j]; k < column_starts[j + 1]; ++k) visit(Index{row_indices[k]}, k);
        } else {
            for (Index i = first_row(j), end = end_row(j); i < end; ++i) visit(i, i);
        }
    }

    /// Calls visit(i, j, value) for each stored entry, column by column.
    template <class Visit>
    void for_each_entry(const Visit& visit) const {
        for (Index j = 0; j < columns; ++j)
            for_each_slot(j, [&](Index i, Index k) { visit(i, j, column(j)[k]); });
    }

    /// Calls visit(i, j) for the same. A sparse pattern needs no values for this.
    template <class Visit>
    void for_each_place(const Visit& visit) const {
        for (Index j = 0; j < columns; ++j) for_each_slot(j, [&](Index i, Index) { visit(i, j); });
    }

    bool is_diagonal() const {
        bool diagonal = true;
        for_each_entry(
            [&](Index i, Index j, double value) { diagonal = diagonal && (i == j || value == 0); });
        return diagonal;
    }

    bool is_finite() const {
        bool finite = true;
        for_each_entry([&](Index, Index, double value) { finite = finite && std::isfinite(value); });
        return finite;
    }
};

/// Calls visit(i, entry) with a reference to each stored entry of column j.
template <class Visit>
void for_each_in_column(const MatrixView& matrix, Index j, const Visit& visit) {
    matrix.for_each_slot(j, [&, column = matrix.column(j)](Index i, Index k) { visit(i, column[k]); });
}

/// The same full or band matrix without the outer diagonals that hold only zeros.
MatrixView trimmed(const MatrixView& matrix);

}  // namespace stiffrk
