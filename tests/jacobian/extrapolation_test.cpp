// Derivatives by extrapolation, where the noise of the function is not what it was taken for.
#include "jacobian/extrapolation.hpp"

#include <gtest/gtest.h>

#include <cmath>

namespace stiffrk::tests {
namespace {

struct Scalar {
    double derivative(const auto& phi, double noise, bool sharpens = false) {
        const double at_zero = phi(0.0);
        const auto line = [&](double x, double* out) { return *out = phi(x), 0; };
        EXPECT_EQ(extrapolation.differentiate(line, &at_zero, &noise, increment), 0);
        EXPECT_EQ(sharpens ? extrapolation.sharpen(line, &at_zero) : 0, 0);
        return *extrapolation.derivative();
    }

    Extrapolation extrapolation{1};
    Increment increment;
};

TEST(Extrapolation, SharpensWhatTooHighANoiseHasLetPass) {
    const auto steep = [](double x) { return std::tanh(0.3 + 1e5 * x); };
    const double exact = 1e5 / std::pow(std::cosh(0.3), 2);
    EXPECT_GT(std::abs(Scalar().derivative(steep, 1e-3) / exact - 1), 1e-4);
    EXPECT_NEAR(Scalar().derivative(steep, 1e-3, true) / exact, 1, 1e-7);
}

TEST(Extrapolation, StopsAtNoiseThatNobodyHasMeasured) {
    Scalar scalar;
    for (int k = 0; k < 1000; ++k) {
        const double origin = 1 + 1e-11 * k;
        const auto offset = [=](double x) { return std::exp(1e8 * ((origin + x) - 1)); };
        ASSERT_NEAR(scalar.derivative(offset, 0) / (1e8 * offset(0)), 1, 1e-3) << k;
    }
}

TEST(Extrapolation, DoesNotTakeANearKinkForNoise) {
    const auto kinked = [](double x) { return std::abs(x - 1e-12); };
    EXPECT_NEAR(Scalar().derivative(kinked, 0), -1, 1e-6);
}

TEST(Extrapolation, DoesNotTakeAJumpOfCurvatureForNoise) {
    for (int k = 0; k < 200; ++k) {
        const double knot = 1e-4 * std::pow(0.98, k);
        const auto spline = [=](double x) { return 1 + x + x * x - std::pow(std::max(0.0, x - knot), 2); };
        ASSERT_NEAR(Scalar().derivative(spline, 0), 1, 1e-8) << knot;
    }
}

TEST(Extrapolation, ForgetsABlindWidthOnceTheFunctionResponds) {
    Scalar scalar{.increment = {.first = 1e-15, .blind = 0.25, .widest = INFINITY, .behind = 1e-12}};
    EXPECT_EQ(scalar.derivative([](double) { return 1.0; }, 0), 0);
    EXPECT_EQ(scalar.increment.first, 0.25);
    const auto bent = [](double x) { return std::hypot(1, 1 + 1e12 * x); };
    EXPECT_NEAR(scalar.derivative(bent, 0) / 1e12, std::sqrt(0.5), 1e-8);
}

}  // namespace
}  // namespace stiffrk::tests
