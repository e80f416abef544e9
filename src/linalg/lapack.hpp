// The routines of LAPACK and BLAS that we call, with 32-bit integers. A character argument has a hidden
// length.
#pragma once

#include <cstddef>

extern "C" {
// A complex array is passed as doubles, with real and imaginary parts in turn.
void dgetrf_(const int* m, const int* n, double* a, const int* lda, int* pivots, int* info);
void zgetrf_(const int* m, const int* n, double* a, const int* lda, int* pivots, int* info);
void dgetrs_(const char* trans, const int* n, const int* sides, const double* a, const int* lda,
             const int* pivots, double* b, const int* ldb, int* info, std::size_t);
void zgetrs_(const char* trans, const int* n, const int* sides, const double* a, const int* lda,
             const int* pivots, double* b, const int* ldb, int* info, std::size_t);
void dgbtrf_(const int* m, const int* n, const int* lower, const int* upper, double* a, const int* lda,
             int* pivots, int* info);
void zgbtrf_(const int* m, const int* n, const int* lower, const int* upper, double* a, const int* lda,
             int* pivots, int* info);
void dgbtrs_(const char* trans, const int* n, const int* lower, const int* upper, const int* sides,
             const double* a, const int* lda, const int* pivots, double* b, const int* ldb, int* info,
             std::size_t);
void zgbtrs_(const char* trans, const int* n, const int* lower, const int* upper, const int* sides,
             const double* a, const int* lda, const int* pivots, double* b, const int* ldb, int* info,
             std::size_t);
void dgebal_(const char* job, const int* n, double* a, const int* lda, int* low, int* high, double* scale,
             int* info, std::size_t);
void dgehrd_(const int* n, const int* low, const int* high, double* a, const int* lda, double* tau,
             double* work, const int* lwork, int* info);
double ddot_(const int* n, const double* x, const int* incx, const double* y, const int* incy);
void daxpy_(const int* n, const double* alpha, const double* x, const int* incx, double* y, const int* incy);
}
