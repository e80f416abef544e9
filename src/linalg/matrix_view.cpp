#include "linalg/matrix_view.hpp"

#include <bit>

namespace stiffrk {
namespace {

/// Looks at bits, which the compiler can do for many numbers at once. NaN is not zero.
bool all_zero(const double* v, Index first, Index end) {
    uint64_t bits = 0;
    for (Index i = first; i < end; ++i) bits |= std::bit_cast<uint64_t>(v[i]);
    return (bits << 1U) == 0;
}

}  // namespace

MatrixView trimmed(const MatrixView& matrix) {
    // Only what lies outside the band found so far is read, from the outside in. Starting from the two far
    // corners, a matrix that fills its band is recognised after a few entries.
    Index lower = 0;
    for (Index j = 0; j < matrix.columns && lower < std::min(matrix.lower, matrix.rows - 1 - j); ++j) {
        const double* column = matrix.column(j);
        Index i = matrix.end_row(j) - 1;
        if (column[i] == 0 && all_zero(column, j + lower + 1, i)) continue;
        while (column[i] == 0) --i;
        lower = i - j;
    }
    Index upper = 0;
    for (Index j = matrix.columns - 1; upper < std::min(matrix.upper, j); --j) {
        const double* column = matrix.column(j);
        Index i = matrix.first_row(j);
        if (column[i] == 0 && all_zero(column, i + 1, j - upper)) continue;
        while (column[i] == 0) ++i;
        upper = j - i;
    }
    MatrixView narrow = matrix;
    narrow.lower = lower;
    narrow.upper = upper;
    return narrow;
}

}  // namespace stiffrk
