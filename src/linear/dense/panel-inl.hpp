// Operations on a panel: a few adjacent columns of a matrix whose rows are padded to whole vectors.
#if defined(STIFFRK_PANEL_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_PANEL_INL
#undef STIFFRK_PANEL_INL
#else
#define STIFFRK_PANEL_INL
#endif

#include "linear/core/systems.hpp"
#include "simd/registers-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// A panel is a stack of slabs. Each slab holds 8 rows, column after column, and then their imaginary parts.
/// So every offset within a slab is a constant, and a pass down the panel reads memory in order.
template <class Pointer, Index Columns = kTile, class Tag = Wide>
struct Panel {
    using Ptr = Pointer;
    using D = Tag;
    static constexpr Index kPlane = kTile * Columns;
    static constexpr Index kSlab = Ptr::kComplex ? 2 * kPlane : kPlane;
    double* top;

    HWY_INLINE Ptr at(Index row, Index column) const {
        return planes_like(Ptr{}, top + (row >> 3) * kSlab + column * kTile + (row & 7), kPlane);
    }
    /// The panel from a row on, which is a multiple of 8.
    HWY_INLINE Panel from(Index row) const { return {top + row * (kSlab / kTile)}; }

    HWY_INLINE void swap_rows(Index first, Index second, Index columns) const {
        const Ptr a = at(first, 0);
        const Index distance = at(second, 0).re - a.re;
        for (Index j = 0; j < columns; ++j) swap_entries(a, j * kTile, j * kTile + distance);
    }
};

/// Runs body(row) for each vector of the first Rows rows.
template <Index Rows, class D, class Body>
HWY_INLINE void for_each_vector(D /*d*/, const Body& body) {
    STIFFRK_UNROLL
    for (Index row = 0; row < Rows; row += kLanes<D>) body(row);
}

/// Runs body(entries, j, i) over the slab of a matrix that starts at (row, column): entries is the vector at
/// row i of column j, counted within the slab, and is zero outside the matrix and its band.
template <Index Columns, class D, class Body>
HWY_INLINE void read_slab(D d, const MatrixView& matrix, Index row, Index column, const Body& body) {
    const Index stride = matrix.stride;
    const double* source = matrix.column(column) + row;
    const Index columns = std::clamp<Index>(matrix.columns - column, 0, Columns);
    const Index rows = matrix.rows - row;
    const bool in_band =
        row + kTile - 1 - column <= matrix.lower && column + Columns - 1 - row <= matrix.upper;
    if (in_band && rows >= kTile && columns == Columns) {
        STIFFRK_UNROLL
        for (Index j = 0; j < Columns; ++j)
            for_each_vector<kTile>(
                d, [&](Index i) STIFFRK_LAMBDA { body(hn::LoadU(d, source + j * stride + i), j, i); });
        return;
    }
    // Row i of column j is stored if first + j <= i < end + j.
    const Index first = column - matrix.upper - row;
    const Index end = column + matrix.lower + 1 - row;
    for_each_vector<kTile>(d, [&](Index i) STIFFRK_LAMBDA {
        RowWindow<D> window(i, first, end, rows);
        Index j = 0;
        for (; j < columns; ++j, window.slide()) body(window.load(source + j * stride), j, i);
        for (; j < Columns; ++j) body(hn::Zero(d), j, i);
    });
}

/// Writes rows [first, end) of E(lambda) to the panel that starts at `column`, filled up with the identity.
template <class Ptr, Index Columns, class D>
HWY_NOINLINE void assemble_panel(const Terms& terms, typename Ptr::Value lambda, Index column, Index first,
                                 Index end, Panel<Ptr, Columns, D> panel) {
    const D d;
    const MatrixView jacobian = terms.jacobian;
    for (Index row = first; row < end; row += kTile) {
        const auto slab = panel.from(row);
        read_slab<Columns>(d, jacobian, row, column,
                           [&](hn::Vec<D> entries, Index j, Index i) STIFFRK_LAMBDA {
                               hn::StoreU(hn::Neg(entries), d, slab.at(i, j).re);
                               if constexpr (Ptr::kComplex) hn::StoreU(hn::Zero(d), d, slab.at(i, j).im);
                           });
    }
    for (Index k = 0; k < terms.further_count(); ++k) {
        const MatrixView matrix = terms.further(k);
        const auto c = splat(d, terms.coefficient(k, lambda));
        for (Index row = matrix.first_row(column) & -kTile; row < matrix.end_row(column + Columns - 1);
             row += kTile) {
            const auto slab = panel.from(row);
            read_slab<Columns>(d, matrix, row, column,
                               [&](hn::Vec<D> entries, Index j, Index i) STIFFRK_LAMBDA {
                                   store(plus_multiple(load(d, slab.at(i, j)), c, entries), d, slab.at(i, j));
                               });
        }
    }
    // Whole vectors, since a load across a number that was just stored on its own would stall.
    const auto shift = splat(d, terms.mass.exists() ? typename Ptr::Value{} : lambda);
    const auto one = splat(d, typename Ptr::Value{1});
    const Index columns = terms.size() - column;
    const auto square_part = panel.from(column);
    STIFFRK_UNROLL
    for (Index j = 0; j < Columns; ++j) {
        const Ptr p = square_part.at(j & -kLanes<D>, j);
        const auto entries = load(d, p);
        store(select(is_lane(d, j % kLanes<D>), j < columns ? add(entries, shift) : one, entries), d, p);
    }
}

