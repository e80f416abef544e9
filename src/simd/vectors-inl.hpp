// Real and complex vectors with one spelling, so that each kernel is written once for both.
// Like every -inl.hpp file, this one is read again for each instruction set. Only those that a source may
// reach twice need a guard.
#if defined(STIFFRK_SIMD_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_SIMD_INL
#undef STIFFRK_SIMD_INL
#else
#define STIFFRK_SIMD_INL
#endif

#include "simd/targets.hpp"

#include <hwy/highway.h>

#include <type_traits>
#include <utility>

#include "simd/planes.hpp"

/// Unrolls a loop with a constant trip count, so that the arrays it indexes can live in registers.
/// Scalar code has too few registers for that to pay.
#undef STIFFRK_UNROLL
#if HWY_TARGET == HWY_SCALAR
#define STIFFRK_UNROLL
#else
#define STIFFRK_UNROLL _Pragma("GCC unroll 64")
#endif

HWY_BEFORE_NAMESPACE();

#if HWY_TARGET == HWY_EMU128
namespace hwy::HWY_NAMESPACE {
/// Highway's own gives x / 0 = 0, which would hide a zero pivot. This one is preferred to it, by Div too.
template <size_t N>
HWY_INLINE Vec128<double, N> operator/(Vec128<double, N> a, Vec128<double, N> b) {
    for (size_t i = 0; i < N; ++i) a.raw[i] /= b.raw[i];
    return a;
}
}  // namespace hwy::HWY_NAMESPACE
#endif

namespace stiffrk::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;

/// The widest vector, for kernels that are bound by arithmetic.
using Wide = hn::CappedTag<double, kTile>;

/// The vector for kernels that are bound by latency or memory, over a padded length; 0 stands for any
/// multiple of kTile. It has at most 4 lanes: on many processors wider ones lower the clock, for the user's
/// callbacks too.
template <Index Length>
using TagFor = hn::CappedTag<double, (Length == 0 || Length > 4) ? 4 : Length>;

template <class D>
inline constexpr Index kLanes = static_cast<Index>(hn::MaxLanes(D()));

template <class V>
struct Complex {
    V re;
    V im;
};

/// The vector that `load` gives for a pointer.
template <class D, class Ptr>
using Number = std::conditional_t<Ptr::kComplex, Complex<hn::Vec<D>>, hn::Vec<D>>;

template <class D>
HWY_INLINE hn::Vec<D> load(D d, RealPtrTo<hn::TFromD<D>> p) {
    return hn::LoadU(d, p.re);
}
template <class D>
HWY_INLINE Complex<hn::Vec<D>> load(D d, ComplexPtrTo<hn::TFromD<D>> p) {
    return {hn::LoadU(d, p.re), hn::LoadU(d, p.im)};
}

template <class D>
HWY_INLINE void store(hn::Vec<D> v, D d, RealPtrTo<hn::TFromD<D>> p) {
    hn::StoreU(v, d, p.re);
}
template <class D>
HWY_INLINE void store(const Complex<hn::Vec<D>>& v, D d, ComplexPtrTo<hn::TFromD<D>> p) {
    hn::StoreU(v.re, d, p.re);
    hn::StoreU(v.im, d, p.im);
}

template <class D>
HWY_INLINE hn::Vec<D> splat(D d, hn::TFromD<D> x) {
    return hn::Set(d, x);
}
template <class D>
HWY_INLINE Complex<hn::Vec<D>> splat(D d, std::complex<hn::TFromD<D>> z) {
    return {hn::Set(d, z.real()), hn::Set(d, z.imag())};
}

template <class Ptr, class D>
HWY_INLINE Number<D, Ptr> zero(D d) {
    return splat(d, typename Ptr::Value{});
}

template <class V>
HWY_INLINE Complex<V> operator+(Complex<V> a, Complex<V> b) {
    return {a.re + b.re, a.im + b.im};
}
template <class V>
HWY_INLINE Complex<V> operator-(Complex<V> a, Complex<V> b) {
    return {a.re - b.re, a.im - b.im};
}

template <class V>
HWY_INLINE V mul(V a, V b) {
    return hn::Mul(a, b);
}
template <class V>
HWY_INLINE Complex<V> mul(Complex<V> a, Complex<V> b) {
    return {hn::NegMulAdd(a.im, b.im, hn::Mul(a.re, b.re)), hn::MulAdd(a.im, b.re, hn::Mul(a.re, b.im))};
}

/// c + a b
template <class V>
HWY_INLINE V plus_product(V c, V a, V b) {
    return hn::MulAdd(a, b, c);
}
template <class V>
HWY_INLINE Complex<V> plus_product(Complex<V> c, Complex<V> a, Complex<V> b) {
    return {hn::NegMulAdd(a.im, b.im, hn::MulAdd(a.re, b.re, c.re)),
            hn::MulAdd(a.re, b.im, hn::MulAdd(a.im, b.re, c.im))};
}
template <class V>
HWY_INLINE Complex<V> plus_product(Complex<V> c, Complex<V> a, V x) {
    return {hn::MulAdd(a.re, x, c.re), hn::MulAdd(a.im, x, c.im)};
}

/// c - a b
template <class V>
HWY_INLINE V minus_product(V c, V a, V b) {
    return hn::NegMulAdd(a, b, c);
}
template <class V>
HWY_INLINE Complex<V> minus_product(Complex<V> c, Complex<V> a, Complex<V> b) {
    return {hn::MulAdd(a.im, b.im, hn::NegMulAdd(a.re, b.re, c.re)),
            hn::NegMulAdd(a.im, b.re, hn::NegMulAdd(a.re, b.im, c.im))};
}

