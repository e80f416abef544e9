// The fast form of Newton's stopping rule decides as the book's does.
#include <gtest/gtest.h>

#include <map>
#include <random>

#include "step/fast_newton.hpp"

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
            plain = relaxed(plain, 1e-16);
        }
        const double product = log_uniform(0.8, 1.25);
        ASSERT_EQ(eta.allows(std::pow(product / plain, 2)), product <= 1) << theta << " " << product;
    }
}

TEST_F(Newton, WholeIterationsAreJudgedAsByTheBook) {
    std::map<Convergence, int> endings;
    for (int trial = 0; trial < kTrials; ++trial) {
        const NewtonRule rule{1 + trial % 11, trial % 3 != 0, 1e-14};
        const double last_theta = any_theta(trial / 2);
        Eta eta(1e-16);
        eta.set_from(last_theta);
        eta.relax();
        double plain_eta = relaxed(eta_of(last_theta), 1e-16);
        Iteration fast;
        PlainIteration plain;
        const double rate = log_uniform(1e-3, 1);
        Convergence how = Convergence::undecided;
        double size = log_uniform(0.1, 1e6);
        while (how == Convergence::undecided) {
            if (trial % 1000 == 0 && plain.passes == 1) size = NAN;
            how = judge_by_the_book(rule, plain, plain_eta, size);
            ASSERT_EQ(judge_pass(rule, fast, &eta, size * size), how)
                << "trial " << trial << ", pass " << plain.passes;
            ASSERT_NEAR(fast.theta, plain.theta, 1e-14 * plain.theta);
            size *= rate * log_uniform(0.5, 2);
        }
        ++endings[how];
    }
    EXPECT_EQ(endings.size(), 5U) << "every ending occurs";
}

}  // namespace
}  // namespace stiffrk::tests
