// Factors and solves (lambda M - J) x = b in each lane of a block, with the signs of elimination.hpp.
//
// Row exchanges differ from lane to lane, and would cost the sparsity. So generated code takes the pivots
// from the diagonal. If that makes the diagonal of a lane grow much, loops over the full matrix serve its
// block. They exchange rows in that lane alone, and give the other lanes the bits of the generated code.
#if defined(STIFFRK_ENSEMBLE_LU_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_ENSEMBLE_LU_INL
#undef STIFFRK_ENSEMBLE_LU_INL
#else
#define STIFFRK_ENSEMBLE_LU_INL
#endif

#include <cfloat>

#include "ensemble/lanes/real-inl.hpp"
#include "linear/core/tuning.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

HWY_INLINE Rows factors_of(const Lanes& lanes, Index b) {
    return {lanes.factors.data() + b * lanes.factor_rows * kWidth};
}

/// From the verdict of EliminationRoutines::factor.
HWY_INLINE Mask is_stable(V least_ratio, V range) {
    constexpr double kLeast = 1 / (tuning::kLargestLaneGrowth * tuning::kLargestLaneGrowth);
    return hn::And(least_ratio >= all(kLeast), is_finite(range));
}

/// The rows of a full matrix, in the order of the pivots.
class FullFactors {
  public:
    FullFactors(const Lanes& lanes, Index b)
        : lanes_(lanes),
          b_(b),
          n_(lanes.n),
          c_(factors_of(lanes, b)),
          partners_(c_ + n_ * n_),
          scales_(partners_ + n_) {}

    /// Returns the lanes that have come out well.
    Mask factor(V lambda, Mask exchanging) const {
        const Rows own{lanes_.scratch.data()};
        load(lambda, own);
        if (any(exchanging)) scale_rows();
        V least_ratio = all(1);
        V range = all(0);
        for (Index k = 0; k < n_; ++k) {
            partners_.set(k, all(static_cast<double>(k)));
            if (any(exchanging)) exchange(k, exchanging);
            const Rows above = c_ + k * n_;
            const V p = all(-1) / above[k];
            range = hn::MulAdd(above[k], p, range);
            least_ratio = hn::Min(least_ratio, square(own[k] * p));
            above.set(k, p);
            for (Index i = k + 1; i < n_; ++i) {
                const Rows line = c_ + i * n_;
                if (hn::AllTrue(Wide(), line.is(k, 0))) continue;
                const V l = line[k] * p;
                line.set(k, l);
                for (Index j = k + 1, n = n_; j < n; ++j) line.set(j, hn::MulAdd(l, above[j], line[j]));
            }
        }
        return is_stable(select(exchanging, all(1), least_ratio), range);
    }

    HWY_NOINLINE void solve(Rows b) const {
        const Rows x{lanes_.scratch.data()};
        const int32_t* const order = lanes_.pattern.order.data();
        for (Index k = 0; k < n_; ++k) x.set(k, b[order[k]]);
        for (Index k = 0; k < n_; ++k) {
            if (hn::AllTrue(Wide(), partners_.is(k, static_cast<double>(k)))) continue;
            for (Index i = k + 1; i < n_; ++i) swap(x + k, x + i, 1, partners_.is(k, static_cast<double>(i)));
        }
        // Column by column, so that no sum waits for its last term.
        const Rows c = c_;
        const Index n = n_;
        for (Index k = 0; k < n; ++k) {
            const V known = x[k];
            for (Index i = k + 1; i < n; ++i) x.set(i, hn::MulAdd(c[i * n + k], known, x[i]));
        }
        for (Index k = n - 1; k >= 0; --k) {
            const V known = x[k] * c[k * n + k];
            b.set(order[k], known);
            for (Index i = 0; i < k; ++i) x.set(i, hn::MulAdd(c[i * n + k], known, x[i]));
        }
    }

  private:
    static HWY_INLINE void swap(Rows first, Rows second, Index count, Mask where) {
        for (Index j = 0; j < count; ++j) {
            const V kept = first[j];
            first.set(j, where, second[j]);
            second.set(j, where, kept);
        }
    }

    void load(V lambda, Rows diagonal) const {
        const std::vector<int32_t>& number = lanes_.pattern.number;
        const Rows matrix = across(lanes_, lanes_.matrix, b_);
        std::fill_n(c_.first, n_ * n_ * kWidth, 0.0);
        for (const Pattern::Entry& entry : lanes_.pattern.entries) {
            const Index e = number[entry.row] * n_ + number[entry.column];
            c_.set(e, c_[e] + matrix[entry.place]);
        }
        for (Index k = 0; k < n_; ++k) {
            diagonal.set(k, c_[k * n_ + k] - lambda);
            c_.set(k * n_ + k, diagonal[k]);
        }
    }

