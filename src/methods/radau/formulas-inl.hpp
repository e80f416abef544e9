// The formulas of a Radau step, entry by entry.
#if defined(STIFFRK_RADAU_FORMULAS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_RADAU_FORMULAS_INL
#undef STIFFRK_RADAU_FORMULAS_INL
#else
#define STIFFRK_RADAU_FORMULAS_INL
#endif

#include <cfloat>

#include "methods/radau/coefficients.hpp"
#include "simd/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

template <int S, class D>
struct RadauFormulas {
    using V = hn::Vec<D>;
    static constexpr const RadauMethod& kMethod = radau_method(S);

    /// One vector for each stage.
    struct Group {
        V v[S];
    };

    static HWY_INLINE Group load_group(const double* first, Index stride) {
        Group x;
        STIFFRK_UNROLL
        for (int k = 0; k < S; ++k) x.v[k] = hn::LoadU(D(), first + k * stride);
        return x;
    }
    static HWY_INLINE void store_group(const Group& x, double* first, Index stride) {
        STIFFRK_UNROLL
        for (int k = 0; k < S; ++k) hn::StoreU(x.v[k], D(), first + k * stride);
    }

    /// The sum of row[k] x_k, for a row that is known at compile time.
    static HWY_INLINE V dot(const RadauMethod::Row& row, const Group& x) {
        V sum = hn::Mul(hn::Set(D(), row[0]), x.v[0]);
        STIFFRK_UNROLL
        for (int k = 1; k < S; ++k)
            if (row[k] != 0) sum = hn::MulAdd(hn::Set(D(), row[k]), x.v[k], sum);
        return sum;
    }
    static HWY_INLINE Group product(const RadauMethod::Matrix& matrix, const Group& x) {
        Group result;
        STIFFRK_UNROLL
        for (int k = 0; k < S; ++k) result.v[k] = dot(matrix[k], x);
        return result;
    }

    static HWY_INLINE Group plus(V y, Group z) {
        STIFFRK_UNROLL
        for (int k = 0; k < S; ++k) z.v[k] = hn::Add(y, z.v[k]);
        return z;
    }

    /// u(1 + ahead) - u(1), from the divided differences of order 1 .. s of the last polynomial u.
    static HWY_INLINE V beyond(const Group& differences, V ahead) {
        V p = differences.v[S - 1];
        STIFFRK_UNROLL
        for (int k = S - 1; k > 0; --k)
            p = hn::MulAdd(hn::Add(ahead, hn::Set(D(), 1 - kMethod.nodes[k])), p, differences.v[k - 1]);
        return hn::Mul(ahead, p);
    }

    /// The same, with the last term damped where it is not small beside the one before. Where the terms
    /// alternate, that sums them like a geometric series, which suits decay and saturation. The damping is of
    /// higher order than the polynomial's own error.
    static HWY_INLINE V beyond(const Group& differences, V ahead, double damping) {
        const D d;
        V p = differences.v[S - 1];
        STIFFRK_UNROLL
        for (int k = S - 1; k > 0; --k) {
            const V term = differences.v[k - 1];
            V tail = hn::Mul(hn::Add(ahead, hn::Set(d, 1 - kMethod.nodes[k])), p);
            if (k == S - 1) {
                const V size = hn::Add(hn::Abs(term), hn::Set(d, DBL_MIN));
                tail = hn::Mul(tail, hn::Div(size, hn::MulAdd(hn::Set(d, damping), hn::Abs(tail), size)));
            }
            p = hn::Add(term, tail);
        }
        return hn::Mul(ahead, p);
    }

    /// z_i = u(1 + c_i ratio) - u(1)
    static HWY_INLINE Group extrapolate(const Group& differences, V ratio, auto... damping) {
        Group z;
        STIFFRK_UNROLL
        for (int i = 0; i < S; ++i)
            z.v[i] = beyond(differences, hn::Mul(hn::Set(D(), kMethod.c[i]), ratio), damping...);
        return z;
    }

    /// (Lambda / h) M W. T times this is M u' at the stages.
    static HWY_INLINE Group shifted(const Group& mass_w, const Group& shifts) {
        Group r;
        r.v[0] = hn::Mul(shifts.v[0], mass_w.v[0]);
        STIFFRK_UNROLL
        for (int k = 1; k < S; k += 2) {
            const Complex<V> term =
                mul(Complex<V>{shifts.v[k], shifts.v[k + 1]}, Complex<V>{mass_w.v[k], mass_w.v[k + 1]});
            r.v[k] = term.re;
            r.v[k + 1] = term.im;
        }
        return r;
    }

    /// T^-1 F - (Lambda / h) M W. F arrives last, so it is added last.
    static HWY_INLINE Group residual(const Group& f, const Group& mass_w, const Group& shifts) {
        Group r = shifted(mass_w, shifts);
        STIFFRK_UNROLL
        for (int i = 0; i < S; ++i) {
            r.v[i] = hn::MulSub(hn::Set(D(), kMethod.t_inverse[i][0]), f.v[0], r.v[i]);
            STIFFRK_UNROLL
            for (int k = 1; k < S; ++k)
                r.v[i] = hn::MulAdd(hn::Set(D(), kMethod.t_inverse[i][k]), f.v[k], r.v[i]);
        }
        return r;
    }

    /// The test of methods/radau/auto/stagnation.hpp: by how much a residual exceeds what `gain` times the
    /// change of f and the allowance for M u' make up for. A change that is not finite counts for nothing.
    static HWY_INLINE V excess(V residual, V change, V gain, V allowance) {
        const V size = hn::Abs(change);
        return hn::Sub(
            hn::Abs(residual),
            hn::MulAdd(hn::IfThenElseZero(hn::Lt(size, hn::Set(D(), HUGE_VAL)), size), gain, allowance));
    }

    /// y + move, but at least half of y.
    static HWY_INLINE V keeping_sign(V y, V move) {
        const V half = hn::Mul(hn::Set(D(), 0.5), y);
        const V moved = hn::Add(y, move);
        return hn::IfThenElse(hn::Lt(y, hn::Zero(D())), hn::Min(moved, half), hn::Max(moved, half));
    }

    /// Adds dW to W, and returns the sum of (weight dW_k)^2.
    static HWY_INLINE V correct(Group& w, const Group& correction, V weight) {
        V sum = hn::Zero(D());
        STIFFRK_UNROLL
        for (int k = 0; k < S; ++k) {
            const V scaled = hn::Mul(correction.v[k], weight);
            sum = k == 0 ? hn::Mul(scaled, scaled) : hn::MulAdd(scaled, scaled, sum);
            w.v[k] = hn::Add(w.v[k], correction.v[k]);
        }
        return sum;
    }
};

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
