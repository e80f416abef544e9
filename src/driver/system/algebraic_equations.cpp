#include "driver/system/algebraic_equations.hpp"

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

}  // namespace stiffrk
