// The numerical side of the multifrontal LU.
#include "linear/sparse/fronts.hpp"

#define STIFFRK_KERNELS "linear/sparse/front_lu.cpp"
#include "simd/each_target.hpp"

#include "linear/core/single_precision.hpp"
#include "simd/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// Pivots whose update is applied in one pass.
constexpr Index kPanel = 8;

template <class Ptr>
HWY_INLINE Ptr planes(const Buffer& buffer) {
    return planes_like(Ptr{}, buffer.data(), buffer.size() / 2);
}

template <class Ptr>
HWY_INLINE typename Ptr::Value entry(const double* values, Index k) {
    if constexpr (Ptr::kComplex)
        return {values[2 * k], values[2 * k + 1]};
    else
        return values[k];
}

template <class Ptr>
HWY_INLINE void copy(Ptr from, Index count, Ptr to) {
    std::copy_n(from.re, count, to.re);
    if constexpr (Ptr::kComplex) std::copy_n(from.im, count, to.im);
}

/// y -= a x
template <class Ptr>
HWY_INLINE void subtract_multiple(Ptr y, typename Ptr::Value a, Ptr x, Index count) {
    const Wide d;
    const auto factor = splat(d, a);
    Index i = 0;
    for (; i + kLanes<Wide> <= count; i += kLanes<Wide>)
        store(minus_product(load(d, y + i), load(d, x + i), factor), d, y + i);
    for (; i < count; ++i) y.set(i, y.get(i) - times(a, x.get(i)));
}

/// -x^T y
template <class Ptr>
HWY_INLINE typename Ptr::Value minus_dot(Ptr x, Ptr y, Index count) {
    const Wide d;
    auto sum = zero<Ptr>(d);
    Index i = 0;
    for (; i + kLanes<Wide> <= count; i += kLanes<Wide>)
        sum = minus_product(sum, load(d, x + i), load(d, y + i));
    typename Ptr::Value total;
    if constexpr (Ptr::kComplex)
        total = {sum_of_lanes(d, sum.re), sum_of_lanes(d, sum.im)};
    else
        total = sum_of_lanes(d, sum);
    for (; i < count; ++i) total -= times(x.get(i), y.get(i));
    return total;
}

/// Eliminates pivots [first, end) within their own columns, and leaves their reciprocals on the diagonal.
template <class Ptr>
HWY_INLINE bool factor_panel(Ptr a, Index ld, Index size, Index first, Index end) {
    for (Index k = first; k < end; ++k) {
        const Ptr column = a + k * ld;
        if (!(magnitude(column.get(k)) > 0)) return false;
        const auto inverse = reciprocal(column.get(k));
        column.set(k, inverse);
        Index too_large = 0;
        for (Index i = k + 1; i < size; ++i) {
            const auto multiplier = times(column.get(i), inverse);
            column.set(i, multiplier);
            too_large += magnitude(multiplier) <= tuning::kLargestFrontMultiplier ? 0 : 1;
        }
        if (too_large > 0) return false;
        for (Index j = k + 1; j < end; ++j)
            subtract_multiple(a + (j * ld + k + 1), a.get(j * ld + k), column + (k + 1), size - k - 1);
    }
    return true;
}

/// Applies pivots [first, end) to the columns after them. It runs into the padding of rows and columns.
template <class Ptr>
HWY_INLINE void update_rest(Ptr a, Index ld, Index size, Index first, Index end) {
    constexpr int kRows = 2;
    constexpr int kColumns = Ptr::kComplex && kLanes<Wide> < kTile ? 2 : 4;
    const Wide d;
    for (Index j = end; j < size; j += kColumns) {
        const Ptr block = a + j * ld;
        for (Index k = first; k < end; ++k) {
            for (Index i = k + 1; i < end; ++i) {
                const auto multiplier = a.get(k * ld + i);
                STIFFRK_UNROLL
                for (int c = 0; c < kColumns; ++c)
                    block.set(c * ld + i, block.get(c * ld + i) - times(multiplier, block.get(c * ld + k)));
            }
        }
        for (Index i = end; i < size; i += kRows * kLanes<Wide>) {
            Number<Wide, Ptr> sum[kRows * kColumns];
            const auto offset = [&](int s)
                                    STIFFRK_LAMBDA { return s / kRows * ld + i + s % kRows * kLanes<Wide>; };
            STIFFRK_UNROLL
            for (int s = 0; s < kRows * kColumns; ++s) sum[s] = load(d, block + offset(s));
            for (Index k = first; k < end; ++k) {
                STIFFRK_UNROLL
                for (int s = 0; s < kRows * kColumns; ++s)
                    sum[s] = minus_product(sum[s], load(d, a + (k * ld + offset(s % kRows))),
                                           splat(d, block.get(s / kRows * ld + k)));
            }
            STIFFRK_UNROLL
            for (int s = 0; s < kRows * kColumns; ++s) store(sum[s], d, block + offset(s));
        }
    }
}

template <class Ptr>
HWY_INLINE void scale_rows(const FrontFactors& work, const double* values) {
    const Buffer& scales = work.row_scales;
    std::fill_n(scales.data(), scales.size(), 1e-300);
    for (Index k = 0; k < std::ssize(work.pattern.rows); ++k)
        scales[work.pattern.rows[k]] =
            std::max(scales[work.pattern.rows[k]], magnitude(entry<Ptr>(values, k)));
    for (Index i = 0; i < scales.size(); ++i) scales[i] = 1 / scales[i];
}

