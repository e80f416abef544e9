// Columns that share no row can share a call of f (Curtis, Powell and Reid).
#pragma once

#include "linear/core/matrix.hpp"

namespace stiffrk {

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
