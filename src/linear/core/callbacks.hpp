// The user's share in the linear algebra.
#pragma once

#include <complex>

namespace stiffrk {

/// All functions refer to the latest Jacobian's point, and return the code of a callback.
class LinearCallbacks {
  public:
    /// What `set_up` and `solve` are.
    enum class Role : uint8_t { none, real_preconditioner, complex_preconditioner, whole_solver };

    /// Sets out = J v, if J is not stored.
    virtual int multiply(const double* v, double* out) = 0;
    /// Prepares to solve with shift M - J, as the system of this number.
    virtual int set_up(int system, std::complex<double> shift) = 0;
    /// In place. A real system has no imaginary part.
    virtual int solve(int system, double* real, double* imaginary) = 0;

    Role role = Role::none;
    bool is_matrix_free = false;  ///< the pencil's J has no entries
    int systems_taken = 0;        ///< each solver takes numbers of its own

  protected:
    ~LinearCallbacks() = default;
};

}  // namespace stiffrk
