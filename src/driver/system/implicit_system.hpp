// The user's M(t, y) or F(t, y, y'), in the form of problem/system.hpp.
#pragma once

#include "driver/config.hpp"
#include "jacobian/column_groups.hpp"
#include "jacobian/extrapolation.hpp"

namespace stiffrk {

class UserSystem;

class ImplicitSystem final : public Implicit {
  public:
    /// Refers to all its arguments. Throws std::bad_alloc.
    ImplicitSystem(const Config& config, UserSystem& system, const OwnedMatrix& jacobian, Index stride);

    int evaluate(int count, const UserTime* t, double* y, const double* slope, double* f,
                 Index stride) override;
    /// Forgets what an earlier run has learnt.
    void forget();
    /// Takes M0 at a point, and with the user's derivatives of F, J too. Returns the code of a callback.
    int freeze(const JacobianPoint& point);
    /// Takes J alone from the user's derivatives of F.
    int call_derivatives(const JacobianPoint& point);
    /// Stored as J is.
    const MatrixView& frozen() const { return frozen_.view; }

    /// While this is set, `evaluate` gives the user's f alone.
    bool leaves_out_mass = false;

  private:
    int residual(double t, const double* y, const double* slope, double* r);
    int call_mass(double t, const double* y);
    int extra_residual(const JacobianPoint& point, const double* y, const double* slope, double* r);
    int take_differences(const JacobianPoint& point);
    void choose_units(const JacobianPoint& point);
    bool predicts_probe(double share);
    int try_as_linear(const JacobianPoint& point, bool& is_done);
    int extrapolate(const JacobianPoint& point);

    const Config& config_;
    UserSystem& system_;
    const OwnedMatrix& jacobian_;
    OwnedMatrix given_;     ///< M, or dF/dy', as the user lays it out
    SparseMatrix pattern_;  ///< of M0, if that is sparse: the entries of given_ in order
    OwnedMatrix frozen_;
    Multiplier multiplier_;
    ColumnGroups groups_;
    std::vector<Increment> increments_;  ///< of y', for each group
    Extrapolation extrapolation_;
    VectorPool pool_;
    double* const noise_ = pool_.take();
    double* const base_ = pool_.take();
    double* const moved_ = pool_.take();
    double* const changed_ = pool_.take();
    double* const units_ = pool_.take();  ///< of the moves of y'
    double* const probe_ = pool_.take();  ///< the residual with all of y' moved
    int linear_pause_ = 0;  ///< so many more M are taken without trying whether F is linear in y'
};

}  // namespace stiffrk
