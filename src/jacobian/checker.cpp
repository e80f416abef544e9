#include "jacobian/checker.hpp"

namespace stiffrk {
namespace {

/// Small components move by a share of atol / rtol, within reason.
double size_of(double y, double rtol, double atol) {
    return std::max(std::abs(y), std::clamp(rtol > 0 ? atol / rtol : 1, 1e-5, 1.0));
}

/// J v beside the differences of f along v, for the v that the caller sets. The functions return the code of
/// f.
struct Comparison {
    int operator()(double x, double* f) const {
        for (Index j = 0; j < jacobian.rows; ++j) point[j] = y[j] + x * v[j];
        return system.extra_rhs(t, point, nullptr, f);
    }
    /// Takes f at y, and measures its noise.
    int begin() {
        const int code = (*this)(0, f0);
        return code == 0 && all_finite(f0, jacobian.rows) ? found.measure_noise(*this, f0, noise) : code;
    }
    int compare(Increment increment) {
        const int code = found.differentiate(*this, f0, noise, increment);
        if (code == 0) compare_product(jacobian, v, found, 0, product, excess);
        return code;
    }

    System& system;
    double t;
    const double* y;
    const MatrixView& jacobian;
    Extrapolation found{jacobian.rows};
    VectorPool pool{6, jacobian.rows};
    double* v = pool.take();
    double* point = pool.take();
    double* f0 = pool.take();
    double* noise = pool.take();
    double* product = pool.take();
    double* excess = pool.take();
};

}  // namespace

void compare_product(const MatrixView& jacobian, const double* v, const Extrapolation& found, double share,
                     double* product, double* excess) {
    std::fill_n(product, jacobian.rows, 0.0);
    std::fill_n(excess, jacobian.rows, 0.0);
    for (Index j = 0; j < jacobian.columns; ++j) {
        if (v[j] == 0) continue;
        for_each_in_column(jacobian, j, [&](Index i, double entry) {
            product[i] += entry * v[j];
            excess[i] -= share * std::abs(entry * v[j]);
        });
    }
    for (Index i = 0; i < jacobian.rows; ++i)
        excess[i] += std::abs(product[i] - found.derivative()[i]) - found.doubt(i);
}

Discrepancy compare_jacobian(System& system, double t, const double* y, const MatrixView& jacobian,
                             const Tolerances& tolerances, bool structure_only) {
    const Index n = jacobian.rows;
    Comparison c{system, t, y, jacobian};
    for (Index j = 0; j < n; ++j) c.v[j] = y[j] * irregular_share(j);
    if (const int code = c.begin()) return {.code = code};
    if (!all_finite(c.f0, n)) return {.f_is_finite = false};

    std::vector<Index> stored_in(n, -1);
    Discrepancy worst;
    for (Index j = 0; j < n; ++j) {
        std::fill_n(c.v, n, 0.0);
        // Moves away from zero keep a concentration inside its domain.
        const double size = c.v[j] =
            (y[j] < 0 ? -1 : 1) * size_of(y[j], tolerances.rtol(j), tolerances.atol(j));
        if (const int code = c.compare({.behind = y[j] / size, .origin = y[j] / size})) return {.code = code};
        for_each_in_column(jacobian, j, [&](Index i, double) { stored_in[i] = j; });
        for (Index i = 0; i < n; ++i) {
            const bool stored = stored_in[i] == j;
            if (stored && structure_only) continue;
            const double given = c.product[i];
            const double estimate = c.found.derivative()[i];
            double error = c.excess[i] > 0 ? c.excess[i] / std::max(std::abs(given), std::abs(estimate)) : 0;
            if (!std::isfinite(given)) error = INFINITY;
            // Adding zero turns -0 into 0.
            if (error > worst.error)
                worst = {0, true, i, j, error, given / size + 0.0, estimate / size, stored};
        }
    }
    return worst;
}

Discrepancy find_overstated_row(System& system, double t, const double* y, const MatrixView& jacobian,
                                const MatrixView& mass, const Tolerances& tolerances, double h) {
    constexpr double kLeastRatio = 100;
    // Narrow, and on one side at a time: J is right if f is that steep anywhere near.
    constexpr Increment kNarrow{kRootEpsilon, kRootEpsilon, kRootEpsilon, kRootEpsilon, 0};
    const Index n = jacobian.rows;
    Comparison c{system, t, y, jacobian};
    for (Index j = 0; j < n; ++j)
        c.v[j] =
            irregular_share(j) * (std::abs(y[j]) + tolerances.atol(j) / std::max(tolerances.rtol(j), 1e-6));
    if (const int code = c.begin()) return {.code = code};

    std::vector<double> largest(n);
    for (int side = 0; side < 2; ++side) {
        if (const int code = c.compare(kNarrow)) return {.code = code};
        for (Index i = 0; i < n; ++i) {
            largest[i] =
                std::max(largest[i], kLeastRatio * (std::abs(c.found.derivative()[i]) + c.found.doubt(i)));
            c.v[i] = -c.v[i];
        }
    }
    const auto add_inertia = [&](Index i, Index j, double m) { largest[i] += std::abs(m * c.v[j] / h); };
    if (mass.exists()) mass.for_each_entry(add_inertia);
    for (Index i = 0; i < n; ++i) {
        if (!mass.exists()) add_inertia(i, i, 1);
        if (std::abs(c.product[i]) > largest[i]) return {.row = i, .error = 1};
    }
    return {};
}

}  // namespace stiffrk
