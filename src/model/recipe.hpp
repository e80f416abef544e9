// The calls that built a model, as one list of numbers, which is its key in the cache.
#pragma once

#include "codegen/cache.hpp"
#include "model/graph.hpp"

namespace stiffrk::model {

inline constexpr int32_t kOutputs = STIFFRK_OUTPUT_HANDLER + 1;
/// The handler's event and stop take the place of held switches.
inline constexpr Index kHandlerInputs = 2;
/// The nodes of each stiffrk_output; none if the model lacks it.
using Outputs = std::array<std::vector<Id>, kOutputs>;

/// It trusts its arguments. Whatever adds to it throws std::bad_alloc.
class Recipe {
  public:
    Recipe(int32_t n, int32_t parameters) : key_{n, parameters} {}

    Id add_constant(double value);
    Id add_node(const Node& node);
    int32_t add_table(std::span<const double> knots, std::span<const double> values);
    void set_output(int32_t output, std::span<const Id> nodes);

    int32_t n() const { return key_[0]; }
    int32_t parameters() const { return key_[1]; }
    Id nodes() const { return nodes_; }
    int32_t tables() const { return tables_; }
    const codegen::Key& key() const { return key_; }

  private:
    void add_numbers(std::span<const double> values);

    codegen::Key key_;
    Id nodes_ = 0;
    int32_t tables_ = 0;
};

/// Makes the calls of a recipe's key on an empty graph.
Outputs replay(const codegen::Key& key, Graph& graph);

}  // namespace stiffrk::model
