// The callbacks of a problem, as each door adapts them.
#pragma once

#include "base/storage.hpp"

namespace stiffrk {

/// Where a Jacobian is wanted. All vectors are padded work vectors.
struct JacobianPoint {
    double t;
    double* y;
    const double* f0;       ///< f(t, y), if Problem::differences is set
    const double* weights;  ///< the reciprocal tolerance of each component
    double h;               ///< the step about to be tried
};

/// The functions return 0, a positive value for "try a smaller step", or a negative one to stop.
/// An exception or a longjmp may leave them; the stepper must then be started again.
class System {
  public:
    /// Sets f_k = f(t[k], y_k) for `count` points whose vectors lie `stride` apart, in order.
    /// Writes only n numbers to each f_k, and may change y_k.
    virtual int rhs(int count, const double* t, double* y, double* f, Index stride) = 0;
    /// The same for one point, for a door that can do it with less ado.
    virtual int rhs_at(const double& t, double* y, double* f) { return rhs(1, &t, y, f, 0); }
    /// Fills the Jacobian storage that the problem's pencil points to.
    virtual int jacobian(const JacobianPoint& point) = 0;

  protected:
    ~System() = default;
};

}  // namespace stiffrk
