// The discrete adjoint of Radau IIA: takes the derivative of a loss back through the steps of a tape.
//
// With B the inverse of the method's matrix, a change of the start and of p changes the stages Y_i by
//     (B (x) M / h - diag J_i) dY = (B 1) (x) M dy / h + f_p dp.
// If the loss has the derivatives r by the stages, and mu solves the transposed system for r, then it has
// M^T sum (B 1)_i mu_i / h by the start, and sum f_p^T mu_i by p.
#pragma once

#include "driver/adjoint/transposed_system.hpp"
#include "driver/derivatives/tape.hpp"
#include "methods/radau/method.hpp"
#include "step/vector_kernels.hpp"

namespace stiffrk {

/// The derivatives of a loss by y at some times: n weights for each. The times are in the order of the run.
struct Loss {
    std::span<const double> times;
    const double* weights;
};

class Sweep {
  public:
    /// As TransposedSystem.
    Sweep(const Config& config, UserSystem& system);

    void start(const Loss& loss, double direction);
    /// Goes back through the steps, which end where those of the last call began. Throws a Refusal if it
    /// cannot.
    void pull(const std::deque<Tape::Step>& steps, bool begins_run);
    /// Follows the first step of the run. Either may be null.
    void finish(double* by_parameters, double* by_start);

  private:
    void pull_step(const Tape::Step& step);
    bool pull_part(const Tape::Step& step, double from, double length, double end);
    void pull_consistency(const Tape::Step& step);
    void pull_jump(const Tape::Jump& jump);
    double& sum_for(const Term& term, double& by_time);
    void take_remaining_outputs();
    void set_sizes(int stages);
    void add_output(const RadauMethod& method, double x, const double* weights);
    bool factor(const RadauMethod& method, double h);
    bool iterate(const RadauMethod& method);
    double norm(int stages, const double* v) const;

    const Config& config_;
    UserSystem& system_;
    TransposedSystem transposed_;
    const Index n_;
    const Index stride_;
    const VectorKernels kernels_;
    VectorPool pool_;
    double* const lambda_;  ///< the derivative of the loss by y, where the sweep has come to
    double* const next_;    ///< the same at the start of the step in hand
    double* const sizes_;
    double* const stages_;
    double* const residuals_;
    double* const correction_;
    double* const room_;
    double* const mu_;
    Buffer entries_;  ///< of J at each stage
    Buffer by_parameters_;
    Loss loss_{};  ///< the outputs that are not passed yet
    double direction_ = 1;
    double accuracy_ = 0;
};

}  // namespace stiffrk
