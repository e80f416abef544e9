// The vector operations that every method needs.
#pragma once

#include "base/storage.hpp"

namespace stiffrk {

/// Each works on whole padded vectors of length `stride`.
struct VectorKernels {
    void (*weights)(Index stride, const double* y, const double* rtol, const double* atol, double* out);
    double (*sum_of_squares)(Index stride, const double* v, const double* weights);
    void (*combine)(Index stride, int count, const double* factors, double scale, const double* v,
                    const double* base, double* out);
    void (*add)(Index stride, const double* a, const double* b, double* out);
    void (*copy)(Index stride, const double* v, double* out);
    /// Sets out = inverse (a + b) and returns its `sum_of_squares`, without a trip through memory. b is null,
    /// or comes from a callback. Null unless the system fits in two vectors.
    double (*filter)(const double* inverse, const double* a, const double* b, const double* weights,
                     double* out);
};

/// The kernels for this processor and this length.
VectorKernels vector_kernels(Index n, Index stride);

}  // namespace stiffrk
