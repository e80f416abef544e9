// What the routines of decsol.f do. The factors have the originals' layout.
#include <algorithm>

#include "door.hpp"
#include "linear/band/lapack_lu.hpp"
#include "platform/host.hpp"

namespace stiffrk::legacy {
namespace {

/// From this size on, DGETRF with its spare stack is faster than band_factor on a matrix without zeros.
constexpr Index kLeastLapackSize = 96;

/// band_factor, or LAPACK where that is faster and there is memory for it. The former skips zeros.
Index run_fastest(const BandJob& job, bool is_full) {
    const auto [n, stride, lower, upper] = job.shape;
    const RealPtr a{job.a.re};
    if (n < kLeastLapackSize || !is_full || job.a.im != nullptr || job.b.re != nullptr ||
        stride > INT32_MAX || (a.get(n - 1) == 0 && a.get((n - 1) * stride) == 0))
        return run_band_job(job);
    try {
        return job.long_pivots ? LapackLu(n).factor(job.shape, true, a, static_cast<int64_t*>(job.pivots))
                               : LapackLu(n).factor(job.shape, true, a, static_cast<int32_t*>(job.pivots));
    } catch (const std::bad_alloc&) {
        return run_band_job(job);
    }
}

/// Clears column m - 1 below the subdiagonal by one similarity (Martin and Wilkinson, Numer. Math. 12, 1968),
/// within the rows and columns before `end`. Returns the row that was swapped with row m.
Index eliminate_column(double* a, Index ld, Index n, Index end, Index m) {
    double* multipliers = a + (m - 1) * ld;
    const Index row = largest_entry(RealPtr{multipliers}, m, end);
    if (row != m) {
        for (Index j = m - 1; j < n; ++j) swap_entries(RealPtr{a + j * ld}, m, row);
        std::swap_ranges(a + m * ld, a + m * ld + end, a + row * ld);
    }
    if (multipliers[m] == 0) return row;
    for (Index i = m + 1; i < end; ++i) multipliers[i] /= multipliers[m];
    // With L = I + multipliers e_m^T, first A = L^-1 A and then A = A L, both by columns.
    for (Index j = m; j < n; ++j) {
        double* column = a + j * ld;
        const double top = column[m];
        for (Index i = m + 1; i < end; ++i) column[i] -= multipliers[i] * top;
    }
    for (Index j = m + 1; j < end; ++j) {
        const double multiplier = multipliers[j];
        for (Index i = 0; i < end; ++i) a[m * ld + i] += multiplier * a[j * ld + i];
    }
    return row;
}

}  // namespace

/// For a shape that is not valid, a factorisation gives IER = -1 and a solve does nothing. The first ML rows
/// of a band take the fill, and need not be set by the caller. IP(N) becomes the sign of the permutation, or
/// 0 for a singular matrix.
int64_t stiffrk_door_eliminate(const Elimination& e) {
    const BandShape shape{e.n, e.is_band ? e.ndim - 1 : e.ndim,
                          e.is_band ? e.lower : std::min(e.lower, e.n - 1), e.upper};
    if (e.n < 1 || e.lower < 0 || e.upper < 0 || shape.stride < (e.is_band ? 2 * e.lower + e.upper : e.n))
        return -1;
    const BriefVisit visit;
    const Index origin = e.is_band ? e.lower + e.upper : 0;
    // A solve only reads the factors, but the kernel takes no const pointers.
    auto* const re = const_cast<double*>(e.a_re);
    auto* const im = const_cast<double*>(e.a_im);
    for (double* const plane : {re, im})
        for (Index j = 0; e.is_band && e.b_re == nullptr && plane != nullptr && j < e.n; ++j)
            std::fill_n(plane + j * e.ndim, e.lower, 0.0);
    const Index singular_stage = run_fastest({shape,
                                              {re + origin, im != nullptr ? im + origin : nullptr},
                                              {e.b_re, e.b_im},
                                              e.pivots.address(),
                                              e.pivots.is_long()},
                                             !e.is_band && shape.lower == e.n - 1);
    if (e.b_re != nullptr) return 0;
    int sign = singular_stage == 0 ? 1 : 0;
    for (Index k = 0; sign != 0 && k + 1 < e.n; ++k)
        if (e.pivots[k] != k + 1) sign = -sign;
    e.pivots.set(e.n - 1, sign);
    return singular_stage;
}

void stiffrk_door_elmhes(int64_t nm, int64_t n, int64_t low, int64_t high, double* a, const Integers& swaps) {
    if (low < 1 || high > n || nm < n) return;
    const BriefVisit visit;
    for (Index m = low; m + 1 < high; ++m) swaps.set(m, eliminate_column(a, nm, n, high, m) + 1);
}

}  // namespace stiffrk::legacy
