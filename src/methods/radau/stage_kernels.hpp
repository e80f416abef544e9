// The vector arithmetic of a Radau step, for one stage count and one vector length.
#pragma once

#include "base/storage.hpp"
#include "methods/radau/method.hpp"

namespace stiffrk {

/// Work vectors. A group is s consecutive vectors.
struct StageVectors {
    Index stride;
    double* y;
    const double* weights;
    double* w;      ///< group: W = T^-1 Z
    double* g;      ///< group: by turns the stage values y + z_i, the residuals, and the corrections dW
    double* f;      ///< group: f at the stage values
    double* dense;  ///< s + 1 vectors: the dense output, CONT
    // For a method that tests for stagnation.
    double* f_before = nullptr;    ///< group: f in the pass before
    double* end_before = nullptr;  ///< the last stage before its latest correction
};

/// What the test of methods/radau/auto/stagnation.hpp needs beside the stages.
struct StagnationTest {
    const double* inertia;  ///< |M_ij| tolerance_j / tolerance_i
    double reach;           ///< in tolerances
    double last_gain = 0;   ///< 1 if f beyond the last stage is the last vector of f_before
    double gain = 0;        ///< reach over the move between the last two passes, if there were two
};

struct StageKernels {
    /// Sets W and the stage values from the last step's polynomial, for h = ratio h_old (8.5'); to Z = 0 for
    /// ratio 0.
    void (*predict)(const StageVectors&, double ratio);
    /// The same with the damping of RadauFormulas::beyond.
    void (*predict_damped)(const StageVectors&, double ratio, double damping);
    /// out = u(1 + ahead) - u(1) by that formula.
    void (*beyond)(const StageVectors&, double ahead, double damping, double* out);
    /// g = T^-1 F - (Lambda / h) M W, the right-hand sides of (8.13a). `shifts` is Lambda / h.
    void (*residual)(const StageVectors&, const double* mass_w, const double* shifts);
    /// W += g, then g = the new stage values. Returns the weighted sum of squares of the correction.
    double (*correct)(const StageVectors&);
    /// `residual`, the solves and `correct` without a trip through memory, given LinearSolver::inverses.
    /// Null unless the system fits in one vector.
    double (*whole_pass)(const StageVectors&, const double* mass_w, const double* shifts,
                         const double* inverses);
    /// out = base + scale u'(0). A null base is zero.
    void (*start_slope)(const StageVectors&, double scale, const double* base, double* out);
    /// Sets jump = old_slope - u'(0) / h and new_slope = u'(1) / h. Returns the jump's weighted sum of
    /// squares.
    double (*slopes)(const StageVectors&, double per_h, const double* old_slope, double* jump,
                     double* new_slope);
    /// Sets the first vector of g to u(probe), and the second to share jump - u'(probe) / h.
    void (*probe)(const StageVectors&, double per_h, double share, const double* jump);
    /// Moves end_before on beyond the last stage, by `reach` tolerances or by its last correction if that is
    /// more. No component comes more than halfway to zero, which is often the edge of f's domain.
    void (*overshoot)(const StageVectors&, double reach);
    /// Whether Newton may have stagnated at any stage.
    bool (*doubt)(const StageVectors&, const double* mass_w, const double* shifts, const StagnationTest&);
    /// Replaces f_before with the doubtful residuals, and zeros for the others.
    void (*keep_doubtful)(const StageVectors&, const double* mass_w, const double* shifts,
                          const StagnationTest&);
    /// y += z_s, and the dense output.
    void (*advance)(const StageVectors&);
};

/// The kernels for this processor.
StageKernels stage_kernels(int stages, Index n, Index stride);

}  // namespace stiffrk
