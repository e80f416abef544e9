// The order conditions of the Rosenbrock methods [HW, IV.7 and VI.4], and their stability.
#include "methods/rosenbrock/coefficients.hpp"

#include <gtest/gtest.h>

#include <complex>
#include <numeric>
#include <vector>

namespace stiffrk::tests {
namespace {

using Row = RosenbrockMethod::Row;
constexpr double kRounding = 2e-13;

double dot(const Row& a, const Row& b) { return std::inner_product(a.begin(), a.end(), b.begin(), 0.0); }

/// A rooted tree, with the term that it contributes to each k_i and to each stage's argument.
struct Tree {
    int order;
    double density;
    Row k;
    Row argument;
};

/// Solves (1 / gamma - C) k = f, as the stages do where h J is small.
Row stages_for(const RosenbrockMethod& m, const Row& f) {
    Row k{};
    for (int i = 0; i < m.stages; ++i) k[i] = m.gamma * (f[i] + dot(m.coupling[i], k));
    return k;
}

/// Adds the trees of an order whose root has the children of `root`, and further ones from `first` on.
void grow(const RosenbrockMethod& m, const std::vector<Tree>& smaller, size_t first, Tree root, int order,
          std::vector<Tree>& trees) {
    if (root.order == order) {
        Tree tree{order, order * root.density, stages_for(m, root.k), {}};
        for (int i = 0; i < m.stages; ++i) tree.argument[i] = dot(m.a[i], tree.k);
        return trees.push_back(tree);
    }
    for (size_t c = first; c < smaller.size() && root.order + smaller[c].order <= order; ++c) {
        const Tree& child = smaller[c];
        Tree larger{root.order + child.order, root.density * child.density, root.k, {}};
        // An only child is reached through J too.
        for (int i = 0; i < m.stages; ++i)
            larger.k[i] *= child.argument[i] + (child.order == order - 1 ? child.k[i] : 0);
        grow(m, smaller, c, larger, order, trees);
    }
}

std::vector<Tree> trees_up_to(const RosenbrockMethod& m, int most) {
    Tree leaf{1, 1, {}, {}};
    leaf.k.fill(1);
    std::vector<Tree> trees;
    for (int order = 1; order <= most; ++order) grow(m, std::vector(trees), 0, leaf, order, trees);
    return trees;
}

/// The largest violation among the trees of each order, by the weights for the share x of the step.
std::array<double, 7> violations(const RosenbrockMethod& m, const Row& weights, double x = 1) {
    std::array<double, 7> worst{};
    for (const Tree& tree : trees_up_to(m, 6))
        worst[tree.order] = std::max(worst[tree.order],
                                     std::abs(dot(weights, tree.k) - std::pow(x, tree.order) / tree.density));
    return worst;
}

void expect_order(const RosenbrockMethod& m, const Row& weights, int order, double x = 1) {
    const auto worst = violations(m, weights, x);
    for (int k = 1; k <= order; ++k) EXPECT_LT(worst[k], kRounding) << "order " << k << " at " << x;
    EXPECT_GT(worst[order + 1], 1e-5);
}

/// The weights of the dense output at x.
Row weights_at(RosenbrockMethod m, double x) {
    m.probe = x;
    return completed(m).a[m.stages];
}

std::complex<double> stability_function(const RosenbrockMethod& m, const Row& weights,
                                        std::complex<double> z) {
    std::array<std::complex<double>, kMostRosenbrockStages> k{};
    const auto times_k = [&](const Row& row) {
        return std::inner_product(row.begin(), row.end(), k.begin(), std::complex<double>());
    };
    for (int i = 0; i < m.stages; ++i)
        k[i] = (z * (1.0 + times_k(m.a[i])) + times_k(m.coupling[i])) / (1 / m.gamma - z);
    return 1.0 + times_k(weights);
}

using RosenbrockCoefficients = testing::TestWithParam<const RosenbrockMethod*>;
INSTANTIATE_TEST_SUITE_P(, RosenbrockCoefficients,
                         testing::Values(&kRodas3, &kRodas4, &kRodas4Second, &kRodas4Third, &kRodas5p));

TEST_P(RosenbrockCoefficients, MeetTheOrderConditions) {
    const RosenbrockMethod& m = *GetParam();
    ASSERT_EQ(trees_up_to(m, 6).size(), 37U);
    expect_order(m, m.b, m.order);
    expect_order(m, m.a[m.stages - 1], m.order - 1);
    for (const double x : {0.1, 0.3, 0.7, m.probe}) expect_order(m, weights_at(m, x), m.order - 1, x);
}

TEST_P(RosenbrockCoefficients, TreatTimeAsAVariable) {
    const RosenbrockMethod& m = *GetParam();
    const Tree time = trees_up_to(m, 1).front();
    for (int i = 0; i < m.stages; ++i) {
        EXPECT_NEAR(m.c[i], time.argument[i], kRounding) << i;
        EXPECT_NEAR(m.d[i], time.k[i], kRounding) << i;
    }
}

TEST_P(RosenbrockCoefficients, FollowAParabolaInAnAlgebraicVariable) {
    const RosenbrockMethod& m = *GetParam();
    Row k{};  // for 0 = t^2 - y
    for (int i = 0; i < m.stages; ++i) k[i] = m.c[i] * m.c[i] - dot(m.a[i], k);
    for (const double x : {0.1, 0.3, 0.7, 1.0}) EXPECT_NEAR(dot(weights_at(m, x), k), x * x, 10 * kRounding);
}

TEST_P(RosenbrockCoefficients, HaveTheSlopeOfTheDenseOutputInTheProbe) {
    const RosenbrockMethod& m = *GetParam();
    constexpr double kShift = 1e-5;
    for (int j = 0; j < m.stages; ++j)
        EXPECT_NEAR(m.coupling[m.stages][j],
                    (weights_at(m, m.probe - kShift)[j] - weights_at(m, m.probe + kShift)[j]) / (2 * kShift),
                    1e-7);
}

TEST_P(RosenbrockCoefficients, AreLStable) {
    const RosenbrockMethod& m = *GetParam();
    for (int k = -30; k < 60; ++k)
        EXPECT_LE(std::abs(stability_function(m, m.b, {0, std::pow(10, k / 10.0)})), 1 + kRounding) << k;
    for (const Row& weights : {m.b, m.a[m.stages - 1]})
        EXPECT_LT(std::abs(stability_function(m, weights, -1e12)), 1e-9);
}

}  // namespace
}  // namespace stiffrk::tests
