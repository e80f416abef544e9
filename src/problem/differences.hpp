// Jacobians by one-sided differences.
#pragma once

#include <span>

#include "linear/solver.hpp"
#include "problem/column_groups.hpp"
#include "problem/system.hpp"

namespace stiffrk {

/// Sets entry (i, j) to (f_i - f0_i) / increments_j in the columns first, first + step, and so on.
using QuotientKernel = void (*)(const MatrixView& matrix, Index first, Index step, const double* f,
                                const double* f0, const double* increments);

/// The kernel for this processor.
QuotientKernel quotient_kernel();

/// The tolerances of a problem, each one value or n.
struct Tolerances {
    std::span<const double> rtols;
    std::span<const double> atols;

    double rtol(Index i) const { return rtols[rtols.size() > 1 ? i : 0]; }
    double atol(Index i) const { return atols[atols.size() > 1 ? i : 0]; }
};

/// Fills the Jacobian of a pencil, whose pattern repeats no entry. Both ways of doing so return the first
/// code from f that they cannot get round, and restore y.
class Differences {
  public:
    /// Throws std::bad_alloc.
    explicit Differences(const Pencil& pencil);

    /// Sets the increments of the legacy codes, sqrt(uround max(1e-5, |y_j|)).
    void use_legacy_increments(const double* y, double uround);
    /// Takes one difference for each column, with the increments last set.
    int evaluate(System& system, const JacobianPoint& point);

    /// Follows problem/increments.hpp, and steps the other way where f is not defined. The pencil has no
    /// couplings.
    int evaluate_scaled(System& system, const JacobianPoint& point, const Tolerances& tolerances,
                        double algebraic_scale);

  private:
    /// A block of J, and the component of y that its first column belongs to.
    struct Block {
        const MatrixView& matrix;
        const ColumnGroups& groups;
        Index first_column;
    };

    int perturb(System& system, const JacobianPoint& point, const Block& block, Index group,
                const double* increments);
    void store_quotients(const JacobianPoint& point, const Block& block, Index group) const;
    int evaluate_block(System& system, const JacobianPoint& point, const Block& block);
    bool choose_increments(const double* y, const Tolerances& tolerances, double algebraic_scale);
    void sum_terms(const JacobianPoint& point);
    int refine(System& system, const JacobianPoint& point, bool algebraic);
    bool usable(int code) const;

    const Pencil& pencil_;
    ColumnGroups groups_;
    QuotientKernel quotients_;
    VectorPool pool_;
    double* increments_;
    double* second_;  ///< the increment of a doubtful column's second difference, or 0
    double* saved_;
    double* f_;
    double* terms_;  ///< see Refinement::quotient
};

}  // namespace stiffrk
