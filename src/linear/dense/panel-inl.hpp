// Operations on a panel: a few adjacent columns of a matrix whose rows are padded to whole vectors.
#if defined(STIFFRK_PANEL_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_PANEL_INL
#undef STIFFRK_PANEL_INL
#else
#define STIFFRK_PANEL_INL
#endif

#include "linear/core/systems.hpp"
#include "linear/dense/strips-inl.hpp"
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

    HWY_INLINE void swap_rows(Index first, Index second) const {
        const Ptr a = at(first, 0);
        const Index distance = at(second, 0).re - a.re;
        for (Index j = 0; j < Columns; ++j) swap_entries(a, j * kTile, j * kTile + distance);
    }
};

/// Runs body(row) for each vector of the first Rows rows.
template <Index Rows, class D, class Body>
HWY_INLINE void for_each_vector(D /*d*/, const Body& body) {
    STIFFRK_UNROLL
    for (Index row = 0; row < Rows; row += kLanes<D>) body(row);
}

/// Writes rows [first, end) of E(lambda) to the panel that starts at `column`, filled up with the identity.
template <class Ptr, Index Columns, class D>
HWY_NOINLINE void assemble_panel(const Terms& terms, typename Ptr::Value lambda, Index column, Index first,
                                 Index end, Panel<Ptr, Columns, D> panel) {
    const D d;
    std::fill(panel.from(first).top, panel.from(end).top, 0.0);
    for (Index k = -1; k < terms.further_count(); ++k) {
        const MatrixView matrix = k < 0 ? terms.jacobian : terms.further(k);
        const auto c = splat(d, k < 0 ? -1 : terms.coefficient(k, lambda));
        const Index stop = std::min(column + Columns, matrix.columns);
        for (Index row = matrix.first_row(column) & -kLanes<D>; row < matrix.end_row(stop - 1);
             row += kLanes<D>)
            read_strip(d, matrix, row, column, stop, [&](Index j, hn::Vec<D> entries) STIFFRK_LAMBDA {
                const Ptr target = panel.at(row, j - column);
                store(plus_product(load(d, target), c, entries), d, target);
            });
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
        store(select(is_lane(d, j % kLanes<D>), j < columns ? entries + shift : one, entries), d, p);
    }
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
