// Walks over a range of the systems of a step, for the tiled factorisations.
#if defined(STIFFRK_SYSTEMS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_SYSTEMS_INL
#undef STIFFRK_SYSTEMS_INL
#else
#define STIFFRK_SYSTEMS_INL
#endif

#include "linear/dense/threading.hpp"
#include "simd/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// Calls body(a null pointer of the system's kind, k, plane) for each system k.
template <class T, class Body>
HWY_INLINE void for_each_system(const Shifts& shifts, SystemRange range, const Body& body) {
    const int reals = shifts.reals;
    int k = range.first;
    for (; k < std::min(reals, range.end); ++k) body(RealPtrTo<T>{}, k, k);
    for (; k < range.end; ++k) body(ComplexPtrTo<T>{}, k, 2 * k - reals);
}

/// Calls solve(sides...) with a real and a complex system at a time, and then with the rest singly.
/// side(kind, k, plane, right-hand side) describes system k. b starts at the first system of the range.
template <class T, class Side, class Solve>
HWY_INLINE void solve_in_step(const Shifts& shifts, SystemRange range, double* b, Index stride,
                              const Side& side, const Solve& solve) {
    const int reals = std::clamp(shifts.reals, range.first, range.end);
    const auto of = [&](auto kind, int k) STIFFRK_LAMBDA {
        const int plane = shifts.plane(k);
        return side(kind, k, plane, b + (plane - shifts.plane(range.first)) * stride);
    };
    int r = range.first;
    int c = reals;
    for (; r < reals && c < range.end; ++r, ++c) solve(of(RealPtrTo<T>{}, r), of(ComplexPtrTo<T>{}, c));
    for (; r < reals; ++r) solve(of(RealPtrTo<T>{}, r));
    for (; c < range.end; ++c) solve(of(ComplexPtrTo<T>{}, c));
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