    /// Pivots are judged in the units of the tolerances, against the largest entry of their row.
    void scale_rows() const {
        const Rows y = across(lanes_, lanes_.y, b_);
        for (Index i = 0; i < n_; ++i) scales_.set(i, all(DBL_MIN));
        for (Index j = 0; j < n_; ++j) {
            const Index unknown = lanes_.pattern.order[j];
            const V tolerance = tolerance_at(lanes_, unknown, hn::Abs(y[unknown]));
            for (Index i = 0; i < n_; ++i)
                scales_.set(i, hn::Max(scales_[i], hn::Abs(c_[i * n_ + j]) * tolerance));
        }
        for (Index i = 0; i < n_; ++i) scales_.set(i, all(1) / scales_[i]);
    }

    void exchange(Index k, Mask exchanging) const {
        V largest = hn::Abs(c_[k * n_ + k]) * scales_[k];
        for (Index i = k + 1; i < n_; ++i) {
            const V size = hn::Abs(c_[i * n_ + k]) * scales_[i];
            const Mask better = hn::And(exchanging, size > largest);
            largest = select(better, size, largest);
            partners_.set(k, better, static_cast<double>(i));
        }
        for (Index i = k + 1; i < n_; ++i) {
            const Mask where = partners_.is(k, static_cast<double>(i));
            if (!any(where)) continue;
            swap(c_ + k * n_, c_ + i * n_, n_, where);
            swap(scales_ + k, scales_ + i, 1, where);
        }
    }

    const Lanes& lanes_;
    const Index b_;
    const Index n_;
    const Rows c_;
    const Rows partners_;  ///< the row with which each was exchanged
    const Rows scales_;
};

HWY_INLINE V shift_of(const Lanes& lanes, Rows s) { return s[row::per_h] * all(1 / lanes.method.gamma); }

/// A lane whose matrix is singular, or not finite, is unfit.
inline void factor_block(Lanes& lanes, Index b) {
    const Rows s{lanes.block(b)};
    V lambda = shift_of(lanes, s);
    if (lanes.problem.has_mass) {
        const Rows terms = across(lanes, lanes.matrix, b) + lanes.problem.jacobian_size();
        Index e = 0;
        for (const MassEntry& entry : lanes.problem.mass) terms.set(e++, lambda * all(-entry.value));
        lambda = all(0);
    }
    Mask stable;
    if (lanes.routines != nullptr) {
        HWY_ALIGN double temporaries[EliminationRoutines::kTemporaries];
        HWY_ALIGN double numbers[3 * kWidth];
        const Rows own{numbers};
        own.set(2, lambda);
        lanes.routines->factor->run(temporaries, lanes.matrix + b * kWidth, (own + 2).first,
                                    factors_of(lanes, b).first, numbers);
        stable = is_stable(own[0], own[1]);
    } else {
        stable = FullFactors(lanes, b).factor(lambda, hn::FirstN(Wide(), 0));
    }
    const Mask exchanging = hn::AndNot(stable, is_pending(s));
    lanes.is_full[b] = lanes.routines == nullptr || any(exchanging);
    if (any(exchanging)) [[unlikely]]
        s.set(row::verdict, hn::AndNot(FullFactors(lanes, b).factor(lambda, exchanging), exchanging),
              verdict::unfit);
}

/// x may be any rows but the first n of the scratch.
HWY_INLINE void solve_block(const Lanes& lanes, Index b, Rows x) {
    if (lanes.is_full[b] != 0) [[unlikely]]
        return FullFactors(lanes, b).solve(x);
    HWY_ALIGN double temporary[kWidth];
    lanes.routines->solve->run(temporary, factors_of(lanes, b).first, x.first);
}

/// Returns M x, which is in `room` unless M is the identity.
HWY_INLINE Rows times_mass(const Lanes& lanes, Rows x, Rows room) {
    if (!lanes.problem.has_mass) return x;
    for (Index i = 0; i < lanes.n; ++i) room.set(i, all(0));
    for (const MassEntry& m : lanes.problem.mass)
        room.set(m.row, hn::MulAdd(all(m.value), x[m.column], room[m.row]));
    return room;
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
