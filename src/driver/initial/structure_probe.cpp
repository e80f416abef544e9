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

/// A maximum matching, grown by breadth-first searches for alternating paths.
class Matching {
  public:
    explicit Matching(const SparseMatrix& by_rows)
        : by_rows_(by_rows),
          equation_of_(by_rows.size(), -1),
          variable_of_(by_rows.size(), -1),
          reached_from_(by_rows.size()),
          searched_for_(by_rows.size(), -1) {}

    bool pair(Index equation) {
        queue_.assign(1, equation);
        for (size_t next = 0; next < queue_.size(); ++next) {
            const Index i = queue_[next];
            for (Index k = by_rows_.starts[i]; k < by_rows_.starts[i + 1]; ++k) {
                Index j = by_rows_.rows[k];
                if (searched_for_[j] == equation) continue;
                searched_for_[j] = equation;
                reached_from_[j] = i;
                if (equation_of_[j] >= 0) {
                    queue_.push_back(equation_of_[j]);
                    continue;
                }
                while (j >= 0) {
                    equation_of_[j] = reached_from_[j];
                    std::swap(j, variable_of_[equation_of_[j]]);
                }
                return true;
            }
        }
        return false;
    }

    Index free_variable() const {
        return std::find(equation_of_.begin(), equation_of_.end(), -1) - equation_of_.begin();
    }

  private:
    const SparseMatrix& by_rows_;
    std::vector<Index> equation_of_;
    std::vector<Index> variable_of_;
    std::vector<Index> reached_from_;
    std::vector<Index> searched_for_;
    std::vector<Index> queue_;
};

/// The places at which M or J has been seen to be nonzero.
class Incidence {
  public:
    /// Adds those of the present values, and pairs equations with variables through all. If some are left
    /// over, then lambda M - J was singular for every lambda.
    std::optional<Unpaired> add(const Pencil& pencil) {
        is_differential_.resize(pencil.size());
        pencil.mass.for_each_entry(
            [&](Index i, Index, double m) { is_differential_[i] = is_differential_[i] || m != 0; });
        by_rows_ = SparseMatrix::collect(pencil.size(), [&](const auto& put) {
            if (by_rows_.exists()) by_rows_.view().for_each_entry(put);
            for (const MatrixView& matrix : {pencil.mass, pencil.jacobian})
                matrix.for_each_entry([&](Index i, Index j, double value) {
                    if (value != 0) put(j, i, 1.0);
                });
        });
        by_rows_.merge(false);

        // The differential equations choose first, so that the blame falls on an algebraic one.
        Matching matching(by_rows_);
        Index left_over = -1;
        for (const bool turn : {true, false})
            for (Index i = 0; i < pencil.size(); ++i)
                if (is_differential_[i] == turn && !matching.pair(i) && left_over < 0) left_over = i;
        if (left_over < 0) return std::nullopt;
        return Unpaired{left_over, matching.free_variable()};
    }

  private:
    SparseMatrix by_rows_;
    std::vector<bool> is_differential_;
};

}  // namespace

std::optional<Singularity> probe_structure(const Config& config, UserSystem& system, double tau,
                                           double tau_end, const double* y) {
    Incidence incidence;
    const std::optional<Unpaired> at_point = incidence.add(system.problem.pencil);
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
        has_seen_others = true;
        const std::optional<Unpaired> left = incidence.add(system.problem.pencil);
        if (!left) {
            has_seen_others = false;
            break;
        }
        unpaired = *left;
    }
    return Singularity{has_seen_others ? unpaired : *at_point, has_seen_others};
}

}  // namespace stiffrk
