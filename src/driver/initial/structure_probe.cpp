#include "driver/initial/structure_probe.hpp"

#include "jacobian/increments.hpp"

namespace stiffrk {
namespace {

/// All variables are scaled by about `factor`, and moved by `shift` times the size below which they count as
/// small. The one that is left over moves by `reach` times its own size, or 1, to get out of a dead zone.
struct Probe {
    double factor;
    double shift;
    double reach;
};
constexpr std::array<Probe, 9> kProbes{{{1, 1, 0},
                                        {1e-2, 1, 0},
                                        {2, -1, 0},
                                        {1, 1, 10},
                                        {1, 1, -10},
                                        {1, 1, 1e4},
                                        {1, 1, -1e4},
                                        {1, 1, 1e8},
                                        {1, 1, -1e8}}};

}  // namespace

std::optional<Singularity> probe_structure(const Config& config, UserSystem& system, double tau,
                                           double tau_end, const double* y) {
    Incidence incidence;
    incidence.add(system.problem.pencil);
    const std::optional<Unpaired> at_point = incidence.find_unpaired();
    if (!at_point) return std::nullopt;

    const Tolerances tolerances = config.tolerances();
    VectorPool pool(4, system.problem.pencil.stride());
    double* const point = pool.take();
    double* const f = pool.take();
    double* const weights = pool.take();
    double* const slopes = pool.take();
    Unpaired unpaired = *at_point;
    bool has_seen_others = false;
    int code = 0;
    for (size_t k = 0; k < kProbes.size() && code >= 0; ++k) {
        const Probe& probe = kProbes[k];
        for (Index j = 0; j < config.n; ++j) {
            const double small = tolerances.atol(j) / std::max(tolerances.rtol(j), 1e-6);
            const double spread = 1 + 0.1 * irregular(j + k);
            point[j] = spread * (probe.factor * y[j] + probe.shift * (small > 0 ? small : 1));
            if (j == unpaired.variable) point[j] += probe.reach * std::max(std::abs(y[j]), 1.0);
            weights[j] = 1 / tolerances.at(j, point[j]);
            slopes[j] = spread;
        }
        const double time = tau + (k % 2 == 0 ? 0 : irregular(k)) * (tau_end - tau);
        code = system.extra_rhs(time, point, slopes, f);
        if (code != 0 || !all_finite(f, config.n)) continue;
        code = system.jacobian({time, point, slopes, f, weights, tau_end - tau});
        if (code != 0 || !system.problem.pencil.jacobian.is_finite()) continue;
        incidence.add(system.problem.pencil);
        has_seen_others = true;
        const std::optional<Unpaired> left = incidence.find_unpaired();
        if (!left) {
            has_seen_others = false;
            break;
        }
        unpaired = *left;
    }
    return Singularity{has_seen_others ? unpaired : *at_point, has_seen_others};
}

}  // namespace stiffrk
