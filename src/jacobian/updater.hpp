// Renews a sparse Jacobian by differences of only those entries that vary.
#pragma once

#include "jacobian/differences.hpp"

namespace stiffrk {

/// On a grid, transport is mostly linear and only the reactions change J. Once the steady entries' share is
/// taken off a difference, columns that meet only in those can share a call of f: a call for each species is
/// then enough.
///
/// An entry counts as varying if one on the same diagonal of J has changed between two Jacobians, so a front
/// need not have reached it yet. One more call, in another direction, tests the whole result.
class Updater {
  public:
    /// Whether an update could save enough of the calls for so many groups of columns.
    static bool may_pay(Index groups) { return most_groups(groups) > 0; }

    /// The pencil's J is sparse, with a fixed pattern. Throws std::bad_alloc.
    Updater(const Pencil& pencil, Differences& differences);

    /// Forgets what an earlier run has shown.
    void forget();
    /// An update if the point allows one and it passes its test, and else Differences::evaluate_scaled.
    int evaluate(System& system, const JacobianPoint& point, const Tolerances& tolerances);

  private:
    static constexpr Index kMostGroups = 8;
    static Index most_groups(Index groups) { return std::min(kMostGroups, groups / 2 - 1); }

    bool learn(const JacobianPoint& point, const Tolerances& tolerances);
    void regroup();
    int take_changes(System& system, const JacobianPoint& point, const Tolerances& tolerances);
    bool apply_changes(const JacobianPoint& point, const Tolerances& tolerances);

    const MatrixView& jacobian_;
    Differences& differences_;
    const Index n_;
    const Index stride_;
    const Index most_groups_;

    std::vector<uint8_t> varies_;  ///< for the diagonal i - j, at n + i - j
    std::vector<int32_t> starts_;  ///< of each column among the slots
    std::vector<int32_t> slots_;   ///< of the varying entries in J
    std::vector<int32_t> rows_;    ///< of the same
    Colouring groups_;             ///< has no colours until they are needed

    bool has_jacobian_ = false;
    bool is_given_up_ = false;  ///< too much varies
    int pause_ = 0;             ///< the Jacobians before the next try
    int next_pause_ = 0;

    Buffer earlier_;  ///< the values of J
    Buffer points_;   ///< the test's, and then one for each group
    Buffer changes_;  ///< of f at those
    Buffer moves_;    ///< of the test
    Buffer allowed_;
};

}  // namespace stiffrk
