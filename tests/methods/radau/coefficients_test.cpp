// The tables of the Radau IIA methods against the conditions that define them, in long double.
#include <gtest/gtest.h>

#include <cmath>
#include <utility>
#include <vector>

#include "methods/radau/coefficients.hpp"

namespace stiffrk {
namespace {

using Real = long double;
using Vector = std::vector<Real>;

/// The sum of row[j] * column(j) is `expected`, as far as rounding the tables to double allows.
testing::AssertionResult gives(const RadauMethod::Row& row, const Vector& column, Real expected,
                               Real slack = 0) {
    Real sum = 0, size = slack;
    for (std::size_t j = 0; j < column.size(); ++j)
        sum += row[j] * column[j], size += std::abs(row[j] * column[j]);
    if (std::abs(sum - expected) <= 3e-16L * size + 1e-18L) return testing::AssertionSuccess();
    return testing::AssertionFailure() << "gives " << sum << ", which is off by " << sum - expected;
}

/// P_s - P_(s-1) at 2x - 1, for the Legendre polynomials.
Real radau_polynomial(int s, Real x) {
    Real previous = 1, current = 2 * x - 1;
    for (int k = 1; k < s; ++k)
        previous = std::exchange(current, ((2 * k + 1) * (2 * x - 1) * current - k * previous) / (k + 1));
    return current - previous;
}

class RadauCoefficients : public testing::TestWithParam<int> {
  protected:
    RadauCoefficients() {
        for (int i = 0; i < s; ++i) {
            Real x = m.c[i];
            const Real slope = (radau_polynomial(s, x + 1e-6L) - radau_polynomial(s, x - 1e-6L)) / 2e-6L;
            for (int k = 0; k < 3; ++k) x -= radau_polynomial(s, x) / slope;
            c.push_back(x);
        }
    }

    Vector t_column(int j) const {
        Vector column;
        for (int i = 0; i < s; ++i) column.push_back(m.t[i][j]);
        return column;
    }

    /// The weights that take the stage increments to u(x), or to u'(x).
    Vector weights(Real x, bool slope) const {
        Vector result;
        for (int i = 0; i < s; ++i) {
            Real value = x / c[i], derivative = 1 / c[i];
            for (int j = 0; j < s; ++j) {
                if (j == i) continue;
                derivative = (derivative * (x - c[j]) + value) / (c[i] - c[j]);
                value *= (x - c[j]) / (c[i] - c[j]);
            }
            result.push_back(slope ? derivative : value);
        }
        return result;
    }

    /// `row` does to W what `on_z` does to Z = T W.
    void expect_row(const RadauMethod::Row& row, const Vector& on_z) const {
        for (int j = 0; j < s; ++j) {
            RadauMethod::Row column{};
            for (int i = 0; i < s; ++i) column[i] = m.t[i][j];
            EXPECT_TRUE(gives(column, on_z, row[j])) << "entry " << j;
        }
    }

    const int s = GetParam();
    const RadauMethod& m = radau_method(s);
    Vector c;
};
INSTANTIATE_TEST_SUITE_P(, RadauCoefficients, testing::Values(1, 3, 5, 7), testing::PrintToStringParamName());

TEST_P(RadauCoefficients, NodesAreTheRoundedZerosOfTheRadauPolynomial) {
    ASSERT_EQ(m.stages, s);
    for (int i = 0; i < s; ++i) {
        EXPECT_LE(std::abs(m.c[i] - c[i]), 1.2e-16L * c[i]);
        EXPECT_GT(c[i], (i == 0 ? 0 : c[i - 1]) + 0.01);
        EXPECT_EQ(m.nodes[i], m.c[s - 1 - i]);
    }
    EXPECT_EQ(m.c[s - 1], 1);
}

TEST_P(RadauCoefficients, TransformationIsScaledAndInverted) {
    RadauMethod::Row first{};
    for (int i = 0; i < s; ++i) {
        first[i] = m.t[i][0];
        for (int j = 0; j < s; ++j) EXPECT_TRUE(gives(m.t_inverse[i], t_column(j), i == j ? 1 : 0));
    }
    EXPECT_TRUE(gives(first, t_column(0), 1));
    for (int j = 1; j < s; ++j) EXPECT_EQ(m.t[s - 1][j], j % 2);
}

// Row i of A^-1 takes the stage increments to u'(c_i).
TEST_P(RadauCoefficients, TransformationLeavesTheEigenvalueBlocks) {
    for (int i = 0; i < s; ++i) {
        const Vector a_inverse = weights(c[i], true);
        for (int j = 0; j < s; ++j) {
            Real left = 0, size = 0;
            for (int k = 0; k < s; ++k)
                left += a_inverse[k] * m.t[k][j], size += std::abs(a_inverse[k] * m.t[k][j]);
            Vector block_column(s);
            if (j == 0) {
                block_column[0] = m.eigenvalues[0];
            } else if (j % 2 == 1) {
                block_column[j] = m.eigenvalues[j], block_column[j + 1] = m.eigenvalues[j + 1];
            } else {
                block_column[j - 1] = -m.eigenvalues[j], block_column[j] = m.eigenvalues[j - 1];
            }
            EXPECT_TRUE(gives(m.t[i], block_column, left, size)) << i << ", " << j;
        }
    }
}

TEST_P(RadauCoefficients, DenseRowsAreDividedDifferences) {
    const auto node = [&](int j) { return j < s ? c[s - 1 - j] : 0; };
    for (int order = 1; order <= s; ++order) {
        Vector on_z(s);
        for (int j = 0; j <= order && j < s; ++j) {
            Real product = 1;
            for (int k = 0; k <= order; ++k) product *= k == j ? 1 : node(j) - node(k);
            on_z[s - 1 - j] = 1 / product;
        }
        expect_row(m.dense[order - 1], on_z);
    }
}

TEST(RadauEstimate, HasTheWeightsOfTheBook) {  // e_i / gamma_0 in (8.18)
    const double root = std::sqrt(6.0);
    const std::array e{(-13 - 7 * root) / 3, (-13 + 7 * root) / 3, -1.0 / 3};
    const RadauMethod& method = radau_method(3);
    for (int k = 0; k < 3; ++k) {
        double on_w = 0;  // Z = T W
        for (int i = 0; i < 3; ++i) on_w += e[i] * method.t[i][k];
        EXPECT_NEAR(-method.start_slope[k], on_w, 1e-14);
    }
}

TEST_P(RadauCoefficients, SlopesAndProbeBelongToTheCollocationPolynomial) {
    const Real probe = std::round(100 * m.probe) / 100.0L;
    expect_row(m.start_slope, weights(0, true));
    expect_row(m.end_slope, weights(1, true));
    expect_row(m.probe_value, weights(probe, false));
    expect_row(m.probe_slope, weights(probe, true));

    const auto error = [&](Real x) { return std::abs(x * radau_polynomial(s, x)); };
    EXPECT_EQ(m.probe, static_cast<double>(probe));
    for (int k = 1; k < 100; ++k) EXPECT_LE(error(k / 100.0L), error(probe)) << k;
}

}  // namespace
}  // namespace stiffrk
