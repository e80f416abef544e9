// A vector of members as a number, so that the scalar formulas of step/ apply to it.
#if defined(STIFFRK_ENSEMBLE_REAL_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_ENSEMBLE_REAL_INL
#undef STIFFRK_ENSEMBLE_REAL_INL
#else
#define STIFFRK_ENSEMBLE_REAL_INL
#endif

#include <utility>

#include "ensemble/lanes/lanes.hpp"
#include "simd/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

using V = hn::Vec<Wide>;
using Mask = hn::Mask<Wide>;
using Bits = hn::RebindToUnsigned<Wide>;
inline constexpr Index kWidth = kLanes<Wide>;

HWY_INLINE V all(double x) { return hn::Set(Wide(), x); }
HWY_INLINE bool any(Mask mask) { return !hn::AllFalse(Wide(), mask); }
HWY_INLINE V one_where(Mask mask) { return hn::IfThenElseZero(mask, all(1)); }
/// Stays zero while every x is finite, and else turns NaN.
HWY_INLINE V taint(V seen, V x) { return hn::Or(seen, hn::Sub(x, x)); }
HWY_INLINE Mask is_finite(V x) { return hn::Abs(x) < all(INFINITY); }

HWY_INLINE uint8_t bits_of(Mask mask) {
    uint8_t bits[8];
    hn::StoreMaskBits(Wide(), mask, bits);
    return bits[0];
}

/// Rows that are `stride` doubles apart.
struct Rows {
    double* first;
    Index stride = kWidth;

    HWY_INLINE V operator[](Index r) const { return hn::Load(Wide(), first + r * stride); }
    HWY_INLINE Rows operator+(Index r) const { return {first + r * stride, stride}; }
    HWY_INLINE void set(Index r, V v) const { hn::Store(v, Wide(), first + r * stride); }
    HWY_INLINE void set(Index r, Mask where, V v) const { set(r, select(where, v, (*this)[r])); }
    HWY_INLINE void set(Index r, Mask where, double x) const { set(r, where, all(x)); }
    HWY_INLINE void count(Index r, Mask where) const { set(r, where, (*this)[r] + all(1)); }
    HWY_INLINE Mask is(Index r, double x) const { return (*this)[r] == all(x); }
};

/// A block's part of an array that callbacks see.
HWY_INLINE Rows across(const Lanes& lanes, double* array, Index b) { return {array + b * kWidth, lanes.ld}; }

HWY_INLINE Mask is_pending(Rows s) { return s.is(row::verdict, verdict::pending); }
HWY_INLINE Mask has_passed(Rows s) { return hn::And(is_pending(s), s[row::square] <= all(1)); }

HWY_INLINE V tolerance_at(const Lanes& lanes, Index i, V size) {
    return hn::MulAdd(all(lanes.rtol[i]), size, all(lanes.atol[i]));
}

/// t + x h, as the callbacks see it.
HWY_INLINE V time_in_step(const Lanes& lanes, Rows s, double x) {
    const V t = hn::MulAdd(all(x), s[row::h], s[row::origin] + s[row::t]);
    if (x == 1) return select(s.is(row::last, 1), s[row::t_last], t);
    return lanes.direction > 0 ? hn::Min(hn::Max(t, s[row::t_first]), s[row::t_last])
                               : hn::Max(hn::Min(t, s[row::t_first]), s[row::t_last]);
}

/// These are not forced inline, because the formulas that call them belong to no instruction set.
struct Real {
    Real(V value) : v(value) {}
    Real(double value) : v(all(value)) {}
    V v;
};
inline Real operator+(const Real& a, const Real& b) { return a.v + b.v; }
inline Real operator-(const Real& a, const Real& b) { return a.v - b.v; }
inline Real operator*(const Real& a, const Real& b) { return a.v * b.v; }
inline Real operator/(const Real& a, const Real& b) { return a.v / b.v; }
inline Real min(const Real& a, const Real& b) { return hn::Min(a.v, b.v); }
inline Real max(const Real& a, const Real& b) { return hn::Max(a.v, b.v); }
inline Real if_less(const Real& a, const Real& b, const Real& then, const Real& otherwise) {
    return select(a.v < b.v, then.v, otherwise.v);
}

/// x^p to about half a percent, which is enough for a step size, for a positive x and |p log2 x| < 1000.
/// The divider is the scarcest unit, so this beats even square roots. Parabolas stand for log2 on [1, 2] and
/// for exp2 on [-1/2, 1/2].
HWY_INLINE V rough_power(V x, V p) {
    const Wide d;
    const auto bits = hn::BitCast(Bits(), x);
    const V exponent = hn::Or(hn::BitCast(d, hn::ShiftRight<52>(bits)), all(0x1p52)) - all(0x1p52 + 1023);
    const V m = hn::Or(hn::AndNot(all(-INFINITY), x), all(1)) - all(1);
    const V power = p * hn::MulAdd(m, hn::MulAdd(m, all(-0.3466), all(1.3466)), exponent);

    constexpr double kRounder = 0x1.8p52 + 1023;
    const V shifted = power + all(kRounder);
    const V rest = power - (shifted - all(kRounder));
    const V scale = hn::BitCast(d, hn::ShiftLeft<52>(hn::BitCast(Bits(), shifted)));
    return scale * hn::MulAdd(rest, hn::MulAdd(rest, all(0.2426), all(0.7036)), all(1));
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
