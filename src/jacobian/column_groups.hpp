// Columns that share no row can share a call of f (Curtis, Powell and Reid).
#pragma once

#include <span>

#include "linear/core/matrix.hpp"

namespace stiffrk {

/// Gives each column of a sparse matrix in turn the least colour that none of its rows has yet.
class Colouring {
  public:
    /// With room for all places of the matrix. Throws std::bad_alloc.
    explicit Colouring(const MatrixView& matrix);

    void clear();
    /// Colours column j, of which just these rows count.
    void add(Index j, std::span<const int32_t> rows);

    Index count() const { return count_; }
    Index of(Index j) const { return colours_[j]; }

  private:
    std::vector<int32_t> starts_;  ///< of each row in `used_`
    std::vector<int32_t> ends_;
    std::vector<int32_t> used_;        ///< the colours of each row so far
    std::vector<int32_t> barred_for_;  ///< for each colour, the latest column that could not have it
    std::vector<int32_t> colours_;
    Index count_ = 0;
};

/// A colouring of the columns: periodic for a full or band matrix, greedy for a sparse one.
class ColumnGroups {
  public:
    ColumnGroups() = default;
    /// Allocates only for a sparse matrix. Throws std::bad_alloc.
    explicit ColumnGroups(const MatrixView& matrix);

    Index count() const { return count_; }

    template <class Visit>
    void for_each_column(Index group, const Visit& visit) const {
        if (members_.exists()) {
            for (Index k = members_.starts[group]; k < members_.starts[group + 1]; ++k)
                visit(Index{members_.rows[k]});
        } else {
            for (Index j = group; j < columns_; j += count_) visit(j);
        }
    }

  private:
    Index columns_ = 0;
    Index count_ = 0;
    SparseMatrix members_;  ///< column g lists the members of group g
};

}  // namespace stiffrk
