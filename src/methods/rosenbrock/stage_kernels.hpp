// The vector arithmetic of a Rosenbrock step.
#pragma once

#include "base/storage.hpp"
#include "methods/rosenbrock/coefficients.hpp"

namespace stiffrk {

/// What the kernels work on: the method, the step, and work vectors.
struct RosenbrockStages {
    const RosenbrockMethod* method;
    double h;
    double per_h;
    const double* f_t;  ///< df/dt, or null if it is zero

    Index stride;
    double* y;
    const double* rtol;
    const double* atol;
    const double* weights;
    double* k;              ///< one for each stage
    double* u;              ///< the argument of f for the stage in hand, and in the end y_new
    double* memory;         ///< sum_j C_ij k_j / h for that stage
    double* error_weights;  ///< the lesser of `weights` and those at y_new
    double* dense;          ///< the blocks of Newton's form for kRosenbrockNodes, and then the old y
};

inline constexpr std::array<double, kMostRosenbrockDegree> kRosenbrockNodes{1};

struct RosenbrockKernels {
    /// k_i = f + M memory + h d_i df/dt. The first stage has no memory.
    void (*right_side)(const RosenbrockStages&, int i, const double* f, const double* mass_memory);
    /// Sets u and the memory of stage i + 1.
    void (*prepare_next)(const RosenbrockStages&, int i);
    /// For each i: `right_side`, the solve and `prepare_next` without a trip through memory, given
    /// LinearSolver::inverses. Null unless the system fits in two vectors.
    using WholeStage = void (*)(const RosenbrockStages&, const double* f, const double* mass_memory,
                                const double* inverse);
    const WholeStage* whole_stages;
    /// Sets u = y_new and the error's weights. Returns the weighted sum of squares of k_s.
    double (*finish)(const RosenbrockStages&);
    /// The dense output, and y = y_new.
    void (*advance)(const RosenbrockStages&);
};

/// The kernels for this processor.
RosenbrockKernels rosenbrock_kernels(Index n, Index stride);

}  // namespace stiffrk
