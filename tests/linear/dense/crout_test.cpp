// The block LU without row swaps: which matrices it takes, and when it works in single precision.
#include <cfenv>

#include "support/pencil.hpp"

namespace stiffrk::tests {
namespace {

class Crout : public EachTarget {
    void SetUp() override {
        EachTarget::SetUp();
        if (!make_crout_backend({9, 16, 1, {}})) GTEST_SKIP() << "needs wide vectors";
    }
};
STIFFRK_INSTANTIATE_FOR_TARGETS(Crout);

const Shape kShapes[] = {
    {9}, {13}, {14}, {39}, {64}, {141}, {70, {7, 12}}, {99, {0, 30}}, {203, {41, 17}}, {300, {110, 105}}};

/// Of the largest entry.
double largest_difference(const std::vector<double>& a, const std::vector<double>& b) {
    double difference = a.size() == b.size() ? 0 : INFINITY, size = 0;
    for (std::size_t i = 0; i < std::min(a.size(), b.size()); ++i) {
        difference = std::isnan(a[i]) ? INFINITY : std::max(difference, std::abs(a[i] - b[i]));
        size = std::max(size, std::abs(b[i]));
    }
    return difference / size;
}

TEST_P(Crout, TakesDominantMatricesHoweverTheirRowsAreScaled) {
    for (const Shape& shape : kShapes) {
        TestPencil p(shape);
        Alone solver(p, make_crout_backend);
        EXPECT_TRUE(p.is_solved_by(solver));
        assign(p.pencil.jacobian, [&](Index i, Index j) { return p.J(i, j) * (i >= shape.n - 8 ? 1e5 : 1); });
        solver.jacobian_changed();
        EXPECT_TRUE(p.is_solved_by(solver)) << "scaled";
    }
}

TEST_P(Crout, RefusesASmallPivotAnywhere) {
    for (const Index n : {11, 27}) {
        for (Index i = 0; i + 1 < n; ++i) {
            for (const Index j : {i + 1, n - 1}) {
                TestPencil p({n});
                p.force_swap(i, j);
                p.shifts.allows_single = i % 2 == 0;
                EXPECT_EQ(Alone(p, make_crout_backend).factor(p.shifts), Factored::declined)
                    << n << ": " << i << " and " << j;
            }
        }
    }
}

TEST_P(Crout, IsSingleOnlyOnRequestAndWhileLambdaSurvivesTheRounding) {
    for (Shape shape : kShapes) {
        shape.pairs = static_cast<int>(shape.n % 4);
        TestPencil p(shape);
        Alone solver(p, make_crout_backend);
        const auto rounding = [&] {
            solver.jacobian_changed();
            p.shifts.allows_single = true;
            const std::vector<double> single = p.solutions(solver);
            p.shifts.allows_single = false;
            return largest_difference(single, p.solutions(solver));
        };
        const double difference = rounding();
        EXPECT_GT(difference, 1e-9) << p.failure().message();
        EXPECT_LT(difference, 1e-5) << p.failure().message();
        for (const double scale : {1e12, 1e-24}) {
            p.scale_by(scale);
            EXPECT_EQ(rounding(), 0) << p.failure().message() << "lambda is out of range";
        }
        p.scale_by(1e12);
        p.J(shape.n / 2, shape.n / 2) = -1e7;
        EXPECT_EQ(rounding(), 0) << p.failure().message() << "too stiff";
    }
}

TEST_P(Crout, LeavesTheFloatingPointEnvironmentAsItWas) {
    TestPencil p({200, {20, 20}});
    p.shifts.allows_single = true;
    Alone solver(p, make_crout_backend);
    ASSERT_EQ(solver.factor(p.shifts), Factored::ok);
    const Buffer b = p.right_sides();
    b[0] = 1e300;
    std::feclearexcept(FE_ALL_EXCEPT);
    solver.solve(b.data());
    EXPECT_FALSE(std::isfinite(b[0]));
    EXPECT_EQ(std::fetestexcept(FE_OVERFLOW), 0);
    const volatile double tiny = 1e-310;
    EXPECT_GT(tiny * 0.5 * 1e300, 0);
}

}  // namespace
}  // namespace stiffrk::tests
