// Orderings from breadth-first searches of a sparse pattern.
#pragma once

#include "linear/core/matrix.hpp"

namespace stiffrk {

/// Joins i and j if either sparse matrix has the entry (i, j) or (j, i); the second need not exist. Column i
/// lists the neighbours of node i, which may repeat. Everything here throws std::bad_alloc.
SparseMatrix graph_of(const MatrixView& first, const MatrixView& second = {});

/// Nodes by their distance from a far end of their component (Cuthill and McKee), one component after
/// another. No edge skips a level, so each level is a separator.
struct Levels {
    std::vector<int32_t> nodes;
    std::vector<int32_t> starts{0};

    Index count() const { return std::ssize(starts) - 1; }
    Index width(Index level) const { return starts[level + 1] - starts[level]; }
};

Levels find_levels(const SparseMatrix& graph);

/// A pivot order by George and Liu's automatic nested dissection: a narrow level near the middle goes last,
/// and both sides are ordered alike.
std::vector<int32_t> dissect(const SparseMatrix& graph);

}  // namespace stiffrk
