// Turns nodes of a graph into a straight-line program.
#pragma once

#include "codegen/program.hpp"
#include "model/graph.hpp"

namespace stiffrk::model {

/// How the points of a program lie in its arrays.
struct Shape {
    Index lanes = 1;                  ///< 1, 4 or 8
    Index stride = 1;                 ///< from one component to the next
    bool has_own_parameters = false;  ///< each lane; else all share them

    bool operator==(const Shape&) const = default;
};

/// The program's arguments are t, y, y', the parameters and the results. After t, its array has so many held
/// values, and then the factors. It refers to the graph's tables, and fuses nothing: one point gets the bits
/// of plain arithmetic. The time is linear in the graph. Throws std::bad_alloc.
codegen::Program lower(const Graph& graph, std::span<const Id> results, Shape shape, Index held);

}  // namespace stiffrk::model
