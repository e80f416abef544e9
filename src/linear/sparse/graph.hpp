// Orderings from breadth-first searches of a sparse pattern.
#pragma once

#include <span>
#include <vector>

#include "linear/core/matrix_view.hpp"

namespace stiffrk {

/// Joins i and j if some matrix has the entry (i, j) or (j, i). Edges may repeat. Everything here throws
/// std::bad_alloc.
struct Graph {
    /// The matrices are in compressed columns. The second need not exist.
    explicit Graph(const MatrixView& first, const MatrixView& second = {});

    Index size() const { return std::ssize(starts) - 1; }
    std::span<const int32_t> around(Index i) const {
        return {neighbours.data() + starts[i], neighbours.data() + starts[i + 1]};
    }

    std::vector<Index> starts;
    std::vector<int32_t> neighbours;
};

/// Nodes by their distance from a far end of their component (Cuthill and McKee), one component after
/// another. No edge skips a level, so each level is a separator.
struct Levels {
    std::vector<int32_t> nodes;
    std::vector<int32_t> starts{0};

    Index count() const { return std::ssize(starts) - 1; }
    Index width(Index level) const { return starts[level + 1] - starts[level]; }
};

Levels find_levels(const Graph& graph);

/// A pivot order by George and Liu's automatic nested dissection: a narrow level near the middle goes last,
/// and both sides are ordered alike.
std::vector<int32_t> dissect(const Graph& graph);

}  // namespace stiffrk
