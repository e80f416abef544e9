#include "linear/krylov/incomplete.hpp"

#define STIFFRK_KERNELS "linear/krylov/sweeps.cpp"
#include "simd/each_target.hpp"

#include "linear/krylov/row-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

template <class T, int L>
struct Sweeps {
    using R = Row<T, L>;
    using V = typename R::V;

    struct Part {
        const int32_t* starts;
        const int32_t* columns;
        const T* values;

        HWY_INLINE Rows lower(Index i) const { return {starts[2 * i], starts[2 * i + 1]}; }
        HWY_INLINE Rows upper(Index i) const { return {starts[2 * i + 1], starts[2 * i + 2]}; }
        HWY_INLINE Rows whole(Index i) const { return {starts[2 * i], starts[2 * i + 2]}; }
    };
    struct Matrix {
        const T* diagonal;
        const T* mass_diagonal;
        Part plain;
        Part own;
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
                {p.plain.starts.data(), p.plain.columns.data(), values + p.plain_at()},
                {p.own.starts.data(), p.own.columns.data(), values + p.own_at()},
                values + p.own_mass_at(),
                R::rows(f.pivots),
                R::rows(f.pivots) + p.n,
                R::of(f.shifts)};
    }

    /// Takes `multiplier` times the upper part of row k from row i, where that has entries. What it lacks
    /// room for is added to `dropped`, if both factors are negative.
    static HWY_INLINE void eliminate(const Matrix& m, Index i, Index k, V multiplier, V& pivot, V& dropped) {
        const Rows own = m.own.whole(i);
        const auto subtract = [&](int32_t j, V product, bool diffusive) STIFFRK_LAMBDA {
            const int32_t* const end = m.own.columns + own.end;
            if (j == i)
                pivot -= product;
            else if (const int32_t* at = std::lower_bound(m.own.columns + own.first, end, j);
                     at != end && *at == j)
                m.factors[at - m.own.columns] -= product;
            else if (diffusive)
                dropped += product;
        };
        for (auto [e, end] = m.plain.upper(k); e < end; ++e)
            subtract(m.plain.columns[e], multiplier * m.plain.values[e],
                     m.plain.values[e] < 0 && multiplier[0] < 0);
        for (auto [e, end] = m.own.upper(k); e < end; ++e)
            subtract(m.own.columns[e], R::times(multiplier, m.factors[e]), false);
    }

    /// Stands in for a pivot that has vanished. A row that has nothing gives infinities, and the solve fails.
    static HWY_INLINE V row_scale(const Matrix& m, Index i) {
        V largest = R::squares(m.diagonal[i] * R::all(1, 0)) + R::squares(m.mass_diagonal[i] * m.shifts);
        for (auto [e, end] = m.plain.whole(i); e < end; ++e) largest += m.plain.values[e] * m.plain.values[e];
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
            for (auto [e, end] = m.own.whole(i); e < end; ++e)
                m.factors[e] = m.own.values[e] * one + m.own_mass[e] * m.shifts;
            V pivot = m.diagonal[i] * one + m.mass_diagonal[i] * m.shifts;
            const V least = kCancelled * R::squares(pivot);
            V dropped{};
            auto [plain, plain_end] = m.plain.lower(i);
            auto [own, own_end] = m.own.lower(i);
            while (plain < plain_end || own < own_end) {
                const bool is_plain =
                    own == own_end || (plain < plain_end && m.plain.columns[plain] < m.own.columns[own]);
                const Index k = is_plain ? m.plain.columns[plain] : m.own.columns[own];
                eliminate(m, i, k,
                          is_plain ? m.plain.values[plain++] * m.pivots[k]
                                   : R::times(m.factors[own++], m.pivots[k]),
                          pivot, dropped);
            }
            // The fill of diffusion mostly goes to the pivot, which suits smooth modes.
            pivot -= 4 * R::squares(dropped) < R::squares(pivot)
                         ? static_cast<T>(tuning::kLumpedFill) * dropped
                         : V{};
            const auto has_vanished = R::squares(pivot) <= least;
            bool any = false;
            STIFFRK_UNROLL
            for (int l = 0; l < L; l += 2) any |= has_vanished[l] != 0;
            if (any) [[unlikely]]
                pivot = has_vanished ? row_scale(m, i) : pivot;
            m.pivots[i] = pivot * R::all(1, -1) / R::squares(pivot);
        }
    }

    template <bool kMultiplies, bool kHasOwn>
    static HWY_INLINE void sweep_forward(const Matrix& m, Rows rows, const V* v, V* out) {
        for (Index i = rows.first; i < rows.end; ++i) {
            V sum;
            if constexpr (kMultiplies) {
                V mass = m.mass_diagonal[i] * v[i];
                V rest = m.diagonal[i] * v[i];
                for (auto [e, end] = m.plain.upper(i); e < end; ++e)
                    rest += m.plain.values[e] * v[m.plain.columns[e]];
                if constexpr (kHasOwn)
                    for (auto [e, end] = m.own.whole(i); e < end; ++e) {
                        rest += m.own.values[e] * v[m.own.columns[e]];
                        mass += m.own_mass[e] * v[m.own.columns[e]];
                    }
                sum = R::times(m.shifts, mass);
                for (auto [e, end] = m.plain.lower(i); e < end; ++e)
                    sum += m.plain.values[e] * (v[m.plain.columns[e]] - out[m.plain.columns[e]]);
                sum += rest;
            } else {
                sum = out[i];
                for (auto [e, end] = m.plain.lower(i); e < end; ++e)
                    sum -= m.plain.values[e] * out[m.plain.columns[e]];
            }
            if constexpr (kHasOwn)
                for (auto [e, end] = m.own.lower(i); e < end; ++e)
                    sum -= R::times(m.factors[e], out[m.own.columns[e]]);
            out[i] = R::times(m.pivots[i], sum);
        }
    }

    static void forward(const IncompleteFactors& f, Rows rows, const double* v, double* out) {
        [[maybe_unused]] const NoSubnormals arithmetic;
        const Matrix m = matrix_of(f);
        if (f.pattern.own.size() > 0)
            v != nullptr ? sweep_forward<true, true>(m, rows, R::rows(v), R::rows(out))
                         : sweep_forward<false, true>(m, rows, nullptr, R::rows(out));
        else
            v != nullptr ? sweep_forward<true, false>(m, rows, R::rows(v), R::rows(out))
                         : sweep_forward<false, false>(m, rows, nullptr, R::rows(out));
    }

    static void backward(const IncompleteFactors& f, Rows rows, double* bundle) {
        [[maybe_unused]] const NoSubnormals arithmetic;
        const Matrix m = matrix_of(f);
        const bool has_own = f.pattern.own.size() > 0;
        V* const out = R::rows(bundle);
        for (Index i = rows.end - 1; i >= rows.first; --i) {
            V sum{};
            for (auto [e, end] = m.plain.upper(i); e < end; ++e)
                sum += m.plain.values[e] * out[m.plain.columns[e]];
            if (has_own)
                for (auto [e, end] = m.own.upper(i); e < end; ++e)
                    sum += R::times(m.factors[e], out[m.own.columns[e]]);
            out[i] -= R::times(m.pivots[i], sum);
        }
    }

    static SweepKernels table() { return {factor, forward, backward}; }
};

}  // namespace

SweepKernels choose_sweep_kernels(Format format) { return table_for<Sweeps>(format); }

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(SweepKernels sweep_kernels(Format format), choose_sweep_kernels, format)