/// |a|^2
template <class V>
HWY_INLINE V square(V a) {
    return hn::Mul(a, a);
}
template <class V>
HWY_INLINE V square(Complex<V> a) {
    return hn::MulAdd(a.im, a.im, hn::Mul(a.re, a.re));
}

/// c + |a|^2
template <class V>
HWY_INLINE V plus_square(V c, V a) {
    return hn::MulAdd(a, a, c);
}
template <class V>
HWY_INLINE V plus_square(V c, Complex<V> a) {
    return hn::Add(c, square(a));
}

template <class V>
HWY_INLINE V& real_part(V& v) {
    return v;
}
template <class V>
HWY_INLINE V& real_part(Complex<V>& v) {
    return v.re;
}

template <class M, class V>
HWY_INLINE V select(M mask, V yes, V no) {
    return hn::IfThenElse(mask, yes, no);
}
template <class M, class V>
HWY_INLINE Complex<V> select(M mask, Complex<V> yes, Complex<V> no) {
    return {hn::IfThenElse(mask, yes.re, no.re), hn::IfThenElse(mask, yes.im, no.im)};
}

template <class D>
HWY_INLINE auto is_lane(D d, Index lane) {
    return hn::Eq(hn::Iota(d, 0), hn::Set(d, static_cast<hn::TFromD<D>>(lane)));
}

/// Reads the entries row .. row + lanes - 1 of arrays that exist only in [first, end) and in [0, limit), and
/// gives zeros for the rest. `slide` moves first and end on by one, as they move from column to column of a
/// band.
template <class D>
class RowWindow {
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX3 && !HWY_MEM_OPS_MIGHT_FAULT && !defined(__SANITIZE_ADDRESS__)
    hn::Vec<D> offset_;  ///< of each lane from `first`; NaN outside [0, limit)
    hn::Vec<D> count_;
    Index row_;

  public:
    HWY_INLINE RowWindow(Index row, Index first, Index end, Index limit) : row_(row) {
        const D d;
        const auto rows = hn::Add(hn::Iota(d, 0), hn::Set(d, static_cast<double>(row)));
        offset_ = hn::IfThenElse(
            hn::And(hn::Ge(rows, hn::Zero(d)), hn::Lt(rows, hn::Set(d, static_cast<double>(limit)))),
            hn::Sub(rows, hn::Set(d, static_cast<double>(first))), hn::Set(d, NAN));
        count_ = hn::Set(d, static_cast<double>(end - first));
    }
    HWY_INLINE void slide() { offset_ = hn::Sub(offset_, hn::Set(D(), 1.0)); }
    HWY_INLINE hn::Vec<D> load(const double* array) const {
        return hn::MaskedLoad(hn::And(hn::Ge(offset_, hn::Zero(D())), hn::Lt(offset_, count_)), D(),
                              array + row_);
    }
#else
    // Here a masked load may touch the lanes that it leaves out.
    Index row_;
    Index first_;
    Index end_;
    Index limit_;

  public:
    HWY_INLINE RowWindow(Index row, Index first, Index end, Index limit)
        : row_(row), first_(first), end_(end), limit_(limit) {}
    HWY_INLINE void slide() {
        ++first_;
        ++end_;
    }
    HWY_INLINE hn::Vec<D> load(const double* array) const {
        const Index from = std::max<Index>(std::max<Index>(first_, 0) - row_, 0);
        const Index to = std::min(std::min(end_, limit_) - row_, kLanes<D>);
        if (from >= to) return hn::Zero(D());
#if HWY_ARCH_X86 && HWY_TARGET <= HWY_AVX2 && !defined(__SANITIZE_ADDRESS__)
        // That is harmless while they lie in one page with a lane that exists.
        constexpr uintptr_t kPage = 4096;
        if (reinterpret_cast<uintptr_t>(array + row_) % kPage <= kPage - sizeof(hn::Vec<D>)) [[likely]]
            return hn::MaskedLoad(hn::AndNot(hn::FirstN(D(), from), hn::FirstN(D(), to)), D(), array + row_);
#endif
        double lanes[kLanes<D>];
        for (Index k = 0; k < kLanes<D>; ++k) lanes[k] = k >= from && k < to ? array[row_ + k] : 0.0;
        return hn::LoadU(D(), lanes);
    }
#endif
};

template <class D>
HWY_INLINE double sum_of_lanes(D d, hn::Vec<D> v) {
    return hn::GetLane(hn::SumOfLanes(d, v));
}

/// Calls body with a compile-time constant equal to value, which lies in [First, Last].
template <int First, int Last, class Body>
HWY_INLINE auto with_constant(Index value, const Body& body) {
    if constexpr (First == Last) {
        return body(std::integral_constant<int, First>());
    } else {
        if (value == First) return body(std::integral_constant<int, First>());
        return with_constant<First + 1, Last>(value, body);
    }
}

/// Calls body with the length of a short work vector as a compile-time constant, or with 0 for a long one.
/// Scalar code takes every length as a long one.
template <class Body>
HWY_INLINE auto with_length(Index stride, const Body& body) {
    if constexpr (kLanes < Wide >> 1) {
        if (stride == 2) return body(std::integral_constant<Index, 2>());
        if (stride == 4) return body(std::integral_constant<Index, 4>());
        if (stride == 8) return body(std::integral_constant<Index, 8>());
    }
    return body(std::integral_constant<Index, 0>());
}

/// The constant if there is one.
template <Index Fixed>
constexpr Index fixed_or(Index value) {
    return Fixed != 0 ? Fixed : value;
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
