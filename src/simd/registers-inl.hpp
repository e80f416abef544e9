// Small matrices and vectors that stay in registers.
#if defined(STIFFRK_REGISTERS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_REGISTERS_INL
#undef STIFFRK_REGISTERS_INL
#else
#define STIFFRK_REGISTERS_INL
#endif

#include <concepts>

#include "simd/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// Runs body(row) for each vector of the first Rows rows.
template <Index Rows, class D, class Body>
HWY_INLINE void for_each_vector(D /*d*/, const Body& body) {
    STIFFRK_UNROLL
    for (Index row = 0; row < Rows; row += kLanes<D>) body(row);
}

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

/// Transposes two vectors of two lanes, or four of four.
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

/// Width numbers, each in all lanes, and their product with the rows of a matrix.
template <int Width, class D, class Ptr>
struct Broadcasts {
    Number<D, Ptr> x[Width];

    HWY_INLINE explicit Broadcasts(Ptr numbers) {
        STIFFRK_UNROLL
        for (int j = 0; j < Width; ++j) x[j] = splat(D(), numbers.get(j));
    }

    /// entry(j) has number j in all lanes.
    template <std::invocable<int> Entry>
    HWY_INLINE explicit Broadcasts(const Entry& entry) {
        STIFFRK_UNROLL
        for (int j = 0; j < Width; ++j) x[j] = entry(j);
    }

    /// One vector of rows times x. Solves wait for this sum, so it runs as several short chains.
    template <Index Ld = kTile>
    HWY_INLINE Number<D, Ptr> times_rows(Ptr a) const {
        constexpr int kChains = Ptr::kComplex ? 4 : Width >= 4 ? 2 : 1;
        const D d;
        hn::Vec<D> sum[kChains];
        STIFFRK_UNROLL
        for (int j = 0; j < Width; ++j) {
            const auto gather = [&](int chain, bool first, hn::Vec<D> p, hn::Vec<D> q) STIFFRK_LAMBDA {
                sum[chain] = first ? hn::Mul(p, q) : hn::MulAdd(p, q, sum[chain]);
            };
            const auto entry = load(d, a + j * Ld);
            if constexpr (Ptr::kComplex) {
                gather(0, j == 0, entry.re, x[j].re);
                gather(1, j == 0, entry.im, x[j].im);
                gather(2, j == 0, entry.re, x[j].im);
                gather(3, j == 0, entry.im, x[j].re);
            } else {
                gather(j % kChains, j < kChains, entry, x[j]);
            }
        }
        if constexpr (Ptr::kComplex)
            return {hn::Sub(sum[0], sum[1]), hn::Add(sum[2], sum[3])};
        else if constexpr (kChains == 2)
            return hn::Add(sum[0], sum[1]);
        else
            return sum[0];
    }
};

/// b = A b for a matrix of N columns that lie Ld apart.
template <int N, Index Ld, class D, class Ptr>
HWY_INLINE void multiply_in_place(Ptr a, Ptr b) {
    const Broadcasts<N, D, Ptr> x(b);
    for_each_vector<N>(D(),
                       [&](Index i) STIFFRK_LAMBDA { store(x.template times_rows<Ld>(a + i), D(), b + i); });
}

/// Calls use(i, rows of A x from i on) for a matrix of N padded columns, where entry(j) has x_j in all lanes.
template <int N, class Entry, class Use>
HWY_INLINE void matrix_times_each(const double* a, const Entry& entry, const Use& use) {
    constexpr Index kRows = padded(N);
    using D = TagFor<kRows>;
    const Broadcasts<N, D, RealPtr> x(entry);
    STIFFRK_UNROLL
    for (Index i = 0; i < kRows; i += kLanes<D>)
        use(i, x.template times_rows<kRows>({const_cast<double*>(a) + i}));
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
