// Gauss-Jordan elimination of a matrix that stays in registers, with the pivots on its diagonal.
#include "linear/core/tuning.hpp"
#include "simd/registers-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// Steps 0 .. N - 1 turn `a` into its inverse.
template <int N, class D, class Ptr>
struct Inversion {
    using V = hn::Vec<D>;
    using T = hn::TFromD<D>;
    static constexpr Index kL = kLanes<D>;
    static constexpr Index kVectors = (N + kL - 1) / kL;

    Number<D, Ptr> a[N][kVectors];  ///< by columns
    V excess;  ///< each row's sum of squared multipliers; huge or NaN if a pivot is out of range

    HWY_INLINE Inversion() : excess(hn::Zero(D())) {}

    /// Division by a pivot, with the products done while the one real division is under way.
    struct Divisor {
        Number<D, Ptr> pivot;
        V inverse;  ///< of the pivot if it is real, else of its squared modulus

        HWY_INLINE Divisor(Number<D, Ptr> value, V& worst) : pivot(value) {
            const D d;
            const V size = square(pivot);
            const V divisor = Ptr::kComplex ? size : real_part(pivot);
            // The widest division is the slowest.
            inverse = sizeof(V) > 32 ? hn::Set(d, 1 / hn::GetLane(divisor)) : hn::Div(hn::Set(d, 1), divisor);
            const V range = hn::Add(size, Ptr::kComplex ? inverse : square(inverse));
            worst = hn::Add(worst, hn::IfThenZeroElse(hn::Lt(range, hn::Set(d, kSafeRange<T>)), range));
        }
        HWY_INLINE Number<D, Ptr> divide(Number<D, Ptr> x) const {
            if constexpr (Ptr::kComplex) {
                const auto turned = mul(x, Complex<V>{pivot.re, hn::Neg(pivot.im)});
                return {hn::Mul(turned.re, inverse), hn::Mul(turned.im, inverse)};
            } else {
                return hn::Mul(x, inverse);
            }
        }
    };

    HWY_INLINE void step(Index k) {
        const D d;
        const Index home = k / kL;
        const auto is_pivot = is_lane(d, k % kL);
        const Divisor divisor(lane(d, a[k][home], k % kL), excess);
        Number<D, Ptr> l[kVectors];
        STIFFRK_UNROLL
        for (Index v = 0; v < kVectors; ++v) {
            l[v] = divisor.divide(v == home ? select(is_pivot, splat(d, typename Ptr::Value{1}), a[k][v])
                                            : a[k][v]);
            if (k + 1 < N && (v + 1) * kL > k + 1) {
                const auto below = hn::Gt(hn::Iota(d, static_cast<T>(v * kL)), hn::Set(d, static_cast<T>(k)));
                excess = hn::Add(excess, hn::IfThenElseZero(below, square(l[v])));
            }
        }
        STIFFRK_UNROLL
        for (Index m = 1; m < N; ++m) {
            auto& column = a[(k + m) % N];
            const auto u = lane(d, column[home], k % kL);
            STIFFRK_UNROLL
            for (Index v = 0; v < kVectors; ++v)
                column[v] =
                    minus_product(v == home ? select(is_pivot, zero<Ptr>(d), column[v]) : column[v], l[v], u);
        }
        STIFFRK_UNROLL
        for (Index v = 0; v < kVectors; ++v) a[k][v] = l[v];
    }
};

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();
