#include "problem/checker.hpp"

#include <cmath>

namespace stiffrk {
namespace {

/// Near the cube root of the rounding unit, as suits differences of second order.
constexpr double kRelativeIncrement = 0x1p-17;
constexpr double kRounding = 32 * 0x1p-52;

/// Small components move by a share of atol / rtol, within reason.
double increment(double y, double rtol, double atol) {
    const double small = std::clamp(rtol > 0 ? atol / rtol : 1, 1e-5, 1.0);
    return (y + (y < 0 ? -1 : 1) * kRelativeIncrement * std::max(std::abs(y), small)) - y;
}

}  // namespace

// With d_k = f(y + k d e_j) - f(y), both (4 d_1 - d_2) / 2d and (4 d_2 - d_4) / 4d have second order. Their
// distance bounds the truncation error. One-sided steps keep a concentration of zero inside its domain.
Discrepancy compare_jacobian(System& system, double t, const double* y, const MatrixView& jacobian,
                             const Tolerances& tolerances, bool structure_only) {
    const Index n = jacobian.rows;
    VectorPool pool(7, n);
    double* point = pool.take();
    double* f0 = pool.take();
    double* f = pool.take(3);
    double* terms = pool.take();
    double* given = pool.take();
    std::vector<Index> stored_in(n, -1);

    std::copy_n(y, n, point);
    if (const int code = system.rhs(t, point, f0)) return {.code = code};
    if (!std::all_of(f0, f0 + n, [](double x) { return std::isfinite(x); })) return {.f_is_finite = false};
    jacobian.for_each_entry([&](Index i, Index j, double value) {
        if (std::isfinite(value)) terms[i] += std::abs(value * y[j]);
    });

    Discrepancy worst;
    for (Index j = 0; j < n; ++j) {
        const double d = increment(y[j], tolerances.rtol(j), tolerances.atol(j));
        for (int k = 0; k < 3; ++k) {
            point[j] = y[j] + (1 << k) * d;
            if (const int code = system.rhs(t, point, f + k * n)) return {.code = code};
        }
        point[j] = y[j];
        std::fill_n(given, n, 0.0);
        for_each_in_column(jacobian, j, [&](Index i, double value) {
            given[i] += value;
            stored_in[i] = j;
        });
        for (Index i = 0; i < n; ++i) {
            const bool stored = stored_in[i] == j;
            if (stored && structure_only) continue;
            const double d1 = f[i] - f0[i];
            const double d2 = f[n + i] - f0[i];
            const double d4 = f[2 * n + i] - f0[i];
            const double estimate = (4 * d1 - d2) / (2 * d);
            const double doubt = 2 * std::abs(estimate - (4 * d2 - d4) / (4 * d)) +
                                 kRounding * (std::abs(f0[i]) + std::abs(d4) + terms[i]) / std::abs(d);
            const double excess = std::abs(given[i] - estimate) - doubt;
            double error = excess > 0 ? excess / std::max(std::abs(given[i]), std::abs(estimate)) : 0;
            if (!std::isfinite(given[i])) error = INFINITY;
            if (error > worst.error) worst = {0, true, i, j, error, given[i], estimate, stored};
        }
    }
    return worst;
}

}  // namespace stiffrk
