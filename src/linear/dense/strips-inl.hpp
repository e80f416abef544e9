// Reads a full or band matrix by strips of rows, as vectors of doubles or of floats.
#include "linear/core/matrix_view.hpp"
#include "simd/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// One vector of numbers that read(half tag, offset) gives as doubles.
template <class D, class Read>
HWY_INLINE hn::Vec<D> from_doubles(D d, const Read& read) {
    if constexpr (std::is_same_v<hn::TFromD<D>, double>) {
        return read(d, 0);
    } else {
        const hn::Half<D> half;
        const hn::Repartition<double, D> doubles;
        return Combine(d, hn::DemoteTo(half, read(doubles, kLanes<D> / 2)),
                       hn::DemoteTo(half, read(doubles, 0)));
    }
}

template <class D>
HWY_INLINE hn::Vec<D> read_whole(D d, const double* entries) {
    return from_doubles(
        d, [&](auto doubles, Index offset) STIFFRK_LAMBDA { return hn::LoadU(doubles, entries + offset); });
}

/// Calls use(j, entries) with the vector of a matrix that starts at `row`, for the columns j from `first` to
/// `end`. They are zero outside the matrix and its band.
template <class D, class Use>
HWY_INLINE void read_strip(D d, const MatrixView& matrix, Index row, Index first, Index end, const Use& use) {
    constexpr Index kL = kLanes<D>;
    const Index stride = matrix.stride;
    const double* column = matrix.column(first);
    Index j = first;
    const auto read_edge = [&](Index stop) STIFFRK_LAMBDA {
        if (j >= stop) return;
        using Window = RowWindow<hn::Repartition<double, D>>;
        Window low(row, j - matrix.upper, j + matrix.lower + 1, matrix.rows);
        Window high(row + kL / 2, j - matrix.upper, j + matrix.lower + 1, matrix.rows);
        for (; j < stop; ++j, column += stride, low.slide(), high.slide())
            use(j, from_doubles(d, [&](auto, Index offset)
                                       STIFFRK_LAMBDA { return (offset == 0 ? low : high).load(column); }));
    };
    read_edge(row < 0 || row + kL > matrix.rows ? end : std::min(end, row + kL - 1 - matrix.lower));
#pragma GCC unroll 4
    for (const Index stop = std::min(end, row + matrix.upper + 1); j < stop; ++j, column += stride)
        use(j, read_whole(d, column + row));
    read_edge(end);
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
