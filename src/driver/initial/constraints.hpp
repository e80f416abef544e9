// The algebraic equations Q f(t, y) = 0 of a system of index 1, and their linearisation.
#pragma once

#include "driver/system/user_system.hpp"

namespace stiffrk {

/// Newton's matrix K for Q f = 0, while M y stays fixed, has the rows of Q J in place of the dependent rows
/// of M. It is regular just for index 1. It is factored in units of the tolerances, or left to GMRES if J is
/// not stored (constraint_products.cpp).
class Constraints final : LinearCallbacks {
  public:
    /// A residual is lost in rounding below this share of its terms.
    static constexpr double kRounding = 4 * 0x1p-52;
    /// The least relative tolerance that a search aims for.
    static constexpr double kLeastRtol = 1e-13;

    /// Only the constructor allocates, unless the pattern of J changes. Throws std::bad_alloc.
    Constraints(const Config& config, UserSystem& system, Report& report);
    Constraints(const Constraints&) = delete;
    Constraints& operator=(const Constraints&) = delete;

    /// Sets `f` and `residual`, and returns the code of f.
    int evaluate(double* y);
    /// The same at the start of a search, where f must be finite. The solver forgets earlier matrices.
    stiffrk_status begin(double* y);
    /// Takes J at the y that was last evaluated, and returns the code of a callback.
    int take_jacobian(double* y, double scale) {
        return system_.jacobian({tau, y, system_.accepted_slope, f, nullptr, 0, 1, scale});
    }
    /// Builds K and the scales at the y that was last evaluated. Differences that are widened rise above the
    /// rounding of a large residual, but are far off where it is large because f is steep.
    stiffrk_status linearise(double* y, bool widens);
    bool factor() { return linear_->factor({.reals = 1}) == Factored::ok; }
    /// Solves K correction = -r, and returns the largest component in tolerances; NaN counts as infinite. If
    /// r is zero in the differential rows, `keeps_pinned` spares those variables the rounding errors.
    double correct(const double* r, double* correction, bool keeps_pinned = true) const;
    /// A code of 0 stands for a value that is not finite.
    stiffrk_status callback_failure(const char* name, int code) const;

  private:
    void for_each_entry(const auto& visit) const;
    void lay_out();
    stiffrk_status fill_matrix();
    int multiply_rows();
    int estimate_sums(const double* sizes, bool skips_pinned, double* result);
    int measure_rows(const double* y);
    int multiply(const double* v, double* out) override;
    int set_up(int system, std::complex<double> shift) override;
    int solve(int system, double* real, double* imaginary) override;

    const Config& config_;
    UserSystem& system_;
    Report& report_;
    const Index n_;
    const AlgebraicEquations& equations_;
    std::vector<bool> is_pinned_;  ///< for each variable: some row of M holds it alone
    SparseMatrix pattern_;
    OwnedMatrix matrix_;
    Pencil pencil_;
    std::unique_ptr<LinearSolver> linear_;
    int64_t pattern_number_ = -1;  ///< of the Jacobian that these four are laid out for
    double shift_ = 0;             ///< of the user's preconditioner
    VectorPool pool_{11, system_.problem.pencil.stride()};
    double* const ones_ = pool_.take();
    double* const sums_ = pool_.take();
    double* const move_ = pool_.take();
    double* const product_ = pool_.take();
    double* const rows_ = pool_.take();

  public:
    double tau = 0;
    std::vector<bool> is_algebraic;  ///< for each row
    SolveControl control{.absolute = 0, .relative = 1e-5};
    double* const f = pool_.take();
    double* const residual = pool_.take();  ///< Q f in the algebraic rows, and zero in the others
    double* const tolerance = pool_.take();
    double* const reach = pool_.take();  ///< of each row of K: how far changes of one tolerance can move it
    double* const row_scales = pool_.take();  ///< the reciprocal of the part of that which is not pinned
    double* const terms = pool_.take();       ///< of each row of K: sum_j |K_ij y_j|
};

/// Reports that the first of these n values which is not finite has ended the search at t.
stiffrk_status report_not_finite(Report& report, double t, const double* f, Index n);

}  // namespace stiffrk