/// Adds up front k from its entries of A and the updates of its children, which it takes off the stack.
template <class Ptr>
HWY_INLINE void assemble(FrontFactors& work, Index k, const double* values, Ptr& top) {
    const FrontTree& tree = work.tree;
    const Front& front = tree.fronts[k];
    const Ptr a = planes<Ptr>(work.front);
    const Index ld = front.ld();
    std::fill_n(a.re, ld * (front.size() + kTile / 2), 0.0);
    if constexpr (Ptr::kComplex) std::fill_n(a.im, ld * (front.size() + kTile / 2), 0.0);
    for (Index e = tree.entries.starts[k]; e < tree.entries.starts[k + 1]; ++e) {
        const Index slot = tree.entries.rows[e];
        a.set(tree.offsets[e], entry<Ptr>(values, slot) * work.row_scales[work.pattern.rows[slot]]);
    }
    for (Index c = 0, child = k - 1; c < front.children; ++c, child = tree.fronts[child].below) {
        const Index rest = tree.fronts[child].rest;
        const int32_t* places = tree.places.data() + tree.fronts[child].rows;
        top = top + -rest * rest;
        for (Index j = 0; j < rest; ++j) {
            const Ptr to = a + places[j] * ld;
            const Ptr from = top + j * rest;
            for (Index i = 0; i < rest; ++i) to.set(places[i], to.get(places[i]) + from.get(i));
        }
    }
}

template <class Ptr>
bool factor_all(FrontFactors& work, const double* values) {
    [[maybe_unused]] const NoSubnormals arithmetic;
    scale_rows<Ptr>(work, values);
    const Ptr a = planes<Ptr>(work.front);
    Ptr top = planes<Ptr>(work.stack);
    for (Index k = 0; k < std::ssize(work.tree.fronts); ++k) {
        assemble(work, k, values, top);
        const Front& front = work.tree.fronts[k];
        const Index ld = front.ld();
        const Index size = front.size();
        for (Index first = 0; first < front.width; first += kPanel) {
            const Index end = std::min(first + kPanel, front.width);
            if (!factor_panel(a, ld, size, first, end)) return false;
            update_rest(a, ld, size, first, end);
        }

        const Ptr lower = planes<Ptr>(work.factors) + front.factors;
        const Ptr upper = lower + front.width * size;
        for (Index j = 0; j < front.width; ++j) copy(a + j * ld, size, lower + j * size);
        for (Index j = 0; j < front.rest; ++j, top = top + front.rest) {
            const Ptr column = a + (front.width + j) * ld;
            for (Index i = 0; i < front.width; ++i) upper.set(i * front.rest + j, column.get(i));
            copy(column + front.width, front.rest, top);
        }
    }
    return true;
}

template <class Ptr>
void solve_all(const FrontFactors& work, Ptr b) {
    const FrontTree& tree = work.tree;
    const Index n = work.pattern.size();
    const Ptr x = planes<Ptr>(work.x);
    const Ptr v = planes<Ptr>(work.front);
    for (Index k = 0; k < n; ++k) x.set(k, b.get(tree.row_order[k]) * work.row_scales[tree.row_order[k]]);

    for (const Front& front : tree.fronts) {
        const int32_t* rows = tree.rows.data() + front.rows;
        const Ptr own = x + front.first;
        Ptr column = planes<Ptr>(work.factors) + front.factors;
        for (Index i = 0; i < front.rest; ++i) v.set(i, x.get(rows[i]));
        for (Index k = 0; k < front.width; ++k, column = column + front.size()) {
            subtract_multiple(own + (k + 1), own.get(k), column + (k + 1), front.width - k - 1);
            subtract_multiple(v, own.get(k), column + front.width, front.rest);
        }
        for (Index i = 0; i < front.rest; ++i) x.set(rows[i], v.get(i));
    }
    for (auto front = tree.fronts.rbegin(); front != tree.fronts.rend(); ++front) {
        const int32_t* rows = tree.rows.data() + front->rows;
        const Ptr own = x + front->first;
        const Ptr lower = planes<Ptr>(work.factors) + front->factors;
        const Ptr upper = lower + front->width * front->size();
        for (Index i = 0; i < front->rest; ++i) v.set(i, x.get(rows[i]));
        for (Index k = 0; k < front->width; ++k)
            own.set(k, own.get(k) + minus_dot(upper + k * front->rest, v, front->rest));
        for (Index k = front->width - 1; k >= 0; --k) {
            const Ptr column = lower + k * front->size();
            own.set(k, times(own.get(k), column.get(k)));
            subtract_multiple(own, own.get(k), column, k);
        }
    }
    for (Index k = 0; k < n; ++k) b.set(tree.column_order[k], x.get(k));
}

}  // namespace

bool factor_fronts(FrontFactors& work, const double* values) {
    return work.planes == 2 ? factor_all<ComplexPtr>(work, values) : factor_all<RealPtr>(work, values);
}

void solve_fronts(const FrontFactors& work, double* b, Index stride) {
    work.planes == 2 ? solve_all(work, ComplexPtr{b, b + stride}) : solve_all(work, RealPtr{b});
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(bool FrontFactors::factor(const double* values), factor_fronts, *this, values)
STIFFRK_DISPATCH(void FrontFactors::solve(double* b, Index stride) const, solve_fronts, *this, b, stride)
