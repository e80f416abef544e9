// Jacobians by one-sided differences.
#pragma once

#include "jacobian/column_groups.hpp"
#include "linear/core/solver.hpp"
#include "problem/problem.hpp"

namespace stiffrk {

/// Fills the Jacobian of a pencil, whose pattern repeats no entry. Both ways of doing so return the first
/// code from f that they cannot get round, and leave y alone.
class Differences {
  public:
    /// `points` is that of the system. Throws std::bad_alloc.
    explicit Differences(const Pencil& pencil, const Points* points = nullptr);

    /// Follows a change of the pencil's pattern.
    void regroup(ColumnGroups groups) noexcept { groups_ = std::move(groups); }

    /// Sets the increments of the legacy codes, sqrt(uround max(1e-5, |y_j|)).
    void use_legacy_increments(const double* y, double uround);
    /// Takes one difference for each column, with the increments last set.
    int evaluate(System& system, const JacobianPoint& point);

    /// Follows jacobian/increments.hpp, and steps the other way where f is not defined. The pencil has no
    /// couplings. The algebraic scale has no units, so it is held to a multiple of atol unless an algebraic
    /// equation then shows no change.
    int evaluate_scaled(System& system, const JacobianPoint& point, const Tolerances& tolerances,
                        double algebraic_scale);

    /// Follows `evaluate_scaled`. Where a variable has an offset, as a temperature has, f may bend sharply
    /// within a share of it. One call of f looks for that. If narrower increments avoid it, J is taken again
    /// with them.
    int narrow(System& system, const JacobianPoint& point, const Tolerances& tolerances, bool& has_narrowed);

    /// Moves each y_j by a different multiple, from 2 to 3, of its latest increment, and leaves in `misses`
    /// by how much each f_i then departs from what J predicts. Takes one call of f, and returns its code.
    int probe(System& system, const JacobianPoint& point, double* misses);
    /// Sets terms_i = |f_i| + sum_j |J_ij y_j|, which is about the size of the terms of f_i.
    void sum_terms(const JacobianPoint& point, double* terms) const;
    /// Sets for each row the error in J_ij tolerance_j that would slow Newton's iteration by the factor 1.
    void find_leeway(const JacobianPoint& point, const Tolerances& tolerances, double* leeway) const;
    const double* increments() const { return increments_; }

  private:
    /// A block of J, and the component of y that its first column belongs to.
    struct Block {
        const MatrixView& matrix;
        const ColumnGroups& groups;
        Index first_column;
    };

    int perturb(System& system, const JacobianPoint& point, const Block& block, Index group,
                const double* increments);
    template <class Wanted, class Use>
    int sweep(System& system, const JacobianPoint& point, const Block& block, const double* increments,
              const Wanted& wanted, const Use& use);
    Points::Outcome evaluate_chunk(System& system, const JacobianPoint& point, const Block& block,
                                   const double* increments, int count);
    void store_quotients(const JacobianPoint& point, const Block& block, Index group,
                         const double* moved) const;
    bool choose_increments(const double* y, const Tolerances& tolerances, double algebraic_scale,
                           double most_atols);
    int take_scaled(System& system, const JacobianPoint& point, const Tolerances& tolerances,
                    double algebraic_scale, double most_atols);
    bool has_blind_equation() const;
    int retake(System& system, const JacobianPoint& point, const auto& mend);
    int find_straight_share(System& system, const JacobianPoint& point, double& share);
    bool usable(int code, const double* f) const { return code == 0 && all_finite(f, pencil_.size()); }

    const Pencil& pencil_;
    ColumnGroups groups_;
    VectorPool pool_{7, pencil_.stride()};
    double* increments_ = pool_.take();
    double* second_ = pool_.take();  ///< the increment of a doubtful column's second difference, or 0
    double* moved_ = pool_.take();
    double* f_ = pool_.take();
    double* terms_ = pool_.take();  ///< see Refinement::quotient
    double* misses_ = pool_.take();
    double* leeway_ = pool_.take();
    bool is_held_back_ = false;  ///< atol has kept an increment below what the algebraic scale asks for

    // Room for the groups that are evaluated at once; none if the system takes its points in turn.
    std::vector<Index> chunk_;
    std::vector<UserTime> chunk_times_;
    Buffer chunk_y_;
    Buffer chunk_f_;
};

}  // namespace stiffrk
