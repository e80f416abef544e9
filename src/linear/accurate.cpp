#include "linear/accurate.hpp"

#include <utility>

#include "linear/dense/product.hpp"

namespace stiffrk {
namespace {

/// A solve may lose this many tolerances in any component. The stages of a step magnify that up to a
/// hundredfold.
constexpr double kHarmlessLoss = 1e-4;
/// A solve that has lost less vouches for so many factorisations,
constexpr int kTrustedFactorisations = 32;
/// and for shifts that are smaller by up to this factor. The loss grows with the condition of E, and with x.
constexpr double kTrustedFall = 1e3;
constexpr int kMostPasses = 3;

}  // namespace

/// r -= (lambda M - J) x
void AccurateSolver::subtract_product(const double* x, double* r) const {
    const Index m1 = pencil_.m1();
    const Index m2 = pencil_.m2();
    for (Index i = 0; i < m1; ++i) r[i] += x[i + m2];
    for (Index k = 0; k < std::ssize(pencil_.couplings); ++k)
        add_product(pencil_.couplings[k], 1, x + k * m2, r + m1);
    add_product(pencil_.jacobian, 1, x + m1, r + m1);
    add_product(pencil_.mass, -lambda_, x + m1, r + m1);
    const Index plain_rows = pencil_.mass.exists() ? m1 : pencil_.size();
    for (Index i = 0; i < plain_rows; ++i) r[i] -= lambda_ * x[i];
}

void AccurateSolver::refine(double* x) {
    const Index n = pencil_.size();
    const Index stride = pencil_.stride();
    double* const b = room_;
    double* const correction = room_ + stride;
    std::copy_n(x, stride, b);
    inner_.solve_real(0, x);
    double loss = INFINITY;
    for (int pass = 0; pass < kMostPasses && loss > kHarmlessLoss; ++pass) {
        std::copy_n(b, stride, correction);
        subtract_product(x, correction);
        inner_.solve_real(0, correction);
        const double before = std::exchange(loss, 0);
        for (Index i = 0; i < n; ++i) loss = std::max(loss, std::abs(correction[i] * weights_[i]));
        // Corrections that do not shrink are the rounding of the residual.
        if (!(loss < before / 2)) break;
        for (Index i = 0; i < n; ++i) x[i] += correction[i];
        has_lost_ = has_lost_ || loss > kHarmlessLoss;
    }
    is_measured_ = true;
    is_idle_ = !has_lost_;
    trusted_ = has_lost_ ? 0 : kTrustedFactorisations;
    least_trusted_shift_ = std::abs(lambda_) * std::max(1 / kTrustedFall, std::sqrt(loss / kHarmlessLoss));
}

}  // namespace stiffrk
