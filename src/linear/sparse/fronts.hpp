// Multifrontal LU with pivots on the diagonal, for sparse matrices that fill in enough for dense kernels to
// pay. The method is that of Duff and Reid, on the pattern of A + A^T.
#pragma once

#include <optional>

#include "linear/core/matrix.hpp"
#include "linear/core/solver.hpp"
#include "linear/core/tuning.hpp"

namespace stiffrk {

/// A dense submatrix: `width` consecutive pivots, and the `rest` later rows and columns that they touch.
struct Front {
    Index first = 0;  ///< pivot
    Index width = 0;
    Index rest = 0;
    Index children = 0;  ///< fronts that pass their updates to this one
    Index rows = 0;      ///< where its later rows start in FrontTree::rows and ::places
    Index factors = 0;   ///< where its factors start: size() by width for L, then rest by width for U^T

    Index size() const { return width + rest; }
    /// Leaves room for kernels that run past the last row.
    Index ld() const { return round_up(size(), kTile) + 2 * kTile; }
};

/// The plan of a factorisation. Children come just before their parents, so their updates form a stack.
struct FrontTree {
    std::vector<Front> fronts;
    std::vector<int32_t> row_order;  ///< the row of A for each pivot
    std::vector<int32_t> column_order;
    std::vector<int32_t> rows;    ///< as pivot numbers, ascending
    std::vector<int32_t> places;  ///< of the same rows within the parent's front
    /// Column k lists the entries of A that go into front k, and `offsets` says where.
    SparseMatrix entries;
    std::vector<Index> offsets;

    Index factor_size = 0;
    Index front_size = 0;  ///< of the largest, with padding
    Index stack_size = 0;
    double flops = 0;
};

/// Follows the given pivot order, up to a reordering that changes no fill. Gives nothing if L would have more
/// than `most_entries`. Throws std::bad_alloc.
std::optional<FrontTree> plan_fronts(const SparseMatrix& pattern, const int32_t* row_order,
                                     const int32_t* column_order, double most_entries);

/// The factors of one real or complex matrix.
class FrontFactors {
  public:
    /// Refers to both arguments. Throws std::bad_alloc.
    FrontFactors(const SparseMatrix& pattern, const FrontTree& tree, bool complex);

    /// Complex values are pairs. False if a diagonal pivot is too small beside its column.
    bool factor(const double* values);
    /// The imaginary part lies `stride` after the real one.
    void solve(double* b, Index stride);

    /// Complex numbers are split into two planes, the halves of a buffer.
    struct Work {
        const SparseMatrix& pattern;
        const FrontTree& tree;
        bool complex;
        Buffer factors;
        Buffer front;
        Buffer stack;
        Buffer x;
        Buffer row_scales;
        std::vector<const Front*> waiting;  ///< the owners of the updates on the stack
    };

  private:
    Work work_;
};

}  // namespace stiffrk
