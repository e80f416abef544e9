// The frame of a solver that shows another one its matrices in a different form.
#pragma once

#include "linear/core/solver.hpp"

namespace stiffrk {

class CopyingSolver : public LinearSolver {
  public:
    explicit CopyingSolver(const Pencil& pencil) : given_(pencil) {}

    void reset() final {
        restart();
        is_stale_ = true;
        inner_->reset();
    }
    void jacobian_changed() final { is_stale_ = true; }
    Factored factor(const Shifts& shifts) final {
        if (is_stale_) {
            copy();
            inner_->jacobian_changed();
            is_stale_ = false;
        }
        return inner_->factor(shifts);
    }
    void solve(double* b) final { inner_->solve(b); }
    void solve_real(int k, double* b) final { inner_->solve_real(k, b); }
    double* inverses() const override { return inner_->inverses(); }
    LinearCosts costs() const final { return inner_->costs(); }
    const char* name() const final { return inner_->name(); }

  protected:
    /// Bring `seen_` up to date: for a new run, and for a new J.
    virtual void restart() = 0;
    virtual void copy() = 0;

    const Pencil& given_;
    Pencil seen_;
    std::unique_ptr<LinearSolver> inner_;  ///< of `seen_`

  private:
    bool is_stale_ = true;
};

}  // namespace stiffrk