/// Swaps the largest entry of the first column, from row k on, into row k. Returns its row, or -1 if it is
/// zero.
template <class P>
HWY_NOINLINE Index swap_in_pivot(P panel, Index rows, Index columns, Index k) {
    Index best = k;
    double best_size = magnitude(panel.at(k, 0).get(0));
    for (Index i = k + 1; i < rows; ++i) {
        if (const double size = magnitude(panel.at(i, 0).get(0)); size > best_size) {
            best = i;
            best_size = size;
        }
    }
    if (best_size == 0) return -1;
    panel.swap_rows(k, best, columns);
    return best;
}

/// Step k of Gauss-Jordan elimination by column operations. Steps 0 .. Width - 1 turn the panel [D; B], with
/// D square, into [D^-1; B D^-1]. Each step moves the columns one place to the left and the pivot column to
/// the end, so that the pivot column is always the first, and the last step restores the order. Returns the
/// row that was swapped with row k, or -1 if the column is zero.
template <int Width, class P>
HWY_INLINE Index sweep_step(P panel, Index rows, Index k) {
    using Ptr = typename P::Ptr;
    using D = typename P::D;
    // A wide panel is square, so it has only padding below its last column's row.
    constexpr Index kHead = Width <= kTile ? kTile : round_up(Width, kLanes<D>);
    const D d;
    const auto from_pivot = [&](Index row) STIFFRK_LAMBDA {
        return hn::Sub(hn::Iota(d, static_cast<double>(row)), hn::Set(d, static_cast<double>(k)));
    };
    const Ptr pivot_row = panel.at(Width <= kTile ? k & 7 : k, 0);
    const double* const end = panel.from(rows).top;

    auto largest = hn::Zero(d);
    for_each_vector<kHead>(d, [&](Index i) STIFFRK_LAMBDA {
        const auto below =
            hn::IfThenElseZero(hn::Gt(from_pivot(i), hn::Zero(d)), square(load(d, panel.at(i, 0))));
        largest = i == 0 ? below : hn::Max(largest, below);
    });
    for (P slab = panel.from(kHead); Width == kTile && slab.top < end; slab = slab.from(kTile))
        for_each_vector<kTile>(
            d, [&](Index i) STIFFRK_LAMBDA { largest = hn::Max(largest, square(load(d, slab.at(i, 0)))); });
    const double size = std::norm(pivot_row.get(0));
    const auto bound =
        hn::Set(d, tuning::kLargestUnswappedMultiplier * tuning::kLargestUnswappedMultiplier * size);
    Index swapped = k;
    Number<D, Ptr> inverse;
    if (is_safe_square(size) && hn::AllFalse(d, hn::Gt(largest, bound))) [[likely]] {
        inverse = splat(d, reciprocal(pivot_row.get(0), size));
    } else {
        swapped = swap_in_pivot(panel, rows, Width, k);
        if (swapped < 0) return swapped;
        inverse = splat(d, reciprocal(pivot_row.get(0)));
    }

    Number<D, Ptr> u[Width];
    STIFFRK_UNROLL
    for (int j = 1; j < Width; ++j) u[j] = splat(d, pivot_row.get(j * kTile));

    for_each_vector<kHead>(d, [&](Index i) STIFFRK_LAMBDA {
        const auto is_pivot = hn::Eq(from_pivot(i), hn::Zero(d));
        const auto l = select(is_pivot, inverse, mul(load(d, panel.at(i, 0)), inverse));
        STIFFRK_UNROLL
        for (int j = 1; j < Width; ++j)
            store(minus_product(zero_where(is_pivot, load(d, panel.at(i, j))), l, u[j]), d,
                  panel.at(i, j - 1));
        store(l, d, panel.at(i, Width - 1));
    });
    for (P slab = panel.from(kHead); Width == kTile && slab.top < end; slab = slab.from(kTile)) {
        for_each_vector<kTile>(d, [&](Index i) STIFFRK_LAMBDA {
            const auto l = mul(load(d, slab.at(i, 0)), inverse);
            STIFFRK_UNROLL
            for (int j = 1; j < Width; ++j)
                store(minus_product(load(d, slab.at(i, j)), l, u[j]), d, slab.at(i, j - 1));
            store(l, d, slab.at(i, Width - 1));
        });
    }
    return swapped;
}

/// b = A b for the square at the top of a panel.
template <int Width, class P>
HWY_INLINE void multiply_in_place(P panel, typename P::Ptr b) {
    const typename P::D d;
    const Broadcasts<Width, typename P::D, typename P::Ptr> x(b);
    for_each_vector<Width>(d, [&](Index i) STIFFRK_LAMBDA { store(x.times_rows(panel.at(i, 0)), d, b + i); });
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
