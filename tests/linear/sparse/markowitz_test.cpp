// The order of the pivots, against an elimination on a plain table.
#include "linear/sparse/markowitz.hpp"

#include <gtest/gtest.h>

#include <algorithm>
#include <numeric>
#include <random>
#include <vector>

namespace stiffrk {
namespace {

/// The part of a pattern that is not yet eliminated.
struct Remainder {
    explicit Remainder(Index n) : filled(n, std::vector<bool>(n)), waiting(n) {
        std::iota(waiting.begin(), waiting.end(), 0);
    }
    Index updates(Index k) const {
        return std::ranges::count_if(waiting, [&](Index j) { return j != k && filled[k][j]; }) *
               std::ranges::count_if(waiting, [&](Index i) { return i != k && filled[i][k]; });
    }
    Index first_cheapest() const {
        return *std::ranges::min_element(waiting, {}, [&](Index k) { return updates(k); });
    }
    void eliminate(Index k) {
        std::erase(waiting, k);
        for (const Index i : waiting)
            for (const Index j : waiting)
                if (filled[i][k] && filled[k][j]) filled[i][j] = true;
    }

    std::vector<std::vector<bool>> filled;
    std::vector<Index> waiting;
};

void expect_cheap_pivots(Index n) {
    std::mt19937 random(n);
    Markowitz order(n);
    for (const Index entries : {3 * n, n}) {
        Remainder rest(n);
        order.clear();
        for (Index e = 0; e < entries; ++e) {
            const auto i = static_cast<Index>(random() % n);
            const auto j = static_cast<Index>(random() % n);
            order.add(i, j);
            rest.filled[i][j] = true;
        }
        while (!rest.waiting.empty()) {
            const Index k = order.choose();
            const Index best = rest.first_cheapest();
            ASSERT_EQ(std::ranges::count(rest.waiting, k), 1);
            ASSERT_EQ(order.updates(k), rest.updates(k));
            ASSERT_EQ(k, best);
            order.eliminate(k);
            rest.eliminate(k);
        }
    }
}

TEST(Markowitz, TakesThePivotWithTheFewestUpdates) {
    for (const Index n : {1, 7, 64, 70}) expect_cheap_pivots(n);
}

}  // namespace
}  // namespace stiffrk
