// Finds the band that a matrix really fills.
#include <cstring>

#include "linear/core/matrix_view.hpp"

namespace stiffrk {
namespace {

/// May miss zeros of both signs together. Entries are all alike if each has the bits of the next, and the C
/// library compares at the processor's full width.
bool surely_zero(const double* v, Index first, Index end) {
    constexpr Index kLeastCompared = 8;
    return end - first >= kLeastCompared && v[first] == 0 &&
           std::memcmp(v + first, v + first + 1, static_cast<size_t>(end - first - 1) * sizeof(double)) == 0;
}

}  // namespace

/// Only what lies outside the band found so far is read. Starting from the two far corners, a matrix that
/// fills its band is recognised after a few entries.
MatrixView trimmed(const MatrixView& matrix) {
    MatrixView narrow = matrix;
    Index lower = 0;
    for (Index j = 0; j < matrix.columns && lower < std::min(matrix.lower, matrix.rows - 1 - j); ++j) {
        const double* column = matrix.column(j);
        Index i = matrix.end_row(j) - 1;
        if (column[i] == 0 && surely_zero(column, j + lower + 1, i)) continue;
        while (i > j + lower && column[i] == 0) --i;
        lower = i - j;
    }
    Index upper = 0;
    for (Index j = matrix.columns - 1; upper < std::min(matrix.upper, j); --j) {
        const double* column = matrix.column(j);
        Index i = matrix.first_row(j);
        if (column[i] == 0 && surely_zero(column, i + 1, j - upper)) continue;
        while (i < j - upper && column[i] == 0) ++i;
        upper = j - i;
    }
    narrow.lower = lower;
    narrow.upper = upper;
    return narrow;
}

}  // namespace stiffrk
