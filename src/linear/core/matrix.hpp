// Matrices that own their storage.
#pragma once

#include <numeric>
#include <span>
#include <vector>

#include "linear/core/matrix_view.hpp"

namespace stiffrk {

/// A square matrix in compressed columns, built column by column. Without `values` it is a pattern.
struct SparseMatrix {
    std::vector<int32_t> starts;
    std::vector<int32_t> rows;
    std::vector<double> values;

    bool exists() const { return !starts.empty(); }
    Index size() const { return std::ssize(starts) - 1; }
    std::span<const int32_t> rows_of(Index j) const {
        return {rows.data() + starts[j], rows.data() + starts[j + 1]};
    }
    MatrixView view() const {
        return MatrixView::sparse(const_cast<double*>(values.data()), size(), starts.data(), rows.data());
    }

    /// Collects what source(add) passes to add(i, j, value), or for a pattern to add(i, j), and keeps the
    /// order within each column. Calls source twice. Throws std::bad_alloc.
    template <class Source>
    static SparseMatrix collect(Index n, const Source& source) {
        SparseMatrix matrix;
        matrix.starts.assign(n + 2, 0);
        Index total = 0;
        source([&](Index, Index j, auto...) {
            if (++total > INT32_MAX) throw std::bad_alloc();
            ++matrix.starts[j + 2];
        });
        std::partial_sum(matrix.starts.begin(), matrix.starts.end(), matrix.starts.begin());
        matrix.rows.resize(total);
        source([&](Index i, Index j, auto... value) {
            if (sizeof...(value) > 0 && matrix.values.empty()) matrix.values.resize(total);
            const int32_t slot = matrix.starts[j + 1]++;
            matrix.rows[slot] = static_cast<int32_t>(i);
            ((matrix.values[slot] = static_cast<double>(value)), ...);
        });
        matrix.starts.pop_back();
        return matrix;
    }

    SparseMatrix transposed() const;
    /// Sorts each column and adds up its repeated entries.
    void merge(bool drop_zeros);
};

/// The narrowest band around the entries seen so far.
struct Bandwidths {
    Index lower = 0;
    Index upper = 0;

    void include(Index i, Index j) {
        lower = std::max(lower, i - j);
        upper = std::max(upper, j - i);
    }
    Index width() const { return lower + upper + 1; }
};

/// Widens the band until it holds the places of the matrix.
inline Bandwidths band_of(const MatrixView& matrix, Bandwidths band = {}) {
    matrix.for_each_place([&](Index i, Index j) { band.include(i, j); });
    return band;
}

/// Room for a matrix in any layout.
struct OwnedMatrix {
    Buffer storage;
    MatrixView view;
    Index ld = 0;  ///< of full or band storage

    // Each begins with zeros. They throw std::bad_alloc.
    static OwnedMatrix full(Index n);
    static OwnedMatrix band(Index n, Index lower, Index upper);
    /// Refers to the pattern.
    static OwnedMatrix sparse(const SparseMatrix& pattern);
    /// The band, or the full matrix if that is no larger.
    static OwnedMatrix enclosing(Index n, Bandwidths band);

    void clear() const { std::fill_n(storage.data(), storage.size(), 0.0); }
};

}  // namespace stiffrk
