// Finds which variables each equation depends on, by watching which values of f change at all.
#pragma once

#include "jacobian/differences.hpp"

namespace stiffrk {

/// Starts from one block of all columns, and splits every block in four until single columns are left. Blocks
/// that share no row are split in the same calls, so a pattern of c colours takes about 4 c log_4 n of them,
/// and none takes more than 4 n / 3.
///
/// Every call is of one point, since a batch may round differently. The functions return a negative code from
/// f, or else 0.
class PatternSearch {
  public:
    /// Throws std::bad_alloc.
    PatternSearch(System& system, Index n);

    /// Takes the point as the base of what follows.
    int stand_at(const JacobianPoint& point, const Tolerances& tolerances);
    /// Moves the base a little, if f allows that, so that no entry vanishes by chance.
    int step_aside();
    /// Adds to `pattern` what the rows depend on at the base. Throws std::bad_alloc.
    int extend(SparseMatrix& pattern, const std::vector<int32_t>& rows);
    /// Sets `found` to whether the row depends on any column that the pattern does not give it.
    int has_more(const SparseMatrix& pattern, Index row, bool& found);

  private:
    int try_moves();
    bool has_changed(Index i) const { return refused_ || f_[i] != f0_[i]; }
    int split(SparseMatrix& blocks, Index width);

    System& system_;
    const Index n_;
    VectorPool pool_{5, n_};
    double* const base_ = pool_.take();
    double* const f0_ = pool_.take();
    double* const moves_ = pool_.take();
    double* const y_ = pool_.take();
    double* const f_ = pool_.take();
    std::vector<int32_t> moved_;  ///< the columns that `try_moves` moves
    double t_ = 0;
    const double* slope_ = nullptr;
    bool refused_ = false;  ///< f took no form of the latest moves, so any row may depend on them
};

}  // namespace stiffrk
