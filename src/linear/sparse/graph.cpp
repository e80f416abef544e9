#include "linear/sparse/graph.hpp"

namespace stiffrk {
namespace {

/// Parts of up to so many nodes are not cut.
constexpr Index kLargestLeaf = 8;

/// Appends the levels of the root's component among the open nodes, and closes those.
void spread(const SparseMatrix& graph, int32_t root, std::vector<uint8_t>& is_open, Levels& levels) {
    is_open[root] = 0;
    levels.nodes.push_back(root);
    while (levels.starts.back() < std::ssize(levels.nodes)) {
        const int32_t first = levels.starts.back();
        levels.starts.push_back(static_cast<int32_t>(levels.nodes.size()));
        for (Index k = first; k < levels.starts.back(); ++k)
            for (const int32_t j : graph.rows_of(levels.nodes[k]))
                if (is_open[j] != 0) {
                    is_open[j] = 0;
                    levels.nodes.push_back(j);
                }
    }
}

/// `spread` from the node that is farthest from the given one.
void spread_from_afar(const SparseMatrix& graph, int32_t node, std::vector<uint8_t>& is_open,
                      Levels& levels) {
    const size_t nodes = levels.nodes.size();
    const size_t starts = levels.starts.size();
    spread(graph, node, is_open, levels);
    const int32_t farthest = levels.nodes.back();
    for (size_t k = nodes; k < levels.nodes.size(); ++k) is_open[levels.nodes[k]] = 1;
    levels.nodes.resize(nodes);
    levels.starts.resize(starts);
    spread(graph, farthest, is_open, levels);
}

/// The level that is narrowest for the product of the sizes on either side.
Index best_cut(const Levels& levels) {
    const auto worth = [&](Index l) {
        return static_cast<double>(levels.starts[l]) * (levels.starts.back() - levels.starts[l + 1]) /
               static_cast<double>(levels.width(l));
    };
    Index best = 1;
    for (Index l = 2; l + 1 < levels.count(); ++l)
        if (worth(l) > worth(best)) best = l;
    return best;
}

}  // namespace

SparseMatrix graph_of(const MatrixView& first, const MatrixView& second) {
    return SparseMatrix::collect(first.rows, [&](const auto& add) {
        for (const MatrixView& matrix : {first, second})
            matrix.for_each_place([&](Index i, Index j) {
                if (i != j) add(j, i), add(i, j);
            });
    });
}

Levels find_levels(const SparseMatrix& graph) {
    Levels levels;
    std::vector<uint8_t> is_open(graph.size(), 1);
    for (int32_t i = 0; i < graph.size(); ++i)
        if (is_open[i] != 0) spread_from_afar(graph, i, is_open, levels);
    return levels;
}

std::vector<int32_t> dissect(const SparseMatrix& graph) {
    // Filled from the last pivot backward. A separator's nodes stay closed, so the sides fall apart by
    // themselves.
    std::vector<int32_t> order;
    std::vector<uint8_t> is_open(graph.size(), 1);
    for (int32_t node = 0; node < graph.size(); ++node) {
        while (is_open[node] != 0) {
            Levels levels;
            spread_from_afar(graph, node, is_open, levels);
            if (std::ssize(levels.nodes) <= kLargestLeaf || levels.count() < 3) {
                order.insert(order.end(), levels.nodes.begin(), levels.nodes.end());
                break;
            }
            const Index cut = best_cut(levels);
            const auto beyond = levels.nodes.begin() + levels.starts[cut + 1];
            std::for_each(beyond, levels.nodes.end(), [&](int32_t i) { is_open[i] = 1; });
            // A node of the level that touches nothing beyond it separates nothing.
            const auto separator = std::stable_partition(beyond - levels.width(cut), beyond, [&](int32_t i) {
                return std::ranges::none_of(graph.rows_of(i), [&](int32_t j) { return is_open[j] != 0; });
            });
            order.insert(order.end(), separator, beyond);
            std::for_each(levels.nodes.begin(), separator, [&](int32_t i) { is_open[i] = 1; });
        }
    }
    std::ranges::reverse(order);
    return order;
}

}  // namespace stiffrk
