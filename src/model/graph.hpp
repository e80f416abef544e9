// An expression graph, which shares like nodes and folds constants as it grows.
#pragma once

#include <optional>
#include <span>

#include "model/operations.hpp"
#include "model/table.hpp"

namespace stiffrk::model {

/// The number of a node. Operands have lower ones than their node.
using Id = int32_t;
inline constexpr Id kNone = -1;
/// The most nodes in a graph with all its derivatives, and the most entries of one of them.
inline constexpr Index kMostNodes = Index{1} << 26;

struct Node {
    Op op;
    std::array<int32_t, 3> x;  ///< a, b and c, or 0 where they are not used; a constant has its bits there

    std::span<const Id> operands() const { return {x.data(), static_cast<size_t>(arity(op))}; }
    bool operator==(const Node&) const = default;
};

/// Whatever adds a node throws std::bad_alloc, or a Refusal beyond kMostNodes.
class Graph {
  public:
    static constexpr Id kZero = 0;
    static constexpr Id kOne = 1;

    Graph();

    Id constant(double value);
    /// A node with that value. Remainders, logic, tables and small powers are put in terms of other
    /// operations. A product with the constant 0 is 0, whatever the other factor.
    Id apply(Op op, int32_t a = 0, int32_t b = 0, int32_t c = 0);

    Id size() const { return static_cast<Id>(nodes_.size()); }
    Node operator[](Id id) const { return nodes_[id]; }
    /// If it is a constant.
    std::optional<double> value(Id id) const;
    /// On time, state or slope.
    bool depends(Id id, Op input) const { return (inputs_[id] & bit(input)) != 0; }
    bool varies(Id id) const { return inputs_[id] != 0; }
    /// For each node, whether it is one of these or goes into one.
    std::vector<bool> needed_for(std::span<const Id> results) const;

    std::vector<Table> tables;

  private:
    static uint8_t bit(Op op) { return op >= Op::time && op <= Op::slope ? 1 << static_cast<int>(op) : 0; }

    Id rewrite(const Node& node);
    Id remainder(Id a, Id b);
    Id small_power(Id base, double exponent);
    Id choice(Id condition, Id b, Id c);
    Id truth(Id a) { return is_comparison(nodes_[a].op) ? a : apply(Op::select, a, kOne, kZero); }
    double fold(const Node& node) const;
    Id& slot_of(const Node& node);
    Id share(const Node& node);

    std::vector<Node> nodes_;
    std::vector<uint8_t> inputs_;
    std::vector<Id> slots_;  ///< a hash table with linear probing, at most half full
};

}  // namespace stiffrk::model
