// When lambda I - J may be factored and solved in single precision.
#pragma once

#include "linear/core/systems.hpp"

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

namespace stiffrk {

/// Rounding changes a row of the matrix by up to 2^-24 of its size, and the slow modes feel that against
/// lambda. While that is a small share, Newton's iteration contracts as it would have done. Beyond it, those
/// modes could get corrections that are too small, which no test of convergence would notice. `row_size` is
/// the largest sum of |J_ij| along a row. The limits on lambda keep the pivots' squares in range.
inline bool single_precision_suffices(double row_size, const Shifts& shifts) {
    for (int k = 0; k < shifts.systems(); ++k) {
        const double size = magnitude(shift_of(shifts, k));
        if (!(size > 1e-9 && size < 1e9 && 0x1p-24 * row_size <= tuning::kLargestRoundedShare * size))
            return false;
    }
    return true;
}

/// While one lives, this thread computes in a way that suits the type.
template <class T>
struct Arithmetic {};

#ifdef __x86_64__
/// The factors of a band decay into the subnormal range, which is slow, so that counts as zero. Nothing
/// traps.
template <>
struct Arithmetic<float> {
    Arithmetic() { _mm_setcsr(saved_ | kFlushAndMask); }
    Arithmetic(const Arithmetic&) = delete;
    Arithmetic& operator=(const Arithmetic&) = delete;
    ~Arithmetic() { _mm_setcsr(saved_); }

  private:
    static constexpr unsigned kFlushAndMask = 0x9FC0;
    const unsigned saved_ = _mm_getcsr();
};
#endif

/// So do sparse factors and residuals away from a front, even in double precision.
using NoSubnormals = Arithmetic<float>;

}  // namespace stiffrk
