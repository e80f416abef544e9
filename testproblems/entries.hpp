// Where a model's matrix entries go. A model calls add(i, j, value) for each term of its n-by-n matrix,
// always in the same order, and so is written once for every storage scheme. Negative columns are dropped,
// which spares stencils a test at the left boundary.
#pragma once

#include <cstddef>
#include <cstdint>

namespace stiffrk::testproblems {

/// Full or band storage of the part of a matrix from (first_row, first_column) onward.
struct DenseEntries {
    double* matrix = nullptr;
    int ld = 0;
    int first_row = 0, first_column = 0;
    int upper = -1;  ///< the upper bandwidth, or negative for full storage
    int block = 0;   ///< if positive, each `block` columns form a band of their own

    void operator()(int i, int j, double value) const {
        i -= first_row;
        j -= first_column;
        if (i < 0 || j < 0) return;
        const int row = upper < 0 ? i : i - (block > 0 ? j % block : j) + upper;
        matrix[row + std::ptrdiff_t{j} * ld] += value;
    }
};

/// Compressed columns: each term goes to the position recorded for it in Pattern::slots.
struct SparseEntries {
    double* values = nullptr;
    const std::int32_t* next_slot = nullptr;

    void operator()(int /*i*/, int j, double value) {
        if (j >= 0) values[*next_slot++] += value;
    }
};

}  // namespace stiffrk::testproblems
