#include "driver/initial/structure_probe.hpp"

#include <utility>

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

/// Adds the places at which M or J is nonzero to those of `by_rows`, whose column i lists the variables of
/// equation i. An entry of M adds 1 to the value, and one of J nothing.
void add_incidence(const Pencil& pencil, SparseMatrix& by_rows) {
    by_rows = SparseMatrix::collect(pencil.size(), [&](const auto& add) {
        if (by_rows.exists()) by_rows.view().for_each_entry(add);
        for (const bool is_mass : {true, false})
            (is_mass ? pencil.mass : pencil.jacobian).for_each_entry([&](Index i, Index j, double value) {
                if (value != 0) add(j, i, is_mass ? 1 : 0);
            });
    });
    by_rows.merge(false);
}

/// Grows a maximum matching of equations with variables, by breadth-first searches for alternating paths. If
/// some are left over, then lambda M - J was singular for every lambda.
std::optional<Unpaired> find_unpaired(const SparseMatrix& by_rows) {
    const Index n = by_rows.size();
    std::vector<Index> equation_of(n, -1);
    std::vector<Index> variable_of(n, -1);
    std::vector<Index> reached_from(n);
    std::vector<Index> searched_for(n, -1);
    std::vector<Index> queue;
    const auto pair = [&](Index equation) {
        queue.assign(1, equation);
        for (size_t next = 0; next < queue.size(); ++next) {
            for (Index j : by_rows.rows_of(queue[next])) {
                if (std::exchange(searched_for[j], equation) == equation) continue;
                reached_from[j] = queue[next];
                if (equation_of[j] >= 0) {
                    queue.push_back(equation_of[j]);
                    continue;
                }
                while (j >= 0) {
                    equation_of[j] = reached_from[j];
                    std::swap(j, variable_of[equation_of[j]]);
                }
                return true;
            }
        }
        return false;
    };

    // The differential equations choose first, so that the blame falls on an algebraic one.
    std::vector<double> masses(n);
    by_rows.view().for_each_entry([&](Index, Index i, double value) { masses[i] += value; });
    Index left_over = -1;
    for (const bool turn : {true, false})
        for (Index i = 0; i < n; ++i)
            if ((masses[i] > 0) == turn && !pair(i) && left_over < 0) left_over = i;
    if (left_over < 0) return std::nullopt;
    return Unpaired{left_over, std::ranges::find(equation_of, -1) - equation_of.begin()};
}

}  // namespace

std::optional<Singularity> probe_structure(const Config& config, UserSystem& system, double tau,
                                           double tau_end, const double* y) {
    SparseMatrix incidence;
    add_incidence(system.problem.pencil, incidence);
    const std::optional<Unpaired> at_point = find_unpaired(incidence);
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
        add_incidence(system.problem.pencil, incidence);
        const std::optional<Unpaired> left = find_unpaired(incidence);
        if (!left) return Singularity{*at_point, false};
        has_seen_others = true;
        unpaired = *left;
    }
    return Singularity{unpaired, has_seen_others};
}

}  // namespace stiffrk
