#include "methods/tableau/setup/order.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace stiffrk::tableau {
namespace {

/// There are 32,973 trees of order 14.
constexpr int kMostTrees = 40000;

/// Whether x . y = value, in a condition of this order. Printed tableaux often have ten digits, whereas the
/// Gauss rule of ten nodes misses B(21) by only 3e-11.
bool holds(const Vector& x, const Vector& y, Extended value, int order) {
    const double tolerance = order <= 10 ? 1e-8 : 1e-12;
    return std::abs((dot(x, y) - value).high) <= tolerance * norm(hadamard(x, y));
}

/// The largest l up to 2 s such that condition(k, c^(k-1)) for all k <= l.
template <class Condition>
int largest_with(const Tableau& tableau, const Condition& condition) {
    Vector powers(tableau.stages(), 1);
    int l = 0;
    for (; l < 2 * tableau.stages() && condition(l + 1, powers); ++l) powers = hadamard(powers, tableau.c);
    return l;
}

}  // namespace

Forest::Forest(const Tableau& tableau) : tableau_(tableau), q_(condition_c(tableau)) {
    // A leaf that stands for t gives c. It is the only kind unless c differs from the row sums of A.
    subtrees_.push_back({tableau.c, 1, 1});
}

const std::vector<Tree>& Forest::grow() {
    const int order = length(by_order_) + 1;
    std::vector<Tree> trees;
    if (order == 1) trees.push_back({Vector(tableau_.stages(), 1), {}});
    for (int k = 0; order > 1 && k < length(subtrees_) && length(trees) <= kMostTrees; ++k) {
        const Subtree& subtree = subtrees_[k];
        for (const Tree& rest : by_order_[order - subtree.order - 1])
            if (rest.last_subtree <= k)
                trees.push_back({hadamard(rest.phi, subtree.factor),
                                 {},
                                 rest.density / rest.order * subtree.density * order,
                                 order,
                                 k});
    }
    if (length(trees) > kMostTrees) trees.clear();
    for (Tree& tree : trees) {
        tree.a_phi = times(tableau_.a, tree.phi);
        if (order > q_) subtrees_.push_back({tree.a_phi, tree.density, order});
    }
    return by_order_.emplace_back(std::move(trees));
}

int order_of(const Tableau& tableau, const Vector& weights) {
    Tableau method = tableau;
    method.b = weights;
    method = with_stages(method, needed_stages(tableau.a, weights));
    // The bushy trees are the conditions B, so no order above theirs needs to be grown.
    const int most = condition_b(method);
    Forest forest(method);
    for (int order = 1; order <= most; ++order) {
        const std::vector<Tree>& trees = forest.grow();
        if (trees.empty()) {
            // Butcher's theorem gives a lower bound on the order without trees.
            const int q = condition_c(method);
            return std::max(order - 1, std::min({most, 2 * q + 2, q + condition_d(method) + 1}));
        }
        for (const Tree& tree : trees)
            if (!holds(method.b, tree.phi, 1 / Extended(tree.density), order)) return order - 1;
    }
    return most;
}

int condition_b(const Tableau& t) {
    return largest_with(t,
                        [&](int l, const Vector& powers) { return holds(t.b, powers, 1 / Extended(l), l); });
}

int condition_c(const Tableau& t) {
    return largest_with(t, [&](int l, const Vector& powers) {
        for (int i = 0; i < t.stages(); ++i)
            if (!holds(t.a[i], powers, powers[i] * t.c[i] / l, l)) return false;
        return true;
    });
}

int condition_d(const Tableau& t) {
    const Matrix columns = transposed(t.a);
    return largest_with(t, [&](int l, const Vector& powers) {
        for (int j = 0; j < t.stages(); ++j) {
            // With b_j c_j^l / l on the left, a zero column is measured against b_j, not against zero.
            Vector left = hadamard(t.b, powers);
            Vector right = columns[j];
            left.push_back(t.b[j]);
            right.push_back(powers[j] * t.c[j] / l);
            if (!holds(left, right, t.b[j] / l, l)) return false;
        }
        return true;
    });
}

int stage_order(const Tableau& tableau) { return std::min(condition_b(tableau), condition_c(tableau)); }

bool is_stiffly_accurate(const Tableau& tableau) {
    return std::any_of(tableau.a.begin(), tableau.a.end(), [&](const Vector& row) {
        return norm(plus(row, -1, tableau.b)) <= 1e-14 * norm(tableau.b);
    });
}

}  // namespace stiffrk::tableau
