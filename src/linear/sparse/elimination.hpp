// The LU factorisation of a sparse pattern with diagonal pivots in a fixed order, as straight-line programs.
// Chemistry gives such matrices thousands of times with one pattern.
//
// With C the Schur complements of J - lambda I, the factors are U = C, P = -1 / C_ii and L = C P. So
// (lambda I - J) x = b is solved by w_i = b_i + sum_k L_ik w_k and x_i = P_i (w_i + sum_j U_ij x_j).
#pragma once

#include "codegen/cache.hpp"
#include "codegen/routine.hpp"
#include "linear/core/solver.hpp"

namespace stiffrk {

/// Where J has entries, and where they are stored. Entries with the same row and column add up.
class SparsePattern {
  public:
    SparsePattern(Index n, Index entries) {
        words_.reserve(static_cast<size_t>(1 + 3 * entries));
        words_.push_back(static_cast<int32_t>(n));
    }
    /// Of compressed columns.
    explicit SparsePattern(const MatrixView& matrix);

    void add(Index row, Index column, Index source) {
        for (const Index word : {row, column, source}) words_.push_back(static_cast<int32_t>(word));
    }
    const codegen::Key& key() const { return words_; }

  private:
    codegen::Key words_;
};

/// Which entries the factors have. Each has a slot, and they come row by row in the order of the pivots.
struct FactorPattern {
    struct Row {
        int32_t unknown;
        int32_t first;  ///< the slots of its first multiplier, of its pivot, and beyond its last entry of U
        int32_t pivot;
        int32_t end;
    };
    struct Source {
        int32_t slot;
        int32_t place;  ///< in the storage of J
    };

    std::vector<Row> rows;
    std::vector<int32_t> columns;  ///< for each slot, by the number of their pivot
    std::vector<Source> sources;   ///< sorted
};

class Markowitz;
/// Numbers the slots for the key of a SparsePattern, once `order` has eliminated the given pivots.
FactorPattern lay_out(const codegen::Key& key, const Markowitz& order, const std::vector<int32_t>& pivots);

/// A number is real if there is one lane. With more, each lane has a system of its own, and a number is a
/// vector of real parts and then one of imaginary parts. Slots and unknowns are consecutive numbers.
struct EliminationRoutines {
    static constexpr Index kTemporaries = 64;  ///< doubles, which are enough for each of them

    EliminationRoutines(const FactorPattern& pattern, Index lanes);

    /// Takes J, lambda, the factors, and two real numbers for its verdict. The first gets the least
    /// |J_ii - lambda|^2 / |C_ii|^2, which no change of units affects. The second is finite and moderate
    /// unless a pivot is out of range.
    codegen::Routine factor;
    /// Takes the factors, and b, which becomes x. It is empty for one lane.
    codegen::Routine solve;
    /// The same for a lane whose shift is real, with the factors from that lane on, and a plain vector.
    codegen::Routine solve_real;
};

/// `factor` and `solve` for real numbers, where each lane has a J of its own too.
codegen::Program write_lane_factor(const FactorPattern& pattern, Index lanes);
codegen::Program write_lane_solve(const FactorPattern& pattern, Index lanes);

class Elimination final : public codegen::Cached {
  public:
    /// Beyond these, the loops of the other solvers are faster than a program.
    static constexpr Index most_slots(Index n) { return std::min(n * n / 2 + n, 40 * n); }
    static constexpr Index most_products(Index n) { return std::min(n * n * n / 12, 150 * n); }

    /// Orders the pivots by Markowitz's rule. Both throw std::bad_alloc.
    static std::shared_ptr<const Elimination> of(const SparsePattern& pattern) {
        return codegen::cached<Elimination>(pattern.key());
    }
    explicit Elimination(const codegen::Key& key);
    ~Elimination() override;

    /// Whether it is within those limits. If not, it has only its counts, and those stop where a dense LU is
    /// faster than any sparse one.
    bool fits() const { return !pattern_.rows.empty(); }
    Index slots() const { return slots_; }
    Index products() const { return products_; }
    /// For one lane, or for more. They do not ask whether native code has been generated yet, or may be,
    /// since results must repeat.
    LinearCosts costs(bool in_lanes) const;

    /// For 1, 2 or 4 lanes. They are written on first use, which throws std::bad_alloc.
    const EliminationRoutines& routines(Index lanes) const;
    Index bytes() const override;

  private:
    Index n_;
    Index slots_;
    Index products_ = 0;
    Index batches_ = 0;
    bool is_native_target_ = codegen::is_native_target();
    FactorPattern pattern_;
    mutable std::array<std::atomic<const EliminationRoutines*>, 3> routines_{};
};

}  // namespace stiffrk
