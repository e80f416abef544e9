// Numbers with two lanes: one for the top end of a band, and one for the bottom.
#if defined(STIFFRK_ENDS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_ENDS_INL
#undef STIFFRK_ENDS_INL
#else
#define STIFFRK_ENDS_INL
#endif

#include "linalg/kernels/simd-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// The compiler's own vector type, because it has two lanes on every target, the scalar one included.
using Pair = double __attribute__((vector_size(16), may_alias));

HWY_INLINE Pair both(double x) { return Pair{x, x}; }
HWY_INLINE Pair turned(Pair x) { return Pair{x[1], x[0]}; }
HWY_INLINE Pair larger(Pair a, Pair b) { return a > b ? a : b; }

/// A real number for each end.
struct RealEnds {
    using Ptr = RealPtr;
    Pair re;

    static HWY_INLINE RealEnds scaled(double factor, Pair x) { return {factor * x}; }
    HWY_INLINE RealEnds operator+(RealEnds b) const { return {re + b.re}; }
    HWY_INLINE RealEnds operator-(Pair b) const { return {re - b}; }
    HWY_INLINE RealEnds operator*(RealEnds b) const { return {re * b.re}; }
    HWY_INLINE RealEnds operator*(Pair b) const { return {re * b}; }
    HWY_INLINE RealEnds minus(RealEnds a, RealEnds b) const { return {re - a.re * b.re}; }
    HWY_INLINE RealEnds conjugate() const { return *this; }
    HWY_INLINE RealEnds turn() const { return {turned(re)}; }
    HWY_INLINE Pair norm() const { return re * re; }

    static HWY_INLINE RealEnds gather(RealPtr b, Index top, Index bottom) {
        return {Pair{b.re[top], b.re[bottom]}};
    }
    HWY_INLINE void scatter(RealPtr b, Index top, Index bottom) const {
        b.re[top] = re[0];
        b.re[bottom] = re[1];
    }
};

/// A complex number for each end.
struct ComplexEnds {
    using Ptr = ComplexPtr;
    Pair re;
    Pair im;

    static HWY_INLINE ComplexEnds scaled(std::complex<double> factor, Pair x) {
        return {factor.real() * x, factor.imag() * x};
    }
    HWY_INLINE ComplexEnds operator+(ComplexEnds b) const { return {re + b.re, im + b.im}; }
    HWY_INLINE ComplexEnds operator-(Pair b) const { return {re - b, im}; }
    HWY_INLINE ComplexEnds operator*(ComplexEnds b) const {
        return {re * b.re - im * b.im, re * b.im + im * b.re};
    }
    HWY_INLINE ComplexEnds operator*(Pair b) const { return {re * b, im * b}; }
    HWY_INLINE ComplexEnds minus(ComplexEnds a, ComplexEnds b) const {
        return {(re - a.re * b.re) + a.im * b.im, (im - a.re * b.im) - a.im * b.re};
    }
    HWY_INLINE ComplexEnds conjugate() const { return {re, -im}; }
    HWY_INLINE ComplexEnds turn() const { return {turned(re), turned(im)}; }
    HWY_INLINE Pair norm() const { return re * re + im * im; }

    static HWY_INLINE ComplexEnds gather(ComplexPtr b, Index top, Index bottom) {
        return {Pair{b.re[top], b.re[bottom]}, Pair{b.im[top], b.im[bottom]}};
    }
    HWY_INLINE void scatter(ComplexPtr b, Index top, Index bottom) const {
        RealEnds{re}.scatter({b.re}, top, bottom);
        RealEnds{im}.scatter({b.im}, top, bottom);
    }
};

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
