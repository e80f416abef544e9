// Two systems in one vector. A slot holds one entry of each, as a real and an imaginary part; a real system
// has a zero imaginary part. Where a matrix has no runs of entries to fill a vector, this still halves the
// work.
#if defined(STIFFRK_SLOTS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_SLOTS_INL
#undef STIFFRK_SLOTS_INL
#else
#define STIFFRK_SLOTS_INL
#endif

#include "linear/solver.hpp"
#include "simd/registers-inl.hpp"

#if HWY_TARGET != HWY_SCALAR
HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE::slots {

inline constexpr Index kSlot = 4;
using D = TagFor<kSlot>;
using V = hn::Vec<D>;
inline constexpr Index kL = kLanes<D>;

HWY_INLINE V alternating(double even, double odd) {
    return hn::OddEven(hn::Set(D(), odd), hn::Set(D(), even));
}

/// A complex factor, made ready for several products.
struct Factor {
    V re;
    V signed_im;

    HWY_INLINE explicit Factor(V a)
        : re(hn::DupEven(a)), signed_im(hn::Xor(hn::DupOdd(a), alternating(-0.0, 0.0))) {}
    HWY_INLINE V times(V b) const { return hn::MulAdd(signed_im, hn::Reverse2(D(), b), hn::Mul(re, b)); }
    /// c - this b
    HWY_INLINE V from(V c, V b) const {
        return hn::NegMulAdd(signed_im, hn::Reverse2(D(), b), hn::NegMulAdd(re, b, c));
    }
};

/// |z|^2 in both lanes.
HWY_INLINE V norm(V z) {
    const V parts = hn::Mul(z, z);
    return hn::Add(parts, hn::Reverse2(D(), parts));
}

/// 1 / z. Adds to `range` a number that is huge or NaN if z cannot be squared.
HWY_INLINE V inverse(V z, V& range) {
    const V size = norm(z);
    const V per_size = hn::Div(hn::Set(D(), 1.0), size);
    range = hn::Add(range, hn::Add(size, per_size));
    return hn::Mul(hn::Xor(z, alternating(0.0, -0.0)), per_size);
}

/// Which shift and which right-hand side each lane stands for. System k has lanes 2 k and 2 k + 1.
struct Lanes {
    /// Lanes without a system repeat the last shift, and solve for zeros.
    std::array<double, 2 * kMaxShifts> shifts{};
    std::array<int, 2 * kMaxShifts> planes{};  ///< negative for none

    Lanes() = default;
    explicit Lanes(const Shifts& from) {
        for (int k = 0; k < round_up(from.systems(), 2); ++k) {
            const int system = std::min(k, from.systems() - 1);
            const int plane = from.plane(system);
            const bool complex = system >= from.reals;
            shifts[2 * k] = from.values[plane];
            shifts[2 * k + 1] = complex ? from.values[plane + 1] : 0;
            planes[2 * k] = k == system ? plane : -1;
            planes[2 * k + 1] = k == system && complex ? plane + 1 : -1;
        }
    }

    /// Copies the right-hand sides of one vector of lanes into n slots, and on to a whole number of vectors.
    HWY_INLINE void gather(Index lane, const double* b, Index stride, Index n, double* x) const {
        for (Index i = 0; i < n; i += kL) {
            V rows[kL];
            STIFFRK_UNROLL
            for (Index k = 0; k < kL; ++k)
                rows[k] =
                    planes[lane + k] < 0 ? hn::Zero(D()) : hn::LoadU(D(), b + planes[lane + k] * stride + i);
            transpose(rows);
            STIFFRK_UNROLL
            for (Index k = 0; k < kL; ++k) hn::Store(rows[k], D(), x + (i + k) * kSlot);
        }
    }

    /// The reverse.
    HWY_INLINE void scatter(Index lane, const double* x, Index n, double* b, Index stride) const {
        for (Index i = 0; i < n; i += kL) {
            V rows[kL];
            STIFFRK_UNROLL
            for (Index k = 0; k < kL; ++k) rows[k] = hn::Load(D(), x + (i + k) * kSlot);
            transpose(rows);
            STIFFRK_UNROLL
            for (Index k = 0; k < kL; ++k)
                if (planes[lane + k] >= 0) hn::StoreU(rows[k], D(), b + planes[lane + k] * stride + i);
        }
    }
};

}  // namespace stiffrk::HWY_NAMESPACE::slots
HWY_AFTER_NAMESPACE();
#endif

#endif
