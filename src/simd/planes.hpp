// Pointers into real matrices, and into complex ones that are split into a real and an imaginary plane.
#pragma once

#include <cmath>
#include <complex>

#include "base/storage.hpp"

namespace stiffrk {

template <class T>
struct RealPtrTo {
    static constexpr bool kComplex = false;
    using Value = T;
    T* re;

    [[gnu::always_inline]] RealPtrTo operator+(Index offset) const { return {re + offset}; }
    [[gnu::always_inline]] Value get(Index i) const { return re[i]; }
    [[gnu::always_inline]] void set(Index i, Value value) const { re[i] = value; }
};

template <class T>
struct ComplexPtrTo {
    static constexpr bool kComplex = true;
    using Value = std::complex<T>;
    T* re;
    T* im;

    [[gnu::always_inline]] ComplexPtrTo operator+(Index offset) const { return {re + offset, im + offset}; }
    [[gnu::always_inline]] Value get(Index i) const { return {re[i], im[i]}; }
    [[gnu::always_inline]] void set(Index i, Value value) const {
        re[i] = value.real();
        im[i] = value.imag();
    }
};

using RealPtr = RealPtrTo<double>;
using ComplexPtr = ComplexPtrTo<double>;

/// A pointer of the same kind as `like`, with the imaginary plane `distance` after the real one.
template <class T>
[[gnu::always_inline]] inline RealPtrTo<T> planes_like(RealPtrTo<T> /*like*/, T* re, Index /*distance*/) {
    return {re};
}
template <class T>
[[gnu::always_inline]] inline ComplexPtrTo<T> planes_like(ComplexPtrTo<T> /*like*/, T* re, Index distance) {
    return {re, re + distance};
}

template <class Ptr>
[[gnu::always_inline]] inline void swap_entries(Ptr a, Index i, Index j) {
    const auto first = a.get(i);
    a.set(i, a.get(j));
    a.set(j, first);
}

/// The size by which pivots are compared.
[[gnu::always_inline]] inline double magnitude(double x) { return std::abs(x); }
[[gnu::always_inline]] inline double magnitude(std::complex<double> z) {
    return std::abs(z.real()) + std::abs(z.imag());
}

/// The plain product: the operator of std::complex also repairs infinities, at the price of a call.
[[gnu::always_inline]] inline double times(double a, double b) { return a * b; }
[[gnu::always_inline]] inline std::complex<double> times(std::complex<double> a, std::complex<double> b) {
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

/// Squares in this range, and their products with modest factors, neither overflow nor lose digits.
inline constexpr double kLeastSafeSquare = 1e-290;
inline constexpr double kGreatestSafeSquare = 1e290;
template <class T>
inline constexpr T kSafeRange = sizeof(T) == sizeof(double) ? kGreatestSafeSquare : 1e32;

[[gnu::always_inline]] inline bool is_safe_square(double square) {
    return square > kLeastSafeSquare && square < kGreatestSafeSquare;
}

/// 1 / z, also where |z|^2 is out of range. NaN for an infinite z: zero would let Newton's iteration converge
/// with an unknown that never moves.
[[gnu::always_inline]] inline double reciprocal(double x) { return (1.0 + 0 * x) / x; }
[[gnu::always_inline]] inline std::complex<double> reciprocal(std::complex<double> z) {
    const double square = z.real() * z.real() + z.imag() * z.imag();
    if (is_safe_square(square)) [[likely]]
        return std::conj(z) * (1.0 / square);
    const double size = magnitude(z);
    const double re = z.real() / size;
    const double im = z.imag() / size;
    return std::complex<double>(re, -im) / (size * (re * re + im * im));
}

/// The row in [first, end) with the largest entry of a column; the first such row if there are several.
template <class Ptr>
[[gnu::always_inline]] inline Index largest_entry(Ptr column, Index first, Index end) {
    Index best = first;
    double best_size = magnitude(column.get(first));
    for (Index i = first + 1; i < end; ++i) {
        if (const double size = magnitude(column.get(i)); size > best_size) {
            best = i;
            best_size = size;
        }
    }
    return best;
}

}  // namespace stiffrk
