// The accurate mode, around a solver that loses as many digits as the test asks.
#include "linear/accurate.hpp"

#include <gtest/gtest.h>

#include <numeric>

#include "linear/dense/product.hpp"

namespace stiffrk::tests {
namespace {

/// For y_0' = y_1, 2 y_1' = -3 y_0 - 5 y_1, with a relative error.
struct Sloppy final : LinearSolver {
    Factored factor(const Shifts& /*shifts*/) override { return Factored::ok; }
    void solve(double* b) override { solve_real(0, b); }
    void solve_real(int /*k*/, double* b) override {
        ++solves;
        const double second = (lambda * b[1] - 3 * b[0]) / (lambda * (2 * lambda + 5) + 3);
        b[0] = (1 + error) * (b[0] + second) / lambda;
        b[1] = (1 - error) * second;
    }
    LinearCosts costs() const override { return {}; }
    const char* name() const override { return "sloppy"; }

    double lambda = 1;
    double error = 0;
    int solves = 0;
};

/// The parameter says whether the pencil has the higher-order structure.
struct Accurate : testing::TestWithParam<bool> {
    static constexpr double kTolerance = 1e-8;

    Accurate() {
        if (GetParam())
            pencil = {MatrixView::full(&jacobian[3], 1, 1, 2),
                      MatrixView::full(&mass[3], 1, 1, 2),
                      {MatrixView::full(&jacobian[1], 1, 1, 2)}};
        solver.reset();
    }

    /// Factors, and returns the largest error of four solves, in tolerances.
    double step(double lambda) {
        solver.note_shift(inner.lambda = lambda);
        double worst = 0;
        for (int k = 1; k <= 4; ++k) {
            std::array<double, 4> x{lambda * k - 1, 3 * k + 2 * lambda + 5};
            solver.solve(x.data());
            worst = std::max({worst, std::abs(x[0] - k), std::abs(x[1] - 1)});
        }
        return worst / kTolerance;
    }

    std::array<double, 4> jacobian{0, -3, 1, -5};
    std::array<double, 4> mass{1, 0, 0, 2};
    std::array<double, 4> weights{1 / kTolerance, 1 / kTolerance};
    std::array<double, 4 * AccurateSolver::kVectors> room{};
    Pencil pencil{MatrixView::full(jacobian.data(), 2, 2, 2), MatrixView::full(mass.data(), 2, 2, 2), {}};
    Sloppy inner;
    AccurateSolver solver{pencil, inner, weights.data(), room.data(), true};
};
INSTANTIATE_TEST_SUITE_P(, Accurate, testing::Bool());

TEST_P(Accurate, RefinesEverySolveWhileDigitsAreLost) {
    inner.error = 1e-4;
    for (int k = 0; k < 5; ++k) EXPECT_LT(step(2), 1e-4);
    inner.error = 0;
    step(2);
    EXPECT_TRUE(solver.is_idle());
}

TEST_P(Accurate, CostsLittleWhileNoneAre) {
    for (int k = 0; k < 100; ++k) EXPECT_LT(step(2), 1e-4);
    EXPECT_LT(inner.solves, 410);
}

TEST_P(Accurate, LooksAgainAfterAWhileAndWhenTheShiftHasFallen) {
    step(1e4);
    inner.error = 1e-4;
    EXPECT_LT(step(1), 1e-4);
    inner.error = 0;
    step(1);
    inner.error = 1e-4;
    int spoilt = 0;
    for (int k = 0; k < 100; ++k) spoilt += step(1) > 1 ? 1 : 0;
    EXPECT_LT(spoilt, 32);
}

TEST(AccurateProduct, ReadsOnlyTheBandAndLeavesThePadding) {
    for (Index n = 1; n < 20; ++n) {
        for (const Index lower : {Index{0}, n / 2, n - 1}) {
            const Index upper = n / 3;
            std::vector<double> storage(n * (lower + upper + 1), NAN), x(n), r(padded(n), 1);
            const MatrixView a = MatrixView::band(storage.data(), n, lower, upper);
            std::iota(x.begin(), x.end(), -3);
            std::vector<double> expected = r;
            a.for_each_place([&](Index i, Index j) {
                a.column(j)[i] = static_cast<double>(i - 2 * j);
                expected[i] += 2 * a.at(i, j) * x[j];
            });
            add_product(a, 2, x.data(), r.data());
            EXPECT_EQ(r, expected) << n << " " << lower;
        }
    }
}

}  // namespace
}  // namespace stiffrk::tests
