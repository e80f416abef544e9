// Consistent values for a system of index 1.
#pragma once

#include "driver/initial/constraint_products.hpp"
#include "driver/structure.hpp"

namespace stiffrk {

/// Solves the algebraic equations Q f(t, y) = 0 while M y stays fixed, by a damped Newton iteration. Its
/// matrix K has the rows of Q J in place of the dependent rows of M, and is regular just for index 1. It is
/// factored in units of the tolerances, or left to GMRES if J is not stored.
class Consistency {
  public:
    enum class Goal : uint8_t {
        check,    ///< refuse a large correction, and make none
        polish,   ///< refuse a large correction, and make a small one
        correct,  ///< make any
        resume,   ///< make any that the equations determine well
        recover,  ///< the same, if it turns out small; beside a knee, the first estimate of it is far too
                  ///< large
    };

    /// What one of stiffrk_consistency asks for at a start, if anything.
    static std::optional<Goal> goal_of(int32_t mode, const Method& method) {
        if (mode == STIFFRK_START_TRUST) return std::nullopt;
        if (mode == STIFFRK_START_CORRECT) return Goal::correct;
        return method.has(kPolishedStart) ? Goal::polish : Goal::check;
    }

    /// Only the constructor allocates, unless the pattern of J changes. Throws std::bad_alloc.
    Consistency(const Config& config, UserSystem& system, Report& report);

    /// Changes y only on success. If the iteration fails from y, it tries other guesses. Overwrites the
    /// system's Jacobian.
    stiffrk_status enforce(Goal goal, double tau, double* y);
    /// As Settings::restore: corrects y if it can, and reports nothing.
    Setback restore(double tau, double* y);
    /// One damped Newton step for y' of an implicit system, whose M has just been frozen. Says whether that
    /// will do.
    stiffrk_status improve_slope(double tau, double span, const double* y, double* slope, bool& is_good);
    /// A code of 0 stands for a value that is not finite.
    stiffrk_status callback_failure(const char* name, int code) const;

  private:
    stiffrk_status search(Goal goal, bool widens);
    bool load_guess(Goal goal, int number, const double* y);
    stiffrk_status confirm(double size);
    Unsolved worst_equation() const;
    Unsolved worst_slope(const double* slope) const;
    stiffrk_status give_up_slope(const double* slope);
    double slope_correction(const double* slope, double* correction) const;
    template <class Visit>
    void for_each_entry(const Visit& visit) const;
    void lay_out();
    void lay_out_products();
    stiffrk_status fill_matrix();
    int evaluate_residual(double* y);
    stiffrk_status linearise(bool widens);
    bool residual_is_rounding() const;
    double solve(const double* residual, double* correction) const;
    double factor_and_solve();
    bool equations_hold() const;
    bool is_nearly_singular() const;
    stiffrk_status take_damped_step(double size);
    stiffrk_status violation(stiffrk_status status, const char* remark) const;

    const Config& config_;
    UserSystem& system_;
    Report& report_;
    const Index n_;
    const AlgebraicEquations& equations_;
    std::vector<bool> is_algebraic_;  ///< for each row
    std::vector<bool> is_pinned_;     ///< for each variable: some row of M holds it alone
    SparseMatrix pattern_;
    OwnedMatrix matrix_;
    Pencil pencil_;
    SolveControl control_{.absolute = 0, .relative = 1e-5};
    std::optional<ConstraintProducts> products_;  ///< in place of the matrix, if J is not stored
    std::unique_ptr<LinearSolver> linear_;
    int64_t pattern_number_ = -1;  ///< of the Jacobian that these four are laid out for

    double tau_ = 0;
    bool is_found_ = false;  ///< the latest search has a result in y_
    VectorPool pool_;
    double* y_;
    double* trial_;
    double* const f_;
    double* const residual_;  ///< Q f in the algebraic rows, and zero in the others
    double* const correction_;
    double* const next_correction_;
    double* const tolerance_;
    double* const reach_;       ///< of each row of K: how far changes of one tolerance can move it
    double* const row_scales_;  ///< the reciprocal of the part of that which is not pinned
    double* const terms_;       ///< of each row of K: sum_j |K_ij y_j|
    double* const ones_;
};

/// Reports that the first of these n values which is not finite has ended the search at t.
stiffrk_status report_not_finite(Report& report, double t, const double* f, Index n);
/// Reports that the search has failed at t, and names the equation.
stiffrk_status report_unsolved(Report& report, double t, Unsolved unsolved);

/// Consistency for an implicit system. y' is always solved for, from the guess in System::accepted_slope, and
/// y only if there is a goal. `span` is the length of the run. Leaves M frozen at the result. Throws
/// std::bad_alloc.
stiffrk_status make_implicit_consistent(const Config& config, UserSystem& system, Report& report,
                                        std::optional<Consistency::Goal> goal, double tau, double span,
                                        double* y);

}  // namespace stiffrk
