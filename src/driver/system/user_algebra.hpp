// The user's J v, preconditioner and solver, as the linear solvers call them.
#pragma once

#include "driver/config.hpp"

namespace stiffrk {

class UserSystem;

class UserAlgebra final : public LinearCallbacks {
  public:
    /// Refers to all its arguments. Throws std::bad_alloc.
    UserAlgebra(const Config& config, UserSystem& system, const OwnedMatrix& jacobian);

    /// Makes this the point of J.
    void move_to(const JacobianPoint& point);

    int multiply(const double* v, double* out) override;
    int set_up(int system, std::complex<double> shift) override;
    int solve(int system, double* real, double* imaginary) override;

  private:
    int discard_jumps(const double* v, double step, double* out);

    const Config& config_;
    UserSystem& system_;
    const OwnedMatrix& jacobian_;
    VectorPool pool_;
    double tau_ = 0;
    double h_ = 0;
    bool is_first_ = true;  ///< of the products at this point
    bool is_beside_jump_ = false;
    double* const y_;
    double* const f_;
    double* const per_move_;  ///< 1 over the most that a difference may move each component
    double* const moved_;
    double* const f_moved_;
};

}  // namespace stiffrk
