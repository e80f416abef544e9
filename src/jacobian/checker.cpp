#include "jacobian/checker.hpp"

#include <cmath>

#include "jacobian/extrapolation.hpp"
#include "jacobian/increments.hpp"

namespace stiffrk {
namespace {

/// Small components move by a share of atol / rtol, within reason.
double size_of(double y, double rtol, double atol) {
    return std::max(std::abs(y), std::clamp(rtol > 0 ? atol / rtol : 1, 1e-5, 1.0));
}

}  // namespace

Discrepancy compare_jacobian(System& system, double t, const double* y, const MatrixView& jacobian,
                             const Tolerances& tolerances, bool structure_only) {
    const Index n = jacobian.rows;
    VectorPool pool(4, n);
    double* point = pool.take();
    double* f0 = pool.take();
    double* noise = pool.take();
    double* given = pool.take();
    std::vector<Index> stored_in(n, -1);
    Extrapolation extrapolation(n);

    std::copy_n(y, n, point);
    if (const int code = system.rhs(t, point, nullptr, f0)) return {.code = code};
    if (!all_finite(f0, n)) return {.f_is_finite = false};
    const auto scaled = [&](double x, double* f) {
        for (Index j = 0; j < n; ++j) point[j] = y[j] * (1 + x * irregular_share(j));
        return system.rhs(t, point, nullptr, f);
    };
    if (const int code = extrapolation.measure_noise(scaled, f0, noise)) return {.code = code};
    std::copy_n(y, n, point);

    Discrepancy worst;
    for (Index j = 0; j < n; ++j) {
        // Moves away from zero keep a concentration inside its domain.
        const double size = (y[j] < 0 ? -1 : 1) * size_of(y[j], tolerances.rtol(j), tolerances.atol(j));
        Increment increment{.behind = y[j] / size, .origin = y[j] / size};
        const auto moved = [&](double x, double* f) {
            point[j] = y[j] + x * size;
            return system.rhs(t, point, nullptr, f);
        };
        if (const int code = extrapolation.differentiate(moved, f0, noise, increment)) return {.code = code};
        point[j] = y[j];
        std::fill_n(given, n, 0.0);
        for_each_in_column(jacobian, j, [&](Index i, double value) {
            given[i] += value;
            stored_in[i] = j;
        });
        for (Index i = 0; i < n; ++i) {
            const bool stored = stored_in[i] == j;
            if (stored && structure_only) continue;
            const double estimate = extrapolation.derivative()[i] / size;
            const double excess = std::abs(given[i] - estimate) - extrapolation.doubt(i) / std::abs(size);
            double error = excess > 0 ? excess / std::max(std::abs(given[i]), std::abs(estimate)) : 0;
            if (!std::isfinite(given[i])) error = INFINITY;
            if (error > worst.error) worst = {0, true, i, j, error, given[i], estimate, stored};
        }
    }
    return worst;
}

}  // namespace stiffrk
