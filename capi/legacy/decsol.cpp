// The routines of decsol.f. They are weak, so that a program's own definitions take their place, and nothing
// in the library calls them. The factors have the originals' layout.
#include <algorithm>
#include <vector>

#include "call.hpp"
#include "linear/band/band_lu.hpp"
#include "linear/lapack/routines.hpp"
#include "platform/host.hpp"
#include "platform/spare_stack.hpp"

namespace stiffrk::legacy {
namespace {

/// From this size on, DGETRF with its spare stack is faster than band_factor on a matrix without zeros.
constexpr Index kLeastLapackSize = 96;

/// A routine that only reads the factors passes them to code that takes no const pointers.
RealPtr planes(const double* re) { return {const_cast<double*>(re)}; }
ComplexPtr planes(const double* re, const double* im) { return {planes(re).re, planes(im).re}; }

BandShape full_shape(Int n, Int ndim, Int lower) { return {n, ndim, std::min(lower, n - 1), Index{n} - 1}; }
BandShape band_shape(Int n, Int ndim, Int lower, Int upper) { return {n, Index{ndim} - 1, lower, upper}; }

/// Whether the dimensions describe a matrix. If not, a factorisation gives IER = -1 and a solve does nothing.
bool is_valid(const BandShape& shape, bool banded) {
    return shape.n > 0 && shape.lower >= 0 && shape.upper >= 0 &&
           shape.stride >= (banded ? 2 * shape.lower + shape.upper : shape.n);
}

/// IP(N) is the sign of the permutation, or 0 for a singular matrix.
Int finish(Index n, Int* ip, Index singular_stage) {
    Int sign = singular_stage == 0 ? 1 : 0;
    for (Index k = 0; sign != 0 && k + 1 < n; ++k)
        if (ip[k] != k + 1) sign = -sign;
    ip[n - 1] = sign;
    return static_cast<Int>(singular_stage);
}

/// DGETRF, with its result put into LINPACK's form: negated multipliers that later stages do not swap.
/// False if LAPACK does not suit or there is no memory for it.
bool factor_with_lapack(const BandShape& shape, double* a, Int* ip, Int* ier) {
    const BriefVisit visit;
    const Index n = shape.n;
    const bool is_sparse = a[n - 1] == 0 && a[(n - 1) * shape.stride] == 0;  // band_factor skips zeros
    if (n < kLeastLapackSize || shape.stride > INT32_MAX || is_sparse) return false;
    const auto size = static_cast<LapackInt>(n);
    const auto ld = static_cast<LapackInt>(shape.stride);
    LapackInt info = 0;
    try {
        std::vector<int32_t> pivots(2 * static_cast<size_t>(n));
        SpareStack().run([&] { dgetrf_(&size, &size, a, &ld, pivots.data(), &info); });
        narrow_pivots(pivots.data(), n);
        std::copy_n(pivots.begin(), n, ip);
    } catch (const std::bad_alloc&) {
        return false;
    }
    for (Index j = 0; j < n; ++j) {
        double* column = a + j * shape.stride;
        for (Index k = n - 1; k > j; --k) std::swap(column[k], column[ip[k] - 1]);
        for (Index i = j + 1; i < n; ++i) column[i] = -column[i];
    }
    *ier = finish(n, ip, info);
    return true;
}

template <class Ptr>
Int factor_full(const BandShape& shape, Ptr a, Int* ip) {
    const BriefVisit visit;
    return is_valid(shape, false) ? finish(shape.n, ip, band_factor(shape, a, ip)) : -1;
}

template <class Ptr>
void solve_full(const BandShape& shape, Ptr a, const Int* ip, Ptr b) {
    const BriefVisit visit;
    if (is_valid(shape, false)) band_solve(shape, a, ip, b);
}

/// The first ML rows take the fill, and need not be set by the caller.
template <class Ptr>
Int factor_band(const BandShape& shape, Ptr a, Int* ip) {
    if (!is_valid(shape, true)) return -1;
    const BriefVisit visit;
    for (Index j = 0; j < shape.n; ++j)
        for (Index row = 0; row < shape.lower; ++row) a.set(j * (shape.stride + 1) + row, {});
    return finish(shape.n, ip, band_factor(shape, a + (shape.lower + shape.upper), ip));
}

template <class Ptr>
void solve_band(const BandShape& shape, Ptr a, const Int* ip, Ptr b) {
    const BriefVisit visit;
    if (is_valid(shape, true)) band_solve(shape, a + (shape.lower + shape.upper), ip, b);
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
}  // namespace stiffrk::legacy

using namespace stiffrk::legacy;

[[gnu::weak]] void STIFFRK_F77(dec)(const Int* n, const Int* ndim, double* a, Int* ip, Int* ier) {
    const stiffrk::BandShape shape = full_shape(*n, *ndim, *n);
    if (!is_valid(shape, false) || !factor_with_lapack(shape, a, ip, ier))
        *ier = factor_full(shape, planes(a), ip);
}

[[gnu::weak]] void STIFFRK_F77(sol)(const Int* n, const Int* ndim, const double* a, double* b,
                                    const Int* ip) {
    solve_full(full_shape(*n, *ndim, *n), planes(a), ip, planes(b));
}

[[gnu::weak]] void STIFFRK_F77(decc)(const Int* n, const Int* ndim, double* ar, double* ai, Int* ip,
                                     Int* ier) {
    *ier = factor_full(full_shape(*n, *ndim, *n), planes(ar, ai), ip);
}

[[gnu::weak]] void STIFFRK_F77(solc)(const Int* n, const Int* ndim, const double* ar, const double* ai,
                                     double* br, double* bi, const Int* ip) {
    solve_full(full_shape(*n, *ndim, *n), planes(ar, ai), ip, planes(br, bi));
}

[[gnu::weak]] void STIFFRK_F77(decb)(const Int* n, const Int* ndim, double* a, const Int* ml, const Int* mu,
                                     Int* ip, Int* ier) {
    *ier = factor_band(band_shape(*n, *ndim, *ml, *mu), planes(a), ip);
}

[[gnu::weak]] void STIFFRK_F77(solb)(const Int* n, const Int* ndim, const double* a, const Int* ml,
                                     const Int* mu, double* b, const Int* ip) {
    solve_band(band_shape(*n, *ndim, *ml, *mu), planes(a), ip, planes(b));
}

[[gnu::weak]] void STIFFRK_F77(decbc)(const Int* n, const Int* ndim, double* ar, double* ai, const Int* ml,
                                      const Int* mu, Int* ip, Int* ier) {
    *ier = factor_band(band_shape(*n, *ndim, *ml, *mu), planes(ar, ai), ip);
}

[[gnu::weak]] void STIFFRK_F77(solbc)(const Int* n, const Int* ndim, const double* ar, const double* ai,
                                      const Int* ml, const Int* mu, double* br, double* bi, const Int* ip) {
    solve_band(band_shape(*n, *ndim, *ml, *mu), planes(ar, ai), ip, planes(br, bi));
}

[[gnu::weak]] void STIFFRK_F77(dech)(const Int* n, const Int* ndim, double* a, const Int* lb, Int* ip,
                                     Int* ier) {
    *ier = factor_full(full_shape(*n, *ndim, *lb), planes(a), ip);
}

[[gnu::weak]] void STIFFRK_F77(solh)(const Int* n, const Int* ndim, const double* a, const Int* lb, double* b,
                                     const Int* ip) {
    solve_full(full_shape(*n, *ndim, *lb), planes(a), ip, planes(b));
}

[[gnu::weak]] void STIFFRK_F77(dechc)(const Int* n, const Int* ndim, double* ar, double* ai, const Int* lb,
                                      Int* ip, Int* ier) {
    *ier = factor_full(full_shape(*n, *ndim, *lb), planes(ar, ai), ip);
}

[[gnu::weak]] void STIFFRK_F77(solhc)(const Int* n, const Int* ndim, const double* ar, const double* ai,
                                      const Int* lb, double* br, double* bi, const Int* ip) {
    solve_full(full_shape(*n, *ndim, *lb), planes(ar, ai), ip, planes(br, bi));
}

[[gnu::weak]] void STIFFRK_F77(elmhes)(const Int* nm, const Int* n, const Int* low, const Int* igh, double* a,
                                       Int* swaps) {
    if (*low < 1 || *igh > *n || *nm < *n) return;
    const stiffrk::BriefVisit visit;
    for (Int m = *low; m + 1 < *igh; ++m)
        swaps[m] = static_cast<Int>(eliminate_column(a, *nm, *n, *igh, m) + 1);
}
