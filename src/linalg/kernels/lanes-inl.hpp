// Small matrices and vectors that stay in registers.
#if defined(STIFFRK_LANES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_LANES_INL
#undef STIFFRK_LANES_INL
#else
#define STIFFRK_LANES_INL
#endif

#include "linalg/kernels/simd-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// Lane k in all lanes.
template <class D>
HWY_INLINE hn::Vec<D> lane(D d, hn::Vec<D> v, Index k) {
    if constexpr (kLanes<D> == 1) {
        return v;
    } else if constexpr (kLanes<D> == 2) {
        return k == 0 ? hn::DupEven(v) : DupOdd(v);
    } else {
        const hn::RebindToSigned<D> integers;
        return hn::TableLookupLanes(v, hn::IndicesFromVec(d, hn::Set(integers, k)));
    }
}
template <class D>
HWY_INLINE Complex<hn::Vec<D>> lane(D d, Complex<hn::Vec<D>> v, Index k) {
    return {lane(d, v.re, k), lane(d, v.im, k)};
}

/// Loads N numbers that a callback has just stored, one by one: a vector load across several stores would
/// wait until they have all reached the cache. The lanes after them repeat the last.
template <int N, class D>
HWY_INLINE hn::Vec<D> load_singly(D d, const double* p) {
    if constexpr (N == 1 || kLanes<D> == 1) {
        return hn::Set(d, p[0]);
    } else {
        const auto low = hn::OddEven(hn::Set(d, p[1]), hn::Set(d, p[0]));
        if constexpr (N == 2)
            return low;
        else
            return ConcatUpperLower(d, load_singly<N - 2>(d, p + 2), low);
    }
}

/// A x for a matrix of N columns, each one vector long.
template <int N, class D>
HWY_INLINE hn::Vec<D> matrix_times(D d, const double* a, hn::Vec<D> x) {
    auto sum = hn::Mul(hn::LoadU(d, a), lane(d, x, 0));
    STIFFRK_UNROLL
    for (int j = 1; j < N; ++j) sum = hn::MulAdd(hn::LoadU(d, a + j * kLanes<D>), lane(d, x, j), sum);
    return sum;
}

/// Transposes two or four vectors. Two vectors of four lanes are transposed in each half.
template <class V, size_t Size>
HWY_INLINE void transpose(V (&rows)[Size]) {
    const hn::DFromV<V> d;
    V pairs[Size];
    STIFFRK_UNROLL
    for (size_t k = 0; k < Size; k += 2) {
        pairs[k] = InterleaveLower(d, rows[k], rows[k + 1]);
        pairs[k + 1] = InterleaveUpper(d, rows[k], rows[k + 1]);
    }
    STIFFRK_UNROLL
    for (size_t k = 0; k < 2; ++k) {
        if constexpr (Size == 2) {
            rows[k] = pairs[k];
        } else {
            rows[k] = ConcatLowerLower(d, pairs[k + 2], pairs[k]);
            rows[k + 2] = ConcatUpperUpper(d, pairs[k + 2], pairs[k]);
        }
    }
}

/// Calls use(i, rows of A x from i on) for a matrix of N padded columns, where entry(j) has x_j in all lanes.
template <int N, class Entry, class Use>
HWY_INLINE void matrix_times_each(const double* a, const Entry& entry, const Use& use) {
    constexpr Index kRows = padded(N);
    constexpr int kChains = N < 4 ? 1 : 2;
    const TagFor<kRows> d;
    decltype(entry(0)) x[N];
    STIFFRK_UNROLL
    for (int j = 0; j < N; ++j) x[j] = entry(j);
    STIFFRK_UNROLL
    for (Index i = 0; i < kRows; i += kLanes<TagFor<kRows>>) {
        decltype(entry(0)) sum[kChains];
        STIFFRK_UNROLL
        for (int j = 0; j < N; ++j) {
            const auto column = hn::LoadU(d, a + j * kRows + i);
            sum[j % kChains] =
                j < kChains ? hn::Mul(column, x[j]) : hn::MulAdd(column, x[j], sum[j % kChains]);
        }
        use(i, kChains == 1 ? sum[0] : hn::Add(sum[0], sum[kChains - 1]));
    }
}

/// Calls body with n as a compile-time constant if n numbers fit in `Vectors` vectors, and else returns null.
template <class Result, int Vectors, class Body>
HWY_INLINE Result with_vector_size(Index n, const Body& body) {
    constexpr int kMost = Vectors * kLanes<TagFor<0>>;
    if constexpr (kMost > Vectors)
        if (n <= kMost) return with_constant<1, kMost>(n, body);
    return nullptr;
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
