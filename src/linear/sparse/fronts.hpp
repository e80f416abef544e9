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
    Index children = 0;  ///< fronts that pass their updates to this one; the last comes just before it
    Index below = 0;     ///< the front whose update lies below its own on the stack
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

/// The factors of one real or complex matrix. Complex numbers are split into two planes, the halves of a
/// buffer.
struct FrontFactors {
    /// Complex values are pairs. False if a diagonal pivot is too small beside its column.
    bool factor(const double* values);
    /// The imaginary part lies `stride` after the real one.
    void solve(double* b, Index stride) const;

    const SparseMatrix& pattern;
    const FrontTree& tree;
    Index planes;
    Buffer factors = Buffer::uninitialised(planes * tree.factor_size);
    Buffer front = Buffer::uninitialised(planes * tree.front_size);
    Buffer stack = Buffer::uninitialised(planes * tree.stack_size);
    Buffer x = Buffer::uninitialised(planes * pattern.size());
    Buffer row_scales = Buffer::uninitialised(pattern.size());
};

}  // namespace stiffrk
