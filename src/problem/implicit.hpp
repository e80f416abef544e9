// A system R(t, y, y') = 0 whose M varies, or that has none: R = f - M(t, y) y', or R = -F.
//
// The methods see it as M0 y' = R + M0 y', where M0 = -dR/dy' is frozen whenever J is taken. The right side
// is their f. It hardly depends on y', but must be told it. So the linear systems keep their size, and the
// formulas their form.
#pragma once

#include "problem/points.hpp"

namespace stiffrk {

class Implicit {
  public:
    /// As System::rhs. Point k has its y' at `slopes` + k stride.
    virtual int evaluate(int count, const UserTime* t, double* y, double* f, Index stride) = 0;

    const double* slopes = nullptr;  ///< for the next points, and the next Jacobian
    double* at_state = nullptr;      ///< y' at the accepted point
    double* at_stages = nullptr;     ///< room for that of each stage,
    double* at_point = nullptr;      ///< and of one more point
    bool is_nonlinear = false;       ///< in y', as F may be

  protected:
    ~Implicit() = default;
};

}  // namespace stiffrk
