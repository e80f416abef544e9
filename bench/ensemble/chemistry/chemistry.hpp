// The cases of the ensemble benchmark, with callbacks for stiffrk and for RADAU5.
#pragma once

#include <vector>

#include "stiffrk/ensemble.h"

namespace stiffrk::bench {

struct Chemistry {
    const char* name;
    int count;
    double t_end;
    double atol_over_rtol;
    std::vector<double> y0;
    std::vector<double> rates;
    stiffrk_rhs_fn f;
    stiffrk_jacobian_fn jacobian;
    stiffrk_batch_fn batch_f;
    stiffrk_batch_fn batch_jacobian;
    std::vector<int32_t> starts, rows;
    stiffrk_batch_fn sparse_jacobian;
    void (*fcn)(const int*, const double*, const double*, double*, double*);
    void (*jac)(const int*, const double*, const double*, double*, const int*, double*);
    /// deSolve's RADAU5 passes JAC the two bandwidths as well.
    void (*desolve_jac)(const int*, const double*, const double*, const int*, const int*, double*, const int*,
                        double*);
};

/// Variant 0 is compiled with -O2, and variant 1 with -O3 -march=native.
template <int Variant>
std::vector<Chemistry> chemistries();

}  // namespace stiffrk::bench
