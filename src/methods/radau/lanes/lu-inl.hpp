// Factors and solves the real and the complex iteration matrix of each lane of a block.
//
// Row exchanges differ from lane to lane, and would cost the sparsity. So the pivots are first taken from the
// diagonal. A lane in which that makes the diagonal grow much gets full factors with row exchanges instead.
// A right-hand side has three rows for each component: the real one, and the two parts of the complex one.
#if defined(STIFFRK_ENSEMBLE_LU_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_ENSEMBLE_LU_INL
#undef STIFFRK_ENSEMBLE_LU_INL
#else
#define STIFFRK_ENSEMBLE_LU_INL
#endif

#include "linear/core/tuning.hpp"
#include "methods/radau/lanes/real-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// A real and a complex number that go through the same operations.
struct Pair {
    V real;
    Complex<V> complex;
};
HWY_INLINE Pair pair_at(Rows rows, Index k) { return {rows[3 * k], {rows[3 * k + 1], rows[3 * k + 2]}}; }
HWY_INLINE void set_pair(Rows rows, Index k, const Pair& x) {
    rows.set(3 * k, x.real);
    rows.set(3 * k + 1, x.complex.re);
    rows.set(3 * k + 2, x.complex.im);
}
HWY_INLINE Pair times(const Pair& a, const Pair& b) { return {a.real * b.real, mul(a.complex, b.complex)}; }
HWY_INLINE Pair less_product(const Pair& c, const Pair& a, const Pair& b) {
    return {minus_product(c.real, a.real, b.real), minus_product(c.complex, a.complex, b.complex)};
}

/// body(k) for k from `first` up to `end`. With N > 0 there are at most N of them, and the loop is unrolled.
template <int N, class Body>
HWY_INLINE void repeat(Index first, Index end, const Body& body) {
    if constexpr (N > 0) {
        STIFFRK_UNROLL
        for (Index k = 0; k < N; ++k)
            if (first + k < end) body(first + k);
    } else {
        for (Index k = first; k < end; ++k) body(k);
    }
}

/// The Pattern of a full matrix of size N, in a form that the compiler can unroll.
template <int N>
struct Shape {
    HWY_INLINE explicit Shape(const Lanes&) {}
    static constexpr Index n = N;
    static HWY_INLINE Pattern::Row row(int r) { return {r, r * N, r * N + r, r * N + N}; }
    static HWY_INLINE Pattern::Slot slot(int p) {
        return {p % N, p % N, p % N * N + p / N, p % (N + 1) == 0 ? 1.0 : 0.0};
    }
    static HWY_INLINE Index slot_at(Index r, Index column) { return r * N + column; }
};
template <>
struct Shape<0> {
    HWY_INLINE explicit Shape(const Lanes& lanes)
        : n(lanes.n),
          rows(lanes.pattern.rows.data()),
          slots(lanes.pattern.slots.data()),
          places(lanes.pattern.slot_at.data()) {}
    HWY_INLINE Pattern::Row row(Index r) const { return rows[r]; }
    HWY_INLINE const Pattern::Slot& slot(Index p) const { return slots[p]; }
    HWY_INLINE Index slot_at(Index r, Index column) const { return places[r * n + column]; }

    const Index n;
    const Pattern::Row* const rows;
    const Pattern::Slot* const slots;
    const int32_t* const places;
};

/// shifts M - J
HWY_INLINE Pair iteration_entry(const Pattern::Slot& slot, Rows jacobian, const Pair& shifts) {
    const V minus_j = slot.source < 0 ? all(0) : hn::Neg(jacobian[slot.source]);
    if (slot.mass == 0) return {minus_j, {minus_j, all(0)}};
    const V m = all(slot.mass);
    return {hn::MulAdd(m, shifts.real, minus_j),
            {hn::MulAdd(m, shifts.complex.re, minus_j), m * shifts.complex.im}};
}

