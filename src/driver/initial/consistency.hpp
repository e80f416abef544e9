// Consistent values for a system of index 1.
#pragma once

#include "driver/initial/constraints.hpp"

namespace stiffrk {

/// Solves the algebraic equations while M y stays fixed, by a damped Newton iteration.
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

    /// A correction of more tolerances is a large one.
    static constexpr double kRefused = 100;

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

    Constraints k;

  private:
    stiffrk_status search(Goal goal, bool widens);
    bool load_guess(Goal goal, int number, const double* y);
    stiffrk_status confirm(double size);
    Unsolved worst_equation() const;
    bool residual_is_rounding() const;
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
    bool is_found_ = false;  ///< the latest search has a result in y_
    VectorPool pool_{4, system_.problem.pencil.stride()};
    double* y_ = pool_.take();
    double* trial_ = pool_.take();
    double* const correction_ = pool_.take();
    double* const next_correction_ = pool_.take();
};

/// Reports that the search has failed at t, and names the equation.
stiffrk_status report_unsolved(Report& report, double t, Unsolved unsolved);

/// Consistency for an implicit system. y' is always solved for, from the guess in System::accepted_slope, and
/// y only if there is a goal. `span` is the length of the run. Leaves M frozen at the result. Throws
/// std::bad_alloc.
stiffrk_status make_implicit_consistent(const Config& config, UserSystem& system, Report& report,
                                        std::optional<Consistency::Goal> goal, double tau, double span,
                                        double* y);

}  // namespace stiffrk
