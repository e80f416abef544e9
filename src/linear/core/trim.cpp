// Finds the band that a matrix really fills.
#define STIFFRK_KERNELS "linear/core/trim.cpp"
#include "simd/each_target.hpp"

#include <optional>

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

/// Whether a full matrix whose columns follow each other without a gap is zero outside a band. Then what lies
/// between the band of one column and that of the next is one run.
HWY_INLINE bool lies_within(const MatrixView& matrix, Index lower, Index upper) {
    using D = TagFor<0>;
    const Index n = matrix.rows;
    auto bits = hn::Zero(D());
    for (Index j = 0; j < n; ++j) {
        const double* run = matrix.column(j) + std::min(n, j + lower + 1);
        const Index length = matrix.column(j) + n + (j + 1 < n ? std::max<Index>(0, j + 1 - upper) : 0) - run;
        if (length < kLanes<D>) {
            if (!all_zero(run, 0, length)) return false;
            continue;
        }
        bits = hn::Or(bits, hn::LoadU(D(), run + length - kLanes<D>));
#pragma GCC unroll 4
        for (Index i = 0; i < length - kLanes<D>; i += kLanes<D>)
            bits = hn::Or(bits, hn::LoadU(D(), run + i));
    }
    return hn::AllTrue(D(), hn::Eq(bits, hn::Zero(D())));
}

/// A narrow band in full storage usually shows in the middle column, and is faster to confirm than to find.
HWY_INLINE std::optional<MatrixView> band_of_middle_column(MatrixView matrix) {
    const Index n = matrix.rows;
    if (n <= 2 * kTile || matrix.columns != n || matrix.stride != n ||
        std::min(matrix.lower, matrix.upper) < n - 1)
        return std::nullopt;
    const double* diagonal = matrix.column(n / 2) + n / 2;
    matrix.lower = n - 1 - n / 2;
    matrix.upper = n / 2;
    while (matrix.lower > 0 && diagonal[matrix.lower] == 0) --matrix.lower;
    while (matrix.upper > 0 && diagonal[-matrix.upper] == 0) --matrix.upper;
    if (2 * (matrix.lower + matrix.upper) >= n || !lies_within(matrix, matrix.lower, matrix.upper))
        return std::nullopt;
    return matrix;
}

}  // namespace

/// Only what lies outside the band found so far is read. Starting from the two far corners, a matrix that
/// fills its band is recognised after a few entries.
MatrixView trim(const MatrixView& matrix) {
    if (const std::optional<MatrixView> guessed = band_of_middle_column(matrix)) return *guessed;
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
