// The matrix K of driver/initial/consistency.hpp where J is not stored, as GMRES takes it.
#pragma once

#include "driver/user_system.hpp"

namespace stiffrk {

/// K is applied by products with J. Its differential rows are those of (lambda M - J) / lambda for a large
/// lambda, and its algebraic ones for any. So the user's preconditioner or solver serves for K too.
class ConstraintProducts final : public LinearCallbacks {
  public:
    /// The vectors of Consistency that say how K is scaled.
    struct Scales {
        const double* tolerance;
        double* reach;
        double* row_scales;
        double* terms;
    };

    /// Refers to all its arguments. Throws std::bad_alloc.
    ConstraintProducts(UserSystem& system, const std::vector<bool>& is_algebraic,
                       const std::vector<bool>& is_pinned, Scales scales);

    /// Estimates for each algebraic row the sums of |K_ij| times the tolerances (in `reach`), times those
    /// that are not pinned (in `row_scales`), and times |y_j| (in `terms`). Returns the code of a callback.
    int measure_rows(const double* y);

    int multiply(const double* v, double* out) override;
    int set_up(int system, std::complex<double> shift) override;
    int solve(int system, double* real, double* imaginary) override;

  private:
    int multiply_rows(double* out);
    int estimate_sums(const double* sizes, bool skips_pinned, double* sums);

    UserSystem& system_;
    LinearCallbacks& user_;
    const Index n_;
    const std::vector<bool>& is_algebraic_;
    const std::vector<bool>& is_pinned_;
    const Scales scales_;
    double shift_ = 0;
    VectorPool pool_;
    double* const move_;
    double* const product_;
    double* const rows_;
    double* const sums_;
};

}  // namespace stiffrk
