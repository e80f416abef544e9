// The vector arithmetic of an SDIRK step.
#pragma once

#include "base/storage.hpp"
#include "methods/sdirk/coefficients.hpp"

namespace stiffrk {

/// Work vectors.
struct SdirkVectors {
    Index stride;
    double* y;
    const double* weights;
    double* z;      ///< one for each stage
    double* gap;    ///< sum_j a_ij z_j - z_i for the stage in hand
    double* g;      ///< by turns the stage value y + z_i, the residual, and the correction
    double* f;      ///< f at the stage value
    double* dense;  ///< the old y, the coefficients of x .. x^4, and then the increment that predictions
                    ///< start from
};

struct SdirkKernels {
    /// Sets z_i = sum of guess[j] sources_j over `count` vectors, with the gap and the stage value that go
    /// with it.
    void (*begin_stage)(const SdirkVectors&, double* z, int count, const double* a, const double* guess,
                        const double* sources);
    /// z_i += g, with the gap and the stage value. Returns the weighted sum of squares of the correction.
    double (*correct)(const SdirkVectors&, double* z);
    /// The residual f + shift M gap, the solve and `correct` without a trip through memory, given
    /// LinearSolver::inverses. Null unless the system fits in two vectors.
    double (*whole_pass)(const SdirkVectors&, double* z, const double* mass_gap, double shift,
                         const double* inverse);
    /// The dense output, and y += z_5.
    void (*advance)(const SdirkVectors&, const SdirkMethod&);
};

/// The kernels for this processor.
SdirkKernels sdirk_kernels(Index n, Index stride);

}  // namespace stiffrk
