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
    double* memories;       ///< sum_j C_ij k_j / h, for the latest even stage and the latest odd one
    double* error_weights;  ///< the lesser of `weights` and those at y_new
    double* dense;          ///< the blocks of Newton's form for kRosenbrockNodes, and then the old y

    double* memory(int i) const { return memories + (i & 1) * stride; }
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
    /// The largest |x_i| in the error's weights.
    double (*largest)(const RosenbrockStages&, const double* x);
    /// Sets r = f + M memory, but to zero where |r| <= allowance + gain |a - b|, for the two consecutive
    /// vectors a and b of `pair`. The allowance is `limit` over the weights. Returns whether anything is
    /// left.
    struct Allowance {
        double limit;
        const double* weights;
        double gain;
        const double* pair;
    };
    bool (*excess)(Index stride, const double* f, const double* mass_memory, const Allowance&, double* r);
    /// The dense output, and y = y_new.
    void (*advance)(const RosenbrockStages&);
};

/// The kernels for this processor.
RosenbrockKernels rosenbrock_kernels(Index n, Index stride);

}  // namespace stiffrk