/// Eliminates row by row, and stores the reciprocals of the pivots. Returns the lanes in which it was safe.
template <int N>
HWY_INLINE Mask factor_on_diagonal(const Shape<N> shape, Rows jacobian, const Pair& shifts, Rows lu) {
    V excess = all(0);
    V range = all(0);
    repeat<N>(0, shape.n, [&](Index r) STIFFRK_LAMBDA {
        const Pattern::Row row = shape.row(r);
        repeat<N>(row.first, row.end, [&](Index p) STIFFRK_LAMBDA {
            set_pair(lu, p, iteration_entry(shape.slot(p), jacobian, shifts));
        });
        const Pair own = pair_at(lu, row.diagonal);
        repeat<N>(row.first, row.diagonal, [&](Index p) STIFFRK_LAMBDA {
            const Pattern::Row above = shape.row(shape.slot(p).pivot);
            const Pair l = times(pair_at(lu, p), pair_at(lu, above.diagonal));
            set_pair(lu, p, l);
            repeat<N>(above.diagonal + 1, above.end, [&](Index q) STIFFRK_LAMBDA {
                const Index target = shape.slot_at(r, shape.slot(q).column);
                set_pair(lu, target, less_product(pair_at(lu, target), l, pair_at(lu, q)));
            });
        });
        // One division serves both pivots.
        const Pair pivot = pair_at(lu, row.diagonal);
        const V norm = square(pivot.complex);
        const V both = pivot.real * norm;
        const V per_both = all(1) / both;
        const V per_norm = pivot.real * per_both;
        const V bound = all(tuning::kLargestLaneGrowth * tuning::kLargestLaneGrowth);
        excess = hn::Max(excess, hn::Max(hn::NegMulAdd(bound, square(own.real), square(pivot.real)),
                                         hn::NegMulAdd(bound, square(own.complex), norm)));
        range = taint(range, both + per_both);
        set_pair(lu, row.diagonal,
                 {norm * per_both, {pivot.complex.re * per_norm, hn::Neg(pivot.complex.im) * per_norm}});
    });
    return excess + range <= all(0);
}

/// With kBoth false, only the real system is solved.
template <bool kBoth, int N>
HWY_INLINE void solve_on_diagonal(const Shape<N> shape, Rows lu, Rows x) {
    const auto put = [&](Index i, const Pair& value)
                         STIFFRK_LAMBDA { kBoth ? set_pair(x, i, value) : x.set(3 * i, value.real); };
    repeat<N>(1, shape.n, [&](Index r) STIFFRK_LAMBDA {
        const Pattern::Row row = shape.row(r);
        Pair sum = pair_at(x, row.index);
        repeat<N>(row.first, row.diagonal, [&](Index p) STIFFRK_LAMBDA {
            sum = less_product(sum, pair_at(lu, p), pair_at(x, shape.slot(p).column));
        });
        put(row.index, sum);
    });
    repeat<N>(0, shape.n, [&](Index r) STIFFRK_LAMBDA {
        const Pattern::Row row = shape.row(shape.n - 1 - r);
        Pair sum = pair_at(x, row.index);
        repeat<N>(1, row.end - row.diagonal, [&](Index q) STIFFRK_LAMBDA {
            sum = less_product(sum, pair_at(lu, row.end - q), pair_at(x, shape.slot(row.end - q).column));
        });
        put(row.index, times(sum, pair_at(lu, row.diagonal)));
    });
}

/// Gaussian elimination with partial pivoting in each lane, by blending rows. Entry (i, j) is pair i n + j.
class PivotedLu {
  public:
    HWY_INLINE PivotedLu(const Lanes& lanes, Index b)
        : n_(lanes.n),
          lu_{lanes.pivoted.data() + b * (3 * n_ * n_ + 5 * n_) * kWidth},
          choices_(lu_ + 3 * n_ * n_),
          scales_(choices_ + 2 * n_) {}

    /// Returns the lanes in which a pivot is zero.
    HWY_NOINLINE Mask factor(const Pattern& pattern, Rows jacobian, Rows weights, const Pair& shifts) const {
        std::fill_n(lu_.first, 3 * n_ * n_ * kWidth, 0.0);
        for (const Pattern::Row& row : pattern.rows)
            for (Index p = row.first; p < row.end; ++p)
                set_pair(lu_, row.index * n_ + pattern.slots[p].column,
                         iteration_entry(pattern.slots[p], jacobian, shifts));
        measure_rows(weights);
        V smallest = all(1);
        for (Index k = 0; k < n_; ++k) {
            const Sizes best = choose(k);
            smallest = hn::Min(smallest, hn::Min(best.real, best.complex));
            exchange(k, lu_ + 3 * k, n_, n_ - k);
            exchange(k, scales_, 1, 1);

            // The complex pivot is scaled first, so that its square stays in range.
            const Pair pivot = pair_at(lu_, k * n_ + k);
            const V scale = all(1) / magnitude_of(pivot.complex);
            const Complex<V> unit{pivot.complex.re * scale, hn::Neg(pivot.complex.im) * scale};
            const V per_norm = scale / square(unit);
            const Pair inverse{all(1) / pivot.real, {unit.re * per_norm, unit.im * per_norm}};
            set_pair(lu_, k * n_ + k, inverse);
            for (Index i = k + 1; i < n_; ++i) {
                const Pair l = times(pair_at(lu_, i * n_ + k), inverse);
                set_pair(lu_, i * n_ + k, l);
                for (Index j = k + 1; j < n_; ++j)
                    set_pair(lu_, i * n_ + j,
                             less_product(pair_at(lu_, i * n_ + j), l, pair_at(lu_, k * n_ + j)));
            }
        }
        return smallest == all(0);
    }

