#include "linear/krylov/incomplete.hpp"

#define STIFFRK_KERNELS "linear/krylov/sweeps.cpp"
#include "simd/each_target.hpp"

#include "simd/row-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// W is the pattern's width.
template <class T, int L, int W>
struct Sweeps {
    using R = Row<T, L>;
    using V = typename R::V;

    struct Plain {
        const int32_t* columns;
        const T* values;

        /// Calls visit(column, value) for the places left (0) or right (1) of the diagonal.
        HWY_INLINE void for_each(Index i, int side, const auto& visit) const {
            STIFFRK_UNROLL
            for (int e = 0; e < W; ++e)
                visit(columns[(2 * i + side) * W + e], values[(2 * i + side) * W + e]);
        }
    };
    struct Own {
        const int32_t* starts;
        const int32_t* columns;
        const T* values;

        HWY_INLINE Rows lower(Index i) const { return {starts[2 * i], starts[2 * i + 1]}; }
        HWY_INLINE Rows upper(Index i) const { return {starts[2 * i + 1], starts[2 * i + 2]}; }
        HWY_INLINE Rows whole(Index i) const { return {starts[2 * i], starts[2 * i + 2]}; }
        HWY_INLINE bool has(Index i) const { return starts[2 * i] != starts[2 * i + 2]; }
    };
    struct Matrix {
        const T* diagonal;
        const T* mass_diagonal;
        Plain plain;
        Own own;
        const T* own_mass;
        V* pivots;
        V* factors;
        V shifts;
    };
    static HWY_INLINE Matrix matrix_of(const IncompleteFactors& f) {
        const IncompletePattern& p = f.pattern;
        const T* const values = reinterpret_cast<const T*>(f.values);
        return {values,
                values + p.mass_diagonal_at(),
                {p.plain.data(), values + p.plain_at()},
                {p.own.starts.data(), p.own.columns.data(), values + p.own_at()},
                values + p.own_mass_at(),
                R::rows(f.pivots),
                R::rows(f.pivots) + p.n + 1,
                R::of(f.shifts)};
    }

    /// Takes `multiplier` times the upper part of row k from row i, where that has entries.
    template <bool kHasOwn>
    static HWY_INLINE void eliminate(const Matrix& m, Index i, Index k, V multiplier, V& pivot) {
        const auto subtract_from_own = [&](int32_t j, V product) STIFFRK_LAMBDA {
            if constexpr (!kHasOwn) return false;
            const int32_t* const end = m.own.columns + m.own.whole(i).end;
            const int32_t* at = m.own.columns + m.own.whole(i).first;
            if (j < *at || j > end[-1] || *(at = std::lower_bound(at, end, j)) != j) return false;
            m.factors[at - m.own.columns] -= product;
            return true;
        };
        T mirror = 0;
        m.plain.for_each(k, 1, [&](int32_t j, T entry) STIFFRK_LAMBDA {
            if (!subtract_from_own(j, multiplier * entry)) mirror += static_cast<T>(j == i) * entry;
        });
        pivot -= multiplier * mirror;
        for (auto [e, end] = m.own.upper(k); e < end; ++e) {
            const V product = R::times(multiplier, m.factors[e]);
            if (m.own.columns[e] == i)
                pivot -= product;
            else
                subtract_from_own(m.own.columns[e], product);
        }
    }

    /// The same for the whole lower part of a row that has own entries, in the order of the columns.
    static HWY_INLINE void eliminate_with_own(const Matrix& m, Index i, V& pivot) {
        for (auto [e, end] = m.own.whole(i); e < end; ++e)
            m.factors[e] = m.own.values[e] * R::all(1, 0) + m.own_mass[e] * m.shifts;
        auto [own, own_end] = m.own.lower(i);
        for (Index plain = 2 * i * W;;) {
            const bool has_plain = plain < (2 * i + 1) * W && m.plain.columns[plain] < i;
            if (!has_plain && own == own_end) return;
            const bool is_plain =
                own == own_end || (has_plain && m.plain.columns[plain] < m.own.columns[own]);
            const Index k = is_plain ? m.plain.columns[plain] : m.own.columns[own];
            eliminate<true>(
                m, i, k,
                is_plain ? m.plain.values[plain++] * m.pivots[k] : R::times(m.factors[own++], m.pivots[k]),
                pivot);
        }
    }

    /// Stands in for a pivot that has vanished. A row that has nothing gives infinities, and the solve fails.
    static HWY_INLINE V row_scale(const Matrix& m, Index i) {
        V largest = R::squares(m.diagonal[i] * R::all(1, 0)) + R::squares(m.mass_diagonal[i] * m.shifts);
        for (const int side : {0, 1})
            m.plain.for_each(i, side, [&](int32_t, T entry) STIFFRK_LAMBDA { largest += entry * entry; });
        for (auto [e, end] = m.own.whole(i); e < end; ++e) largest += R::squares(m.factors[e]);
        V scale{};
        for (int l = 0; l < L; l += 2) scale[l] = std::sqrt(largest[l]);
        return scale;
    }

