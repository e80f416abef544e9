// Jacobians of the lanes, by the callback or by the rule of jacobian/increments.hpp.
#include "ensemble/lanes/lanes.hpp"

#define STIFFRK_KERNELS "ensemble/lanes/jacobians.cpp"
#include "simd/each_target.hpp"

#include "ensemble/lanes/real-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// Borrows the arrays of the stages. A call that only some lanes need leaves the others where they are.
class Differences {
  public:
    explicit Differences(Lanes& lanes) : lanes_(lanes), n_(lanes.n), ld_(lanes.ld) {
        std::copy_n(lanes.y, n_ * ld_, lanes.u_aside);
    }

    void choose_increments() const {
        const Index columns = lanes_.columns;
        const double algebraic_scale = lanes_.problem.algebraic ? 1 : 0;
        double* __restrict const largest = terms_;
        for (Index k = 0; k < columns; k += kWidth) {
            V most = all(0);
            for (Index j = 0; j < n_; ++j) most = hn::Max(most, hn::Abs(rows(lanes_.y, k)[j]));
            rows(largest, k).set(0, most);
        }
        for (Index j = 0; j < n_; ++j) {
            const IncrementRule rule = lanes_.increments[j];
            for (Index k = 0; k < columns; ++k) {
                const Increments increments = rule.at(lanes_.y[j * ld_ + k], largest[k], algebraic_scale);
                firsts_[j * ld_ + k] = increments.first;
                seconds_[j * ld_ + k] = increments.second;
            }
        }
    }

    void take() const {
        for (Index g = 0; g < lanes_.groups.count(); ++g) {
            perturb(g, firsts_);
            if (divide<false>(g, firsts_)) turn_round(g);
        }
    }

    void refine() const {
        bool has_terms = false;
        for (Index g = 0; g < lanes_.groups.count(); ++g) {
            V sizes = all(0);
            lanes_.groups.for_each_column(g, [&](Index j) HWY_ATTR {
                for (Index k = 0; k < lanes_.columns; k += kWidth)
                    sizes = hn::Or(sizes, rows(seconds_, k)[j]);
            });
            if (hn::AllTrue(Wide(), sizes == all(0))) continue;
            if (!std::exchange(has_terms, true)) sum_terms();
            perturb(g, seconds_);
            lanes_.groups.for_each_column(g, [&](Index j) HWY_ATTR {
                for (Index k = 0; k < lanes_.columns; ++k)
                    if (seconds_[j * ld_ + k] != 0) refine_column(j, k);
            });
        }
    }

  private:
    HWY_INLINE Rows rows(double* array, Index k) const { return {array + k, ld_}; }

    /// Calls visit(row, place).
    HWY_INLINE void for_each_entry(Index j, const auto& visit) const {
        const SparseMatrix* const pattern = lanes_.problem.pattern;
        if (pattern == nullptr) {
            for (Index i = 0, n = n_; i < n; ++i) visit(i, i + j * n);
            return;
        }
        const int32_t* const distinct = lanes_.distinct_rows.data();
        for (Index e = pattern->starts[j], end = pattern->starts[j + 1]; e < end; ++e)
            if (distinct[e] >= 0) visit(distinct[e], e);
    }

    /// Sets f_aside to f with the columns of a group moved, and rounds their increments to what they were.
    void perturb(Index g, double* increments) const {
        for (Index k = 0; k < lanes_.columns; k += kWidth) {
            V sizes = all(0);
            lanes_.groups.for_each_column(g, [&](Index j) HWY_ATTR {
                const V y = rows(lanes_.y, k)[j];
                const V moved = y + rows(increments, k)[j];
                rows(lanes_.u_aside, k).set(j, moved);
                rows(increments, k).set(j, moved - y);
                sizes = sizes + hn::Abs(moved - y);
            });
            Rows{lanes_.lane(k)}.count(row::extra_rhs, sizes > all(0));
        }
        lanes_.evaluate(lanes_.t_start, lanes_.u_aside, lanes_.f_aside);
        lanes_.groups.for_each_column(
            g, [&](Index j) { std::copy_n(lanes_.y + j * ld_, lanes_.columns, lanes_.u_aside + j * ld_); });
    }

    /// Sets the quotients, with kSome only where there is an increment. Returns whether any is not finite,
    /// and leaves the opposite increments of those columns in `terms_`.
    template <bool kSome>
    bool divide(Index g, double* increments) const {
        V flaws = all(0);
        lanes_.groups.for_each_column(g, [&](Index j) HWY_ATTR {
            for (Index k = 0; k < lanes_.columns; k += kWidth) {
                const Rows f = rows(lanes_.f_aside, k);
                const Rows f0 = rows(lanes_.f0, k);
                const Rows matrix = rows(lanes_.matrix, k);
                const V increment = rows(increments, k)[j];
                const V per_increment = all(1) / increment;
                V seen = all(0);
                for_each_entry(j, [&](Index i, Index place) STIFFRK_LAMBDA {
                    const V quotient = (f[i] - f0[i]) * per_increment;
                    seen = taint(seen, quotient);
                    kSome ? matrix.set(place, increment != all(0), quotient) : matrix.set(place, quotient);
                });
                if constexpr (!kSome)
                    rows(terms_, k).set(j, hn::IfThenZeroElse(seen == all(0), hn::Neg(increment)));
                flaws = hn::Or(flaws, seen);
            }
        });
        return !hn::AllTrue(Wide(), flaws == all(0));
    }

