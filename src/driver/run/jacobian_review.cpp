#include "driver/run/jacobian_review.hpp"

#include "jacobian/extrapolation.hpp"

namespace stiffrk {

Index find_overstated_row(const Config& config, UserSystem& system, double tau, const double* y, double h) {
    constexpr double kLeastRatio = 100;
    const Index n = config.n;
    const Tolerances tolerances = config.tolerances();
    VectorPool pool(6, n);
    double* const v = pool.take();
    double* const point = pool.take();
    double* const f0 = pool.take();
    double* const noise = pool.take();
    double* const product = pool.take();
    double* const largest = pool.take();
    for (Index j = 0; j < n; ++j)
        v[j] = irregular_share(j) * tolerances.at(j, y[j]) / std::max(tolerances.rtol(j), 1e-6);
    const auto moved = [&](double x, double* f) {
        for (Index j = 0; j < n; ++j) point[j] = y[j] + x * v[j];
        return system.extra_rhs(tau, point, nullptr, f);
    };

    const OwnedMatrix jacobian = config.jacobian.make_storage(n);
    Extrapolation extrapolation(n);
    int code = moved(0, f0);
    if (code == 0)
        code = config.jacobian.call(*system.host, system.clock.time(tau), point, jacobian, config.user);
    if (code == 0) code = extrapolation.measure_noise(moved, f0, noise);
    for (const double side : {1, -1}) {
        // Narrow, and on this side alone: J is right if f is that steep anywhere near.
        Increment increment{.first = kRootEpsilon,
                            .usual = kRootEpsilon,
                            .blind = kRootEpsilon,
                            .widest = kRootEpsilon,
                            .behind = 0};
        const auto aside = [&](double x, double* f) { return moved(side * x, f); };
        if (code == 0) code = extrapolation.differentiate(aside, f0, noise, increment);
        for (Index i = 0; i < n && code == 0; ++i)
            largest[i] = std::max(
                largest[i], kLeastRatio * (std::abs(extrapolation.derivative()[i]) + extrapolation.doubt(i)));
    }
    if (code != 0) return code < 0 ? -2 : -1;

    jacobian.view.for_each_entry([&](Index i, Index j, double entry) { product[i] += entry * v[j]; });
    const auto add_inertia = [&](Index i, Index j, double m) { largest[i] += std::abs(m * v[j] / h); };
    if (config.mass.exists()) config.mass.view().for_each_entry(add_inertia);
    for (Index i = 0; i < n; ++i) {
        if (!config.mass.exists()) add_inertia(i, i, 1);
        if (std::abs(product[i]) > largest[i]) return i;
    }
    return -1;
}

}  // namespace stiffrk
