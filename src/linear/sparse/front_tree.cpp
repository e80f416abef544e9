#include "linear/sparse/fronts.hpp"

#include <utility>

namespace stiffrk {
namespace {

using Indices = std::vector<int32_t>;

Indices inverse(const Indices& order) {
    Indices position(order.size());
    for (size_t k = 0; k < order.size(); ++k) position[order[k]] = static_cast<int32_t>(k);
    return position;
}

/// Calls visit(i, j) with the pivot numbers of each entry of A, in the order of storage.
template <class Visit>
void for_each_permuted(const SparseMatrix& pattern, const FrontTree& tree, const Visit& visit) {
    const Indices row = inverse(tree.row_order);
    const Indices column = inverse(tree.column_order);
    pattern.view().for_each_place([&](Index i, Index j) { visit(row[i], column[j]); });
}

/// The upper triangle of A + A^T, in pivot order.
SparseMatrix upper_triangle(const SparseMatrix& pattern, const FrontTree& tree) {
    return SparseMatrix::collect(pattern.size(), [&](const auto& add) {
        for_each_permuted(pattern, tree, [&](Index i, Index j) { add(std::min(i, j), std::max(i, j)); });
    });
}

/// Each pivot's parent is the first later one that it updates, or n.
struct EliminationTree {
    Indices parent;
    Indices below;  ///< the entries of each column of L below the diagonal
};

/// Row j of L holds the paths in the tree from the entries of column j of the upper triangle up to j.
std::optional<EliminationTree> elimination_tree(const SparseMatrix& upper, double most_entries) {
    const auto n = static_cast<int32_t>(upper.size());
    EliminationTree tree{Indices(n, n), Indices(n)};
    Indices last_row(n, -1);
    for (int32_t j = 0; j < n; ++j) {
        last_row[j] = j;
        for (Index k = upper.starts[j]; k < upper.starts[j + 1]; ++k) {
            for (int32_t i = upper.rows[k]; last_row[i] != j; i = tree.parent[i]) {
                last_row[i] = j;
                ++tree.below[i];
                tree.parent[i] = std::min(tree.parent[i], j);
                most_entries -= 1;
            }
        }
        if (most_entries < 0) return std::nullopt;
    }
    return tree;
}

/// The place of each pivot when every subtree is numbered consecutively.
Indices postorder(const Indices& parent) {
    const Index n = std::ssize(parent);
    Indices size(n + 1, 1);
    for (Index j = 0; j < n; ++j) size[parent[j]] += size[j];
    Indices place(n);
    Indices free_end(n + 1, static_cast<int32_t>(n));
    for (Index j = n - 1; j >= 0; --j) {
        free_end[j] = place[j] = free_end[parent[j]] - 1;
        free_end[parent[j]] -= size[j];
    }
    return place;
}

std::vector<Front> group_pivots(const EliminationTree& tree) {
    std::vector<Front> fronts;
    Index zeros = 0;
    for (Index j = 0; j < std::ssize(tree.parent); ++j) {
        bool joins = j > 0 && tree.parent[j - 1] == j;
        if (joins) {
            const Front& front = fronts.back();
            zeros += front.width * (tree.below[j] + 1 - front.rest);
            const auto entries = (front.width + 1) * (front.width / 2 + tree.below[j]);
            joins = static_cast<double>(zeros) <= tuning::kZeroShare * static_cast<double>(entries);
        }
        if (!joins) {
            fronts.push_back({.first = j});
            zeros = 0;
        }
        ++fronts.back().width;
        fronts.back().rest = tree.below[j];
    }
    return fronts;
}

/// Finds the later rows of each front, where each entry and each update goes, and the room needed.
void lay_out(const SparseMatrix& pattern, FrontTree& tree) {
    const Index n = pattern.size();
    Indices front_of(n);
    for (size_t k = 0; k < tree.fronts.size(); ++k)
        std::fill_n(front_of.begin() + tree.fronts[k].first, tree.fronts[k].width, k);
    std::vector<std::array<int32_t, 2>> at;
    for_each_permuted(pattern, tree, [&](int32_t i, int32_t j) { at.push_back({i, j}); });
    tree.entries = SparseMatrix::collect(std::ssize(tree.fronts), [&](const auto& add) {
        for (Index k = 0; k < std::ssize(at); ++k) add(k, front_of[std::min(at[k][0], at[k][1])]);
    });

    std::vector<const Front*> waiting;
    Indices place(n);
    Indices seen_by(n, -1);
    Index stacked = 0;
    for (int32_t k = 0; k < std::ssize(tree.fronts); ++k) {
        Front& front = tree.fronts[k];
        const std::span entries = tree.entries.rows_of(k);
        while (front.children < std::ssize(waiting) &&
               front_of[tree.rows[waiting.rbegin()[front.children]->rows]] == k)
            ++front.children;
        const std::span children(waiting.end() - front.children, waiting.end());

        front.rows = std::ssize(tree.rows);
        const auto touch = [&](int32_t i) {
            if (front_of[i] != k && std::exchange(seen_by[i], k) != k) tree.rows.push_back(i);
        };
        for (const int32_t entry : entries) touch(std::max(at[entry][0], at[entry][1]));
        for (const Front* child : children)
            for (Index i = 0; i < child->rest; ++i) touch(tree.rows[child->rows + i]);
        std::sort(tree.rows.begin() + front.rows, tree.rows.end());
        tree.places.resize(tree.rows.size());

        std::iota(place.begin() + front.first, place.begin() + front.first + front.width, 0);
        for (Index i = 0; i < front.rest; ++i)
            place[tree.rows[front.rows + i]] = static_cast<int32_t>(front.width + i);
        for (const int32_t entry : entries)
            tree.offsets.push_back(place[at[entry][0]] + place[at[entry][1]] * front.ld());
        for (const Front* child : children) {
            for (Index i = child->rows; i < child->rows + child->rest; ++i)
                tree.places[i] = place[tree.rows[i]];
            stacked -= child->rest * child->rest;
        }
        waiting.resize(waiting.size() - children.size());
        if (!waiting.empty()) front.below = waiting.back() - tree.fronts.data();
        if (front.rest > 0) waiting.push_back(&front);
        stacked += front.rest * front.rest;

        front.factors = tree.factor_size;
        tree.factor_size += front.width * (front.size() + front.rest);
        tree.front_size = std::max(tree.front_size, front.ld() * (front.size() + kTile));
        tree.stack_size = std::max(tree.stack_size, stacked);
        for (Index m = front.rest; m < front.size(); ++m) tree.flops += 2 * static_cast<double>(m * m);
    }
}

}  // namespace

std::optional<FrontTree> plan_fronts(const SparseMatrix& pattern, const int32_t* row_order,
                                     const int32_t* column_order, double most_entries) {
    const Index n = pattern.size();
    FrontTree tree;
    tree.row_order.assign(row_order, row_order + n);
    tree.column_order.assign(column_order, column_order + n);
    const std::optional<EliminationTree> given =
        elimination_tree(upper_triangle(pattern, tree), most_entries);
    if (!given) return std::nullopt;

    const Indices place = postorder(given->parent);
    EliminationTree ordered = *given;
    for (Index j = 0; j < n; ++j) {
        tree.row_order[place[j]] = row_order[j];
        tree.column_order[place[j]] = column_order[j];
        ordered.parent[place[j]] = given->parent[j] == n ? given->parent[j] : place[given->parent[j]];
        ordered.below[place[j]] = given->below[j];
    }
    tree.fronts = group_pivots(ordered);
    lay_out(pattern, tree);
    return tree;
}

}  // namespace stiffrk
