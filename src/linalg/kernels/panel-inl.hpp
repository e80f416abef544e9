// Operations on a panel: a few adjacent columns of a matrix whose rows are padded to whole vectors.
#if defined(STIFFRK_PANEL_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_PANEL_INL
#undef STIFFRK_PANEL_INL
#else
#define STIFFRK_PANEL_INL
#endif

#include "linalg/kernels/simd-inl.hpp"
#include "linalg/systems.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// Threshold pivoting: the diagonal entry stays the pivot while no multiplier exceeds this. The test is a
/// branch that the processor predicts, which takes the search for the largest entry off the critical path.
inline constexpr double kLargestMultiplier = 4;

/// Writes rows [first, end) of column j of E(lambda), both multiples of the vector length.
template <class D, class Ptr>
HWY_INLINE void assemble_rows(D d, const Terms& terms, typename Ptr::Value lambda, Index j, Index first,
                              Index end, Ptr column) {
    const auto rows_of = [&](const MatrixView& matrix, Index row) STIFFRK_LAMBDA {
        return load_within(d, matrix.column(j), row, matrix.first_row(j), matrix.end_row(j));
    };
    const auto diagonal = splat(d, terms.mass.exists() ? typename Ptr::Value{} : lambda);
    const auto iota = hn::Iota(d, 0);
    for (Index row = first; row < end; row += kLanes<D>) {
        auto e = select(hn::Eq(iota, hn::Set(d, static_cast<double>(j - row))), diagonal, zero<Ptr>(d));
        if constexpr (Ptr::kComplex)
            e.re = hn::Sub(e.re, rows_of(terms.jacobian, row));
        else
            e = hn::Sub(e, rows_of(terms.jacobian, row));
        store(e, d, column + row);
    }
    for (Index k = 0; k < terms.further_count(); ++k) {
        const MatrixView& matrix = terms.further(k);
        if (j >= matrix.columns) continue;
        const auto c = splat(d, terms.coefficient(k, lambda));
        for (Index row = matrix.first_row(j) & -kLanes<D>; row < matrix.end_row(j); row += kLanes<D>) {
            const auto v = rows_of(matrix, row);
            const auto e = load(d, column + row);
            if constexpr (Ptr::kComplex)
                store({hn::MulAdd(c.re, v, e.re), hn::MulAdd(c.im, v, e.im)}, d, column + row);
            else
                store(hn::MulAdd(c, v, e), d, column + row);
        }
    }
}

/// Swaps the largest entry of the first column, from row k on, into row k. Returns its row, or -1 if it is
/// zero.
template <class Ptr>
HWY_NOINLINE Index swap_in_pivot(Ptr a, Index ld, Index rows, Index width, Index k) {
    const Index best = largest_entry(a, k, rows);
    if (magnitude(a.get(best)) == 0) return -1;
    for (Index j = 0; j < width; ++j) swap_entries(a + j * ld, k, best);
    return best;
}