    static void factor(const IncompleteFactors& f, Rows rows) {
        [[maybe_unused]] const NoSubnormals arithmetic;
        Matrix m = matrix_of(f);
        m.shifts += R::all(static_cast<T>(f.boost), 0);
        const V one = R::all(1, 0);
        constexpr T kCancelled =
            sizeof(T) == sizeof(float) ? 1e-12 : 1e-28;  // squared, of the diagonal entry
        for (Index i = rows.first; i < rows.end; ++i) {
            V pivot = m.diagonal[i] * one + m.mass_diagonal[i] * m.shifts;
            const V least = kCancelled * R::squares(pivot);
            if (m.own.has(i))
                eliminate_with_own(m, i, pivot);
            else
                m.plain.for_each(i, 0, [&](int32_t k, T entry) STIFFRK_LAMBDA {
                    eliminate<false>(m, i, k, entry * m.pivots[k], pivot);
                });
            const auto has_vanished = R::squares(pivot) <= least;
            bool any = false;
            STIFFRK_UNROLL
            for (int l = 0; l < L; l += 2) any |= has_vanished[l] != 0;
            if (any) [[unlikely]]
                pivot = has_vanished ? row_scale(m, i) : pivot;
            m.pivots[i] = pivot * R::all(1, -1) / R::squares(pivot);
        }
    }

    static HWY_INLINE void multiply_forward(const Matrix& m, Rows rows, const V* v, V* out) {
        for (Index i = rows.first; i < rows.end; ++i) {
            V mass = m.mass_diagonal[i] * v[i];
            V rest = m.diagonal[i] * v[i];
            V lower{};
            m.plain.for_each(i, 1, [&](int32_t j, T entry) STIFFRK_LAMBDA { rest += entry * v[j]; });
            m.plain.for_each(i, 0,
                             [&](int32_t j, T entry) STIFFRK_LAMBDA { lower += entry * (v[j] - out[j]); });
            if (m.own.has(i)) {
                for (auto [e, end] = m.own.whole(i); e < end; ++e) {
                    rest += m.own.values[e] * v[m.own.columns[e]];
                    mass += m.own_mass[e] * v[m.own.columns[e]];
                }
                for (auto [e, end] = m.own.lower(i); e < end; ++e)
                    lower -= R::times(m.factors[e], out[m.own.columns[e]]);
            }
            out[i] = R::times(m.pivots[i], (R::times(m.shifts, mass) + rest) + lower);
        }
    }

    /// The product of one side of row i of the factors with a bundle.
    static HWY_INLINE V side_times(const Matrix& m, Index i, int side, const V* x) {
        V sum{};
        m.plain.for_each(i, side, [&](int32_t j, T entry) STIFFRK_LAMBDA { sum += entry * x[j]; });
        for (auto [e, end] = side == 0 ? m.own.lower(i) : m.own.upper(i); e < end; ++e)
            sum += R::times(m.factors[e], x[m.own.columns[e]]);
        return sum;
    }

    static void forward(const IncompleteFactors& f, Rows rows, const double* v, double* bundle) {
        [[maybe_unused]] const NoSubnormals arithmetic;
        const Matrix m = matrix_of(f);
        V* const out = R::rows(bundle);
        if (v != nullptr) return multiply_forward(m, rows, R::rows(v), out);
        for (Index i = rows.first; i < rows.end; ++i)
            out[i] = R::times(m.pivots[i], out[i] - side_times(m, i, 0, out));
    }

    static void backward(const IncompleteFactors& f, Rows rows, double* bundle) {
        [[maybe_unused]] const NoSubnormals arithmetic;
        const Matrix m = matrix_of(f);
        V* const out = R::rows(bundle);
        for (Index i = rows.end - 1; i >= rows.first; --i)
            out[i] -= R::times(m.pivots[i], side_times(m, i, 1, out));
    }

    static SweepKernels table() { return {factor, forward, backward}; }
};

template <class T, int L>
struct SweepsByWidth {
    static std::array<SweepKernels, 5> table() {
        return {Sweeps<T, L, 0>::table(), SweepKernels{}, Sweeps<T, L, 2>::table(), Sweeps<T, L, 3>::table(),
                Sweeps<T, L, 4>::table()};
    }
};

}  // namespace

SweepKernels choose_sweep_kernels(Format format, int width) {
    return table_for<SweepsByWidth>(format)[width];
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(SweepKernels sweep_kernels(Format format, int width), choose_sweep_kernels, format, width)