    HWY_NOINLINE void solve(Rows x) const {
        for (Index k = 0; k < n_; ++k) {
            exchange(k, x, 1, 1);
            const Pair known = pair_at(x, k);
            for (Index i = k + 1; i < n_; ++i)
                set_pair(x, i, less_product(pair_at(x, i), pair_at(lu_, i * n_ + k), known));
        }
        for (Index i = n_ - 1; i >= 0; --i) {
            Pair sum = pair_at(x, i);
            for (Index j = n_ - 1; j > i; --j)
                sum = less_product(sum, pair_at(lu_, i * n_ + j), pair_at(x, j));
            set_pair(x, i, times(sum, pair_at(lu_, i * n_ + i)));
        }
    }

  private:
    struct Sizes {
        V real;
        V complex;
    };

    static HWY_INLINE V magnitude_of(Complex<V> z) { return hn::Abs(z.re) + hn::Abs(z.im); }

    /// An entry competes for the pivot as a share of its row, with the columns in units of the tolerances.
    HWY_INLINE void measure_rows(Rows weights) const {
        for (Index i = 0; i < n_; ++i) set_pair(scales_, i, {all(1e-300), {all(0), all(0)}});
        for (Index j = 0; j < n_; ++j) {
            const V tolerance = all(1) / weights[j];
            for (Index i = 0; i < n_; ++i)
                scales_.set(3 * i, hn::Max(scales_[3 * i],
                                           magnitude_of(pair_at(lu_, i * n_ + j).complex) * tolerance));
        }
        for (Index i = 0; i < n_; ++i) {
            const V scale = all(1) / scales_[3 * i];
            set_pair(scales_, i, {scale, {scale, scale}});
        }
    }

    /// Notes the rows of the largest entries in column k, and returns their sizes.
    HWY_INLINE Sizes choose(Index k) const {
        Sizes best{all(0), all(0)};
        choices_.set(2 * k, all(-1));
        choices_.set(2 * k + 1, all(-1));
        for (Index i = k; i < n_; ++i) {
            const Pair a = pair_at(lu_, i * n_ + k);
            const Sizes size{hn::Abs(a.real) * scales_[3 * i], magnitude_of(a.complex) * scales_[3 * i + 1]};
            choices_.set(2 * k, size.real > best.real, static_cast<double>(i));
            choices_.set(2 * k + 1, size.complex > best.complex, static_cast<double>(i));
            best = {hn::Max(size.real, best.real), hn::Max(size.complex, best.complex)};
        }
        return best;
    }

    /// Exchanges `length` pairs of row k of `a` with those of the chosen rows.
    HWY_INLINE void exchange(Index k, Rows a, Index row_stride, Index length) const {
        for (Index i = k + 1; i < n_; ++i) {
            const Mask real = choices_.is(2 * k, static_cast<double>(i));
            const Mask complex = choices_.is(2 * k + 1, static_cast<double>(i));
            if (!any(hn::Or(real, complex))) continue;
            for (Index j = 0; j < length; ++j) {
                const Pair upper = pair_at(a, k * row_stride + j);
                const Pair lower = pair_at(a, i * row_stride + j);
                set_pair(
                    a, k * row_stride + j,
                    {select(real, lower.real, upper.real), select(complex, lower.complex, upper.complex)});
                set_pair(
                    a, i * row_stride + j,
                    {select(real, upper.real, lower.real), select(complex, upper.complex, lower.complex)});
            }
        }
    }

    const Index n_;
    const Rows lu_;
    const Rows choices_;
    const Rows scales_;  ///< a pair for each row
};

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
