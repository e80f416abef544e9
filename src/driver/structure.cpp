#include "driver/structure.hpp"

#include <cmath>
#include <functional>
#include <queue>

namespace stiffrk {
namespace {

/// Multiplications after which the elimination stops: enough for a full M of 500 rows.
constexpr int64_t kMostWork = 50000000;

struct Term {
    Index index;
    double value;
};

bool is_diagonally_dominant(const SparseMatrix& mass, double cancelled) {
    for (Index j = 0; j < mass.size(); ++j) {
        double margin = 0;
        for (Index k = mass.starts[j]; k < mass.starts[j + 1]; ++k)
            margin += std::abs(mass.values[k]) * (mass.rows[k] == j ? 1 - cancelled : -1);
        if (!(margin > 0)) return false;
    }
    return true;
}

/// Gaussian elimination of M, one row at a time, with pivoting along the row: row r of M is
/// sum_p multipliers(r, p) reduced(p) + reduced(r), and it is dependent if reduced(r) is empty.
class RowElimination {
  public:
    RowElimination(const SparseMatrix& mass, double cancelled)
        : cancelled_(cancelled),
          by_rows_(mass.transposed()),
          owner_(mass.size(), -1),
          value_(mass.size()),
          magnitude_(mass.size()),
          reduced_starts_(1),
          multiplier_starts_(1) {}

    /// Call it for r = 0, 1, ... in turn. True if the row is dependent.
    bool eliminate(Index r) {
        const bool empty = by_rows_.starts[r] == by_rows_.starts[r + 1];
        const bool examined = work_ < kMostWork;
        if (examined) reduce(r);
        reduced_starts_.push_back(std::ssize(reduced_));
        multiplier_starts_.push_back(std::ssize(multipliers_));
        return empty || (examined && reduced_starts_[r] == reduced_starts_[r + 1]);
    }

    /// Calls add(i, weight) for the combination of rows of M that equals reduced(r).
    template <class Add>
    void combination(Index r, const Add& add) {
        std::priority_queue<Index> pending;
        accumulate(r, 1, [&] { pending.push(r); });
        for (; !pending.empty();) {
            const Index i = pending.top();
            pending.pop();
            const double weight = take(i);
            if (weight == 0) continue;
            add(i, weight);
            for (Index k = multiplier_starts_[i]; k < multiplier_starts_[i + 1]; ++k) {
                const Term term = multipliers_[k];
                accumulate(term.index, -weight * term.value, [&] { pending.push(term.index); });
            }
        }
    }

  private:
    template <class First>
    void accumulate(Index j, double term, const First& on_first) {
        if (magnitude_[j] == 0 && term != 0) on_first();
        value_[j] += term;
        magnitude_[j] += std::abs(term);
    }

    /// Returns an accumulated value, or 0 if it has cancelled, and clears it.
    double take(Index j) {
        const double value = std::abs(value_[j]) > cancelled_ * magnitude_[j] ? value_[j] : 0;
        value_[j] = magnitude_[j] = 0;
        return value;
    }

    void reduce(Index r) {
        const auto add = [&](Index j, double term) {
            accumulate(j, term, [&] {
                if (owner_[j] >= 0)
                    pivots_.push(owner_[j]);
                else
                    free_columns_.push_back(j);
            });
        };
        for (Index k = by_rows_.starts[r]; k < by_rows_.starts[r + 1]; ++k)
            add(by_rows_.rows[k], by_rows_.values[k]);
        while (!pivots_.empty()) {
            const Index p = pivots_.top();
            pivots_.pop();
            const Term pivot = reduced_[reduced_starts_[p]];
            const double multiplier = take(pivot.index) / pivot.value;
            if (multiplier == 0) continue;
            multipliers_.push_back({p, multiplier});
            for (Index k = reduced_starts_[p] + 1; k < reduced_starts_[p + 1]; ++k)
                add(reduced_[k].index, -multiplier * reduced_[k].value);
            work_ += reduced_starts_[p + 1] - reduced_starts_[p];
        }

        const size_t first = reduced_.size();
        for (const Index j : free_columns_) {
            const double value = take(j);
            if (value == 0) continue;
            reduced_.push_back({j, value});
            if (std::abs(value) > std::abs(reduced_[first].value))
                std::swap(reduced_[first], reduced_.back());
        }
        free_columns_.clear();
        if (reduced_.size() > first) owner_[reduced_[first].index] = r;
    }

    double cancelled_;
    SparseMatrix by_rows_;
    std::vector<Index> owner_;  ///< of each column: the row whose pivot lies in it, or -1
    std::vector<double> value_;
    std::vector<double> magnitude_;
    std::vector<Index> reduced_starts_;
    std::vector<Term> reduced_;  ///< each row begins with its pivot
    std::vector<Index> multiplier_starts_;
    std::vector<Term> multipliers_;
    std::priority_queue<Index, std::vector<Index>, std::greater<>> pivots_;
    std::vector<Index> free_columns_;
    int64_t work_ = 0;
};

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

}  // namespace

AlgebraicEquations find_algebraic_equations(const SparseMatrix& mass, double cancelled) {
    AlgebraicEquations equations;
    if (is_diagonally_dominant(mass, cancelled)) return equations;
    RowElimination elimination(mass, cancelled);
    for (Index r = 0; r < mass.size(); ++r)
        if (elimination.eliminate(r)) equations.rows.push_back(r);
    equations.weights = SparseMatrix::collect(mass.size(), [&](const auto& add) {
        for (const Index a : equations.rows)
            elimination.combination(a, [&](Index i, double weight) { add(a, i, weight); });
    });
    return equations;
}

void Incidence::add(const Pencil& pencil) {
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
}

std::optional<Unpaired> Incidence::find_unpaired() const {
    const Index n = by_rows_.size();
    // The differential equations choose first, so that the blame falls on an algebraic one.
    Matching matching(by_rows_);
    Index left_over = -1;
    for (const bool turn : {true, false})
        for (Index i = 0; i < n; ++i)
            if (is_differential_[i] == turn && !matching.pair(i) && left_over < 0) left_over = i;
    if (left_over < 0) return std::nullopt;
    return Unpaired{left_over, matching.free_variable()};
}

}  // namespace stiffrk
