// Numbers with two lanes for each system: one for the top end of a band, and one for the bottom.
#include <array>

#include "simd/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// The compiler's own vector types, because they have these lanes on every target, the scalar one included.
using Pair = double __attribute__((vector_size(16), may_alias));
using TwoPairs = double __attribute__((vector_size(32), may_alias));

HWY_INLINE Pair both(double x) { return Pair{x, x}; }

/// These lanes of a, whose numbering goes on in b.
template <int... Lane, class V>
HWY_INLINE auto pick(V a, V b) {
    return __builtin_shufflevector(a, b, Lane...);
}

/// One real system.
struct RealEnds {
    using Lanes = Pair;
    /// A right-hand side.
    using Side = double*;
    Pair re;

    HWY_INLINE RealEnds operator+(RealEnds b) const { return {re + b.re}; }
    HWY_INLINE RealEnds operator*(RealEnds b) const { return {re * b.re}; }
    HWY_INLINE RealEnds scaled(Pair b) const { return {re * b}; }
    HWY_INLINE RealEnds minus(RealEnds a, RealEnds b) const { return {re - a.re * b.re}; }
    HWY_INLINE RealEnds minus_scaled(RealEnds a, Pair b) const { return {re - a.re * b}; }
    HWY_INLINE RealEnds minus_real(Pair b) const { return {re - b}; }
    HWY_INLINE RealEnds turn() const { return {Pair{re[1], re[0]}}; }
    HWY_INLINE Pair norm() const { return re * re; }

    /// x / this = turned(x) / divisor(), with a real divisor.
    HWY_INLINE Pair divisor() const { return re; }
    HWY_INLINE RealEnds turned(RealEnds x) const { return x; }
    HWY_INLINE RealEnds inverse(Pair per_divisor) const { return {per_divisor}; }
    /// Huge or NaN unless this number can be squared.
    HWY_INLINE Pair range(Pair per_divisor) const { return norm() + per_divisor * per_divisor; }

    static HWY_INLINE RealEnds gather(Side b, Index top, Index bottom) { return {Pair{b[top], b[bottom]}}; }
    HWY_INLINE void scatter(Side b, Index top, Index bottom) const {
        b[top] = re[0];
        b[bottom] = re[1];
    }
};

/// Two complex systems. The second may also be a real one, whose imaginary parts then stay zero.
struct ComplexEnds {
    using Lanes = TwoPairs;
    /// The real and the imaginary part of each right-hand side.
    using Side = std::array<std::array<double*, 2>, 2>;
    TwoPairs re;
    TwoPairs im;

    static HWY_INLINE TwoPairs joined(Pair a, Pair b) { return pick<0, 1, 2, 3>(a, b); }
    static HWY_INLINE TwoPairs twice(Pair x) { return joined(x, x); }

    HWY_INLINE ComplexEnds operator+(ComplexEnds b) const { return {re + b.re, im + b.im}; }
    HWY_INLINE ComplexEnds operator*(ComplexEnds b) const {
        return {re * b.re - im * b.im, re * b.im + im * b.re};
    }
    HWY_INLINE ComplexEnds scaled(TwoPairs b) const { return {re * b, im * b}; }
    HWY_INLINE ComplexEnds scaled(Pair b) const { return scaled(twice(b)); }
    HWY_INLINE ComplexEnds minus(ComplexEnds a, ComplexEnds b) const {
        return {(re - a.re * b.re) + a.im * b.im, (im - a.re * b.im) - a.im * b.re};
    }
    HWY_INLINE ComplexEnds minus_scaled(ComplexEnds a, TwoPairs b) const {
        return {re - a.re * b, im - a.im * b};
    }
    HWY_INLINE ComplexEnds minus_real(Pair b) const { return {re - twice(b), im}; }
    HWY_INLINE ComplexEnds turn() const { return {pick<1, 0, 3, 2>(re, re), pick<1, 0, 3, 2>(im, im)}; }
    HWY_INLINE TwoPairs norm() const { return re * re + im * im; }

    HWY_INLINE TwoPairs divisor() const { return norm(); }
    HWY_INLINE ComplexEnds turned(ComplexEnds x) const {
        return {x.re * re + x.im * im, x.im * re - x.re * im};
    }
    HWY_INLINE ComplexEnds inverse(TwoPairs per_divisor) const {
        return {re * per_divisor, -im * per_divisor};
    }
    HWY_INLINE TwoPairs range(TwoPairs per_divisor) const { return norm() + per_divisor; }

    static HWY_INLINE ComplexEnds gather(const Side& b, Index top, Index bottom) {
        const auto part = [&](int p) STIFFRK_LAMBDA {
            return TwoPairs{b[0][p][top], b[0][p][bottom], b[1][p][top], b[1][p][bottom]};
        };
        return {part(0), part(1)};
    }
    HWY_INLINE void scatter(const Side& b, Index top, Index bottom) const {
        for (int k = 0; k < 2; ++k) {
            RealEnds{Pair{im[2 * k], im[2 * k + 1]}}.scatter(b[k][1], top, bottom);
            RealEnds{Pair{re[2 * k], re[2 * k + 1]}}.scatter(b[k][0], top, bottom);
        }
    }
};

/// An array of such numbers, which lie Step apart.
template <class Number, Index Step = 1>
struct EndsArray {
    using Ends = Number;
    Ends* entries;

    HWY_INLINE EndsArray operator+(Index offset) const { return {entries + Step * offset}; }
    HWY_INLINE Ends get(Index i) const { return entries[Step * i]; }
    HWY_INLINE void set(Index i, Ends value) const { entries[Step * i] = value; }
};

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
