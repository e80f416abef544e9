#include "linear/band/band_lu.hpp"

#define STIFFRK_KERNELS "linear/band/band_lu.cpp"
#include "simd/each_target.hpp"

#include "simd/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// y(first .. end) += factor x(first .. end). Short columns stay scalar: a vector load across numbers that
/// were stored one by one, or at another offset, stalls.
template <bool Long, class Ptr>
HWY_INLINE void add_multiple(typename Ptr::Value factor, Ptr x, Ptr y, Index first, Index end) {
    Index i = first;
    if constexpr (Long) {
        const TagFor<4> d;
        const auto minus_factor = splat(d, -factor);
        for (; i + kLanes<TagFor<4>> <= end; i += kLanes<TagFor<4>>)
            store(minus_product(load(d, y + i), load(d, x + i), minus_factor), d, y + i);
    }
    for (; i < end; ++i) {
        y.set(i, y.get(i) + times(factor, x.get(i)));
        asm("");  // keeps the compiler from vectorising this loop
    }
}

template <bool Long, class Ptr>
HWY_INLINE Index factor(const BandJob& job, Ptr a) {
    const auto [n, stride, lower, upper] = job.shape;
    Index reach = 0;
    for (Index k = 0; k < n; ++k) {
        const Ptr column = a + k * stride;
        const Index end = std::min(n, k + lower + 1);
        const Index row = largest_entry(column, k, end);
        if (k + 1 < n) job.set_pivot(k, row);
        const auto pivot = column.get(row);
        if (magnitude(pivot) == 0) return k + 1;

        const auto inverse = reciprocal(pivot);
        column.set(row, column.get(k));
        column.set(k, pivot);
        for (Index i = k + 1; i < end; ++i) column.set(i, times(column.get(i), -inverse));

        reach = std::min(n, std::max(reach, row + upper + 1));
        for (Index j = k + 1; j < reach; ++j) {
            const Ptr other = a + j * stride;
            const auto u = other.get(row);
            other.set(row, other.get(k));
            other.set(k, u);
            if (!Long || magnitude(u) != 0) add_multiple<Long>(u, column, other, k + 1, end);
        }
    }
    return 0;
}

template <bool Long, class Ptr>
HWY_INLINE void solve(const BandJob& job, Ptr a, Ptr b) {
    const auto [n, stride, lower, upper] = job.shape;
    for (Index k = 0; k + 1 < n; ++k) {
        if (const Index row = job.pivot(k); row != k) swap_entries(b, k, row);
        add_multiple<Long>(b.get(k), a + k * stride, b, k + 1, std::min(n, k + lower + 1));
    }
    for (Index k = n - 1; k >= 0; --k) {
        const Ptr column = a + k * stride;
        const auto x = times(b.get(k), reciprocal(column.get(k)));
        b.set(k, x);
        add_multiple<Long>(-x, column, b, std::max<Index>(0, k - lower - upper), k);
    }
}

template <class Ptr>
HWY_NOINLINE Index run(const BandJob job, Ptr a, Ptr b) {
    constexpr Index kLongestScalarColumn = 12;
    const bool is_long = job.shape.lower + job.shape.upper > kLongestScalarColumn;
    if (b.re == nullptr) return is_long ? factor<true>(job, a) : factor<false>(job, a);
    if (is_long)
        solve<true>(job, a, b);
    else
        solve<false>(job, a, b);
    return 0;
}

}  // namespace

Index run_job(const BandJob& job) {
    return job.a.im == nullptr ? run(job, RealPtr{job.a.re}, RealPtr{job.b.re}) : run(job, job.a, job.b);
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(Index run_band_job(const BandJob& job), run_job, job)