    /// Steps the other way where f was not defined.
    void turn_round(Index g) const {
        perturb(g, terms_);
        divide<true>(g, terms_);
        lanes_.groups.for_each_column(g, [&](Index j) HWY_ATTR {
            for (Index k = 0; k < lanes_.columns; k += kWidth)
                rows(seconds_, k).set(j, rows(terms_, k)[j] != all(0), 0);
        });
    }

    /// |f_i| + sum_j |J_ij y_j|
    void sum_terms() const {
        for (Index k = 0; k < lanes_.columns; k += kWidth) {
            const Rows terms = rows(terms_, k);
            const Rows matrix = rows(lanes_.matrix, k);
            for (Index i = 0; i < n_; ++i) terms.set(i, hn::Abs(rows(lanes_.f0, k)[i]));
            for (Index j = 0; j < n_; ++j) {
                const V y = rows(lanes_.y, k)[j];
                for_each_entry(j, [&](Index i, Index place) STIFFRK_LAMBDA {
                    terms.set(i, terms[i] + hn::Abs(matrix[place] * y));
                });
            }
        }
    }

    void refine_column(Index j, Index k) const {
        const Refinement refinement = Refinement::of({firsts_[j * ld_ + k], seconds_[j * ld_ + k]});
        for_each_entry(j, [&](Index i, Index place) STIFFRK_LAMBDA {
            const Index e = i * ld_ + k;
            double& entry = lanes_.matrix[place * ld_ + k];
            const double change = lanes_.f_aside[e] - lanes_.f0[e];
            if (std::isfinite(change))
                entry = refinement.quotient(entry, change, terms_[e], lanes_.problem.algebraic);
        });
    }

    Lanes& lanes_;
    const Index n_;
    const Index ld_;
    double* const firsts_ = lanes_.u[0];
    double* const seconds_ = lanes_.u[1];  ///< or 0
    double* const terms_ = lanes_.f[0];
};

/// A full J is zero outside the pattern already.
void clear_matrix(const Lanes& lanes) {
    const Index ld = lanes.ld;
    const Index columns = lanes.columns;
    double* const matrix = lanes.matrix;
    if (lanes.problem.pattern != nullptr && columns == ld)
        return void(std::fill_n(matrix, lanes.problem.jacobian_size() * ld, 0.0));
    for (const Pattern::Entry& entry : lanes.pattern.entries) {
        double* const first = matrix + entry.place * ld;
        for (Index k = 0; k < columns; k += kTile) {
            STIFFRK_UNROLL
            for (Index part = 0; part < kTile; part += kWidth) Rows{first + k + part}.set(0, all(0));
        }
    }
}

void call_jacobian(Lanes& lanes) {
    clear_matrix(lanes);
    if (lanes.calls.call(lanes.problem.jacobian, lanes.columns,
                         {lanes.t_start, lanes.y, lanes.parameters, lanes.matrix}))
        lanes.heed_codes(lanes.f0);
}

/// What is not finite would only slow the other members down. It spoils the member's f0 instead.
void admit_entries(Lanes& lanes) {
    V seen = all(0);
    for (Index k = 0; k < lanes.columns; k += kTile) {
        double* const first = lanes.matrix + k;
        const Index ld = lanes.ld;
        for (const int32_t place : lanes.pattern.absent) {
            V tile = Rows{first + place * ld}[0];
            STIFFRK_UNROLL
            for (Index part = 1; part < kTile / kWidth; ++part)
                tile = hn::Or(tile, Rows{first + place * ld}[part]);
            seen = hn::Or(seen, tile);
        }
    }
    if (hn::AllTrue(Wide(), seen == all(0))) return;
    lanes.pattern.admit([&](int32_t place) {
        bool appears = false;
        for (Index k = 0; k < lanes.columns; ++k) {
            double& entry = lanes.matrix[place * lanes.ld + k];
            if (!std::isfinite(entry)) entry = 0, lanes.f0[k] = NAN;
            appears |= entry != 0;
        }
        return appears;
    });
}

}  // namespace

void evaluate_for_target(Lanes& lanes) {
    lanes.evaluate(lanes.t_start, lanes.y, lanes.f0);
    if (lanes.by_differences) {
        // The callback may have left something in the repeated entries.
        if (lanes.problem.pattern != nullptr && lanes.problem.jacobian != nullptr) clear_matrix(lanes);
        const Differences differences(lanes);
        differences.choose_increments();
        differences.take();
        differences.refine();
    } else {
        call_jacobian(lanes);
    }
    admit_entries(lanes);
}

void find_for_target(Lanes& lanes, uint64_t* words) {
    if (lanes.by_differences) {
        lanes.evaluate(lanes.t_start, lanes.y, lanes.f0);
        Differences(lanes).take();
    } else {
        call_jacobian(lanes);
    }
    const Bits d;
    const Index size = lanes.n * lanes.n;
    for (Index k = 0; k < lanes.columns; k += kWidth) {
        const Rows matrix{lanes.matrix + k, lanes.ld};
        for (Index first = 0; first < size; first += 64) {
            auto word = hn::Zero(d);
            auto bit = hn::Set(d, 1);
            for (Index e = first; e < std::min(size, first + 64); ++e) {
                word = hn::Or(word, hn::IfThenZeroElse(hn::RebindMask(d, matrix.is(e, 0)), bit));
                bit = hn::Add(bit, bit);
            }
            hn::StoreU(word, d, words + first / 64 * lanes.ld + k);
        }
    }
    admit_entries(lanes);
}

Index width_of_target() { return kWidth; }

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(void evaluate_jacobians(Lanes& lanes), evaluate_for_target, lanes)
STIFFRK_DISPATCH(void find_patterns(Lanes& lanes, uint64_t* words), find_for_target, lanes, words)
STIFFRK_DISPATCH(Index lanes_in_block(), width_of_target)
