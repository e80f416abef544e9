// The shortcuts in the tests of Newton's iteration decide as the plain formulas do.
#include "step/newton.hpp"

#include <gtest/gtest.h>

#include <random>

namespace stiffrk::tests {
namespace {

constexpr int kTrials = 50000;

class Newton : public testing::Test {
  protected:
    double log_uniform(double low, double high) {
        return low * std::pow(high / low, std::uniform_real_distribution<>()(random_));
    }
    /// Half of them lie near 1.
    double any_theta(int trial) { return trial % 2 == 0 ? log_uniform(1e-20, 0.98) : log_uniform(0.1, 0.98); }

  private:
    std::mt19937 random_;
};

TEST_F(Newton, EtaAllowsWhatItsPowerAllows) {
    for (int trial = 0; trial < kTrials; ++trial) {
        const double theta = any_theta(trial);
        Eta eta(1e-16);
        eta.set_from(theta);
        double plain = theta / (1 - theta);
        for (int k = 0; k <= trial % 9; ++k) {
            eta.relax();
            plain = std::pow(std::max(plain, 1e-16), 0.8);
        }
        const double product = log_uniform(0.8, 1.25);
        ASSERT_EQ(eta.allows(std::pow(product / plain, 2)), product <= 1) << theta << " " << product;
    }
}

TEST_F(Newton, APassIsJudgedAsByEtaAndTheForecast) {
    for (int trial = 0; trial < kTrials; ++trial) {
        const double theta = any_theta(trial);
        const int passes_left = trial % 5;
        const double error = log_uniform(0.3, 3);
        const auto pass_of = [&](double size) { return NewtonPass{size * size, std::pow(theta, 4), theta}; };
        const double size = error * (1 - theta) / theta;
        ASSERT_EQ(pass_of(size).has_converged(), error <= 1) << theta << " " << error;
        ASSERT_EQ(pass_of(size / std::pow(theta, passes_left)).is_too_slow(passes_left), error >= 1)
            << theta << " " << error;
    }
}

}  // namespace
}  // namespace stiffrk::tests
