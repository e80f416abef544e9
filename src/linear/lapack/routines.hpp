// The routines of LAPACK and BLAS that we call, whichever width their integers have. A test refuses any
// that is declared elsewhere.
//
// The width is not ours to know: a program that links its own LAPACK, with 64-bit integers under the usual
// names, captures our calls. On a little-endian machine a 64-bit integer that is small and not negative reads
// the same as a 32-bit one, and one that starts as zero can be written as either. That leaves arrays of
// integers. We pass none in, and `narrow_pivots` finds out how those that come back are laid out.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <type_traits>

namespace stiffrk {

using LapackInt = std::conditional_t<std::endian::native == std::endian::little, int64_t, int32_t>;

/// `pivots` has room for n LapackInts and was zeroed before the call. Leaves n 32-bit integers at its start.
/// No pivot is zero, so a zero second word is the upper half of the first.
inline void narrow_pivots(int32_t* pivots, std::ptrdiff_t n) {
    if (n < 2 || pivots[1] != 0) return;
    for (std::ptrdiff_t k = 1; k < n; ++k) pivots[k] = pivots[2 * k];
}

// A complex array is passed as doubles, with real and imaginary parts in turn. A character argument has a
// hidden length.
extern "C" {
using LapackIn = const LapackInt*;
void dgetrf_(LapackIn m, LapackIn n, double* a, LapackIn lda, int32_t* pivots, LapackInt* info);
void zgetrf_(LapackIn m, LapackIn n, double* a, LapackIn lda, int32_t* pivots, LapackInt* info);
void dgbtrf_(LapackIn m, LapackIn n, LapackIn lower, LapackIn upper, double* a, LapackIn lda, int32_t* pivots,
             LapackInt* info);
void zgbtrf_(LapackIn m, LapackIn n, LapackIn lower, LapackIn upper, double* a, LapackIn lda, int32_t* pivots,
             LapackInt* info);
void dgebal_(const char* job, LapackIn n, double* a, LapackIn lda, LapackInt* low, LapackInt* high,
             double* scale, LapackInt* info, std::size_t);
void dgehrd_(LapackIn n, LapackIn low, LapackIn high, double* a, LapackIn lda, double* tau, double* work,
             LapackIn lwork, LapackInt* info);
void dgeev_(const char* want_left, const char* want_right, LapackIn n, double* a, LapackIn lda, double* real,
            double* imaginary, double* left, LapackIn ld_left, double* right, LapackIn ld_right, double* work,
            LapackIn lwork, LapackInt* info, std::size_t, std::size_t);
double ddot_(LapackIn n, const double* x, LapackIn incx, const double* y, LapackIn incy);
void daxpy_(LapackIn n, const double* alpha, const double* x, LapackIn incx, double* y, LapackIn incy);
}

}  // namespace stiffrk
