// After the two sizes come records. Each begins with an operation, kTable or kOutput.
#include "model/recipe.hpp"

#include <bit>

namespace stiffrk::model {
namespace {

constexpr int32_t kTable = -1;
constexpr int32_t kOutput = -2;

using Halves = std::array<int32_t, 2>;

}  // namespace

void Recipe::add_numbers(std::span<const double> values) {
    for (const double value : values)
        for (const int32_t half : std::bit_cast<Halves>(value)) key_.push_back(half);
}

Id Recipe::add_constant(double value) {
    key_.push_back(static_cast<int32_t>(Op::constant));
    add_numbers({&value, 1});
    return nodes_++;
}

Id Recipe::add_node(const Node& node) {
    key_.insert(key_.end(), {static_cast<int32_t>(node.op), node.x[0], node.x[1], node.x[2]});
    return nodes_++;
}

int32_t Recipe::add_table(std::span<const double> knots, std::span<const double> values) {
    key_.insert(key_.end(), {kTable, static_cast<int32_t>(knots.size())});
    add_numbers(knots);
    add_numbers(values);
    return tables_++;
}

void Recipe::set_output(int32_t output, std::span<const Id> nodes) {
    key_.insert(key_.end(), {kOutput, output, static_cast<int32_t>(nodes.size())});
    key_.insert(key_.end(), nodes.begin(), nodes.end());
}

Outputs replay(const codegen::Key& key, Graph& graph) {
    Outputs outputs;
    std::vector<Id> ids;
    auto word = key.begin() + 2;
    const auto number = [&] { return std::bit_cast<double>(Halves{*word++, *word++}); };
    while (word != key.end()) {
        const int32_t kind = *word++;
        if (kind == kTable) {
            const size_t count = *word++;
            std::vector<double> knots(count), values(count);
            std::ranges::generate(knots, number);
            std::ranges::generate(values, number);
            graph.tables.emplace_back(std::move(knots), values);
        } else if (kind == kOutput) {
            std::vector<Id>& nodes = outputs[*word++];
            nodes.resize(*word++);
            for (Id& id : nodes) id = ids[*word++];
        } else if (const Op op{kind}; op == Op::constant) {
            ids.push_back(graph.constant(number()));
        } else {
            std::array x{*word++, *word++, *word++};
            for (int k = 0; k < arity(op); ++k) x[k] = ids[x[k]];
            ids.push_back(graph.apply(op, x[0], x[1], x[2]));
        }
    }
    return outputs;
}

}  // namespace stiffrk::model