/// Step k of Gauss-Jordan elimination by column operations. Steps 0 .. Width - 1 turn the panel [D; B], with
/// D square, into [D^-1; B D^-1]. Each step moves the columns one place to the left and the pivot column to
/// the end, so that the pivot column is always the first, and the last step restores the order. Returns the
/// row that was swapped with row k, or -1 if the column is zero.
template <int Width, class D, class Ptr>
HWY_INLINE Index sweep_step(D d, Ptr a, Index ld, Index rows, Index k) {
    constexpr Index kHead = round_up(Width, kLanes<D>);
    const auto from_pivot = [&](Index row) STIFFRK_LAMBDA {
        return hn::Sub(hn::Iota(d, static_cast<double>(row)), hn::Set(d, static_cast<double>(k)));
    };

    auto largest = hn::Zero(d);
    STIFFRK_UNROLL
    for (Index row = 0; row < kHead; row += kLanes<D>) {
        const auto below = hn::IfThenElseZero(hn::Gt(from_pivot(row), hn::Zero(d)), square(load(d, a + row)));
        largest = row == 0 ? below : hn::Max(largest, below);
    }
    for (Index row = kHead; row < rows; row += kLanes<D>)
        largest = hn::Max(largest, square(load(d, a + row)));
    const double size = std::norm(a.get(k));
    const auto bound = hn::Set(d, kLargestMultiplier * kLargestMultiplier * size);
    Index pivot_row = k;
    if (!is_safe_square(size) || !hn::AllFalse(d, hn::Gt(largest, bound))) [[unlikely]] {
        pivot_row = swap_in_pivot(a, ld, rows, Width, k);
        if (pivot_row < 0) return pivot_row;
    }

    const auto inverse = splat(d, reciprocal(a.get(k)));
    Number<D, Ptr> u[Width];
    STIFFRK_UNROLL
    for (int j = 1; j < Width; ++j) u[j] = splat(d, a.get(j * ld + k));

    STIFFRK_UNROLL
    for (Index row = 0; row < kHead; row += kLanes<D>) {
        const auto is_pivot = hn::Eq(from_pivot(row), hn::Zero(d));
        const auto l = mul(select(is_pivot, splat(d, typename Ptr::Value{1}), load(d, a + row)), inverse);
        STIFFRK_UNROLL
        for (int j = 1; j < Width; ++j)
            store(minus_product(zero_where(is_pivot, load(d, a + (j * ld + row))), l, u[j]), d,
                  a + ((j - 1) * ld + row));
        store(l, d, a + ((Width - 1) * ld + row));
    }
    for (Index row = kHead; row < rows; row += kLanes<D>) {
        const auto l = mul(load(d, a + row), inverse);
        STIFFRK_UNROLL
        for (int j = 1; j < Width; ++j)
            store(minus_product(load(d, a + (j * ld + row)), l, u[j]), d, a + ((j - 1) * ld + row));
        store(l, d, a + ((Width - 1) * ld + row));
    }
    return pivot_row;
}

/// Width numbers, each in all lanes, and their product with the rows of a panel.
template <int Width, class D, class Ptr>
struct PanelFactor {
    Number<D, Ptr> x[Width];

    HWY_INLINE explicit PanelFactor(Ptr numbers) {
        STIFFRK_UNROLL
        for (int j = 0; j < Width; ++j) x[j] = splat(D(), numbers.get(j));
    }

    /// One vector of rows times x. Solves wait for this sum, so it runs as several short chains.
    HWY_INLINE Number<D, Ptr> times_rows(Ptr a, Index ld) const {
        constexpr int kChains = Width < 4 ? 1 : Width <= 8 || Ptr::kComplex ? 2 : 4;
        const D d;
        hn::Vec<D> sum[Ptr::kComplex ? 4 : 1][kChains];
        STIFFRK_UNROLL
        for (int j = 0; j < Width; ++j) {
            const auto gather = [&](int part, hn::Vec<D> p, hn::Vec<D> q) STIFFRK_LAMBDA {
                auto& s = sum[part][j % kChains];
                s = j < kChains ? hn::Mul(p, q) : hn::MulAdd(p, q, s);
            };
            const auto entry = load(d, a + j * ld);
            if constexpr (Ptr::kComplex) {
                gather(0, entry.re, x[j].re);
                gather(1, entry.im, x[j].im);
                gather(2, entry.re, x[j].im);
                gather(3, entry.im, x[j].re);
            } else {
                gather(0, entry, x[j]);
            }
        }
        const auto total = [&](int part) STIFFRK_LAMBDA {
            const auto& s = sum[part];
            if constexpr (kChains == 4)
                return hn::Add(hn::Add(s[0], s[1]), hn::Add(s[2], s[3]));
            else if constexpr (kChains == 2)
                return hn::Add(s[0], s[1]);
            else
                return s[0];
        };
        if constexpr (Ptr::kComplex)
            return {hn::Sub(total(0), total(1)), hn::Add(total(2), total(3))};
        else
            return total(0);
    }
};

/// b = A b for a square panel.
template <int Width, class D, class Ptr>
HWY_INLINE void multiply_in_place(D d, Ptr a, Index ld, Ptr b) {
    const PanelFactor<Width, D, Ptr> factor(b);
    STIFFRK_UNROLL
    for (Index row = 0; row < Width; row += kLanes<D>) store(factor.times_rows(a + row, ld), d, b + row);
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
