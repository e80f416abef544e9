// LAPACK's own solves, as a reference for tests and a peer for benchmarks. Its integers may
// have either width, as in linear/lapack/routines.hpp, so the pivots need room for 2 n.
#pragma once

#include "linear/lapack/routines.hpp"

namespace stiffrk {

extern "C" {
void dgetrs_(const char* trans, LapackIn n, LapackIn sides, const double* a, LapackIn lda,
             const int32_t* pivots, double* b, LapackIn ldb, LapackInt* info, std::size_t);
void zgetrs_(const char* trans, LapackIn n, LapackIn sides, const double* a, LapackIn lda,
             const int32_t* pivots, double* b, LapackIn ldb, LapackInt* info, std::size_t);
void dgbtrs_(const char* trans, LapackIn n, LapackIn lower, LapackIn upper, LapackIn sides, const double* a,
             LapackIn lda, const int32_t* pivots, double* b, LapackIn ldb, LapackInt* info, std::size_t);
void zgbtrs_(const char* trans, LapackIn n, LapackIn lower, LapackIn upper, LapackIn sides, const double* a,
             LapackIn lda, const int32_t* pivots, double* b, LapackIn ldb, LapackInt* info, std::size_t);
void zgecon_(const char* kind, LapackIn n, const double* a, LapackIn lda, const double* norm, double* rcond,
             double* work, double* real_work, LapackInt* info, std::size_t);
}

}  // namespace stiffrk
