// Exact derivatives, as further nodes of a graph.
#pragma once

#include "model/graph.hpp"

namespace stiffrk::model {

struct Entry {
    int32_t row;
    int32_t column;
    Id value;
};

/// The entries of the derivative of the results by one kind of input, row by row, bar those that are zero.
std::vector<Entry> differentiate(Graph& graph, std::span<const Id> results, Op by);
/// Its product with the inputs Op::factor. The time is linear in the graph.
std::vector<Id> product(Graph& graph, std::span<const Id> results, Op by);
/// The same for its transpose, which has so many rows.
std::vector<Id> transposed_product(Graph& graph, std::span<const Id> results, Op by, Index rows);

}  // namespace stiffrk::model
