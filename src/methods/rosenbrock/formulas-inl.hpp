// The sums of a Rosenbrock step, entry by entry. The lanes of a vector may be components of one system or the
// same component of several.
#if defined(STIFFRK_ROSENBROCK_FORMULAS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_ROSENBROCK_FORMULAS_INL
#undef STIFFRK_ROSENBROCK_FORMULAS_INL
#else
#define STIFFRK_ROSENBROCK_FORMULAS_INL
#endif

#include "methods/rosenbrock/coefficients.hpp"
#include "simd/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// Calls body with the stage count of a method as a compile-time constant. All are even.
template <class Body>
HWY_INLINE auto with_stages(const RosenbrockMethod& method, const Body& body) {
    return with_constant<2, (kMostRosenbrockStages - 1) / 2>(
        method.stages / 2,
        [&](auto half) STIFFRK_LAMBDA { return body(std::integral_constant<int, 2 * half()>()); });
}

/// The first Count numbers of a row, each in all lanes.
template <class D, int Count>
struct RowFactors {
    using V = hn::Vec<D>;
    V factors[Count];

    HWY_INLINE explicit RowFactors(const RosenbrockMethod::Row& row) {
        STIFFRK_UNROLL
        for (int j = 0; j < Count; ++j) factors[j] = hn::Set(D(), row[j]);
    }
    /// The latest stage comes last, so that the rest of the sum need not wait for it.
    HWY_INLINE V times(const V (&k)[Count], V sum) const {
        STIFFRK_UNROLL
        for (int j = 0; j < Count; ++j) sum = hn::MulAdd(factors[j], k[j], sum);
        return sum;
    }
};

template <class D, int Count>
HWY_INLINE void load_stages(const double* first, Index stride, hn::Vec<D>* k) {
    STIFFRK_UNROLL
    for (int j = 0; j < Count; ++j) k[j] = hn::LoadU(D(), first + j * stride);
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
