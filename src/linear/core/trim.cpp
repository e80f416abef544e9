// Finds the band that a matrix really fills.
#define STIFFRK_KERNELS "linear/core/trim.cpp"
#include "simd/each_target.hpp"

#include "linear/core/matrix_view.hpp"
#include "simd/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// Gathers the bits of all entries. NaN is not zero.
HWY_INLINE bool all_zero(const double* v, Index first, Index end) {
    using D = TagFor<0>;
    constexpr Index kPair = 2 * kLanes<D>;
    if (end - first < kPair) return std::all_of(v + first, v + end, [](double x) { return x == 0; });
    const auto pair_at = [&](Index i) STIFFRK_LAMBDA {
        return hn::Or(hn::LoadU(D(), v + i), hn::LoadU(D(), v + i + kLanes<D>));
    };
    auto bits = pair_at(end - kPair);
    for (Index i = first; i < end - kPair; i += kPair) bits = hn::Or(bits, pair_at(i));
    return hn::AllTrue(D(), hn::Eq(bits, hn::Zero(D())));
}

}  // namespace

/// Only what lies outside the band found so far is read. Starting from the two far corners, a matrix that
/// fills its band is recognised after a few entries.
MatrixView trim(const MatrixView& matrix) {
    MatrixView narrow = matrix;
    Index lower = 0;
    for (Index j = 0; j < matrix.columns && lower < std::min(matrix.lower, matrix.rows - 1 - j); ++j) {
        const double* column = matrix.column(j);
        Index i = matrix.end_row(j) - 1;
        if (column[i] == 0 && all_zero(column, j + lower + 1, i)) continue;
        while (i > j + lower && column[i] == 0) --i;
        lower = i - j;
    }
    Index upper = 0;
    for (Index j = matrix.columns - 1; upper < std::min(matrix.upper, j); --j) {
        const double* column = matrix.column(j);
        Index i = matrix.first_row(j);
        if (column[i] == 0 && all_zero(column, i + 1, j - upper)) continue;
        while (i < j - upper && column[i] == 0) ++i;
        upper = j - i;
    }
    narrow.lower = lower;
    narrow.upper = upper;
    return narrow;
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(MatrixView trimmed(const MatrixView& matrix), trim, matrix)
