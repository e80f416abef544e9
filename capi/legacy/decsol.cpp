// The routines of decsol.f. They are weak, so that a program's own definitions take their place, and nothing
// in the library calls them. The factors have the originals' layout.
#include <algorithm>

#include "call.hpp"
#include "linear/band/lapack_lu.hpp"
#include "platform/host.hpp"

namespace stiffrk::legacy {
namespace {

/// From this size on, DGETRF with its spare stack is faster than band_factor on a matrix without zeros.
constexpr Index kLeastLapackSize = 96;

/// A routine that only reads the factors passes them to code that takes no const pointers.
RealPtr planes(const double* re) { return {const_cast<double*>(re)}; }
ComplexPtr planes(const double* re, const double* im) { return {planes(re).re, planes(im).re}; }

/// A matrix as the caller stores it.
struct Storage {
    BandShape shape;
    bool is_band;

    /// If not, a factorisation gives IER = -1 and a solve does nothing.
    bool is_valid() const {
        return shape.n > 0 && shape.lower >= 0 && shape.upper >= 0 &&
               shape.stride >= (is_band ? 2 * shape.lower + shape.upper : shape.n);
    }
    Index origin() const { return is_band ? shape.lower + shape.upper : 0; }
};

Storage full(Int n, Int ndim, Int lower) { return {{n, ndim, std::min(lower, n - 1), Index{n} - 1}, false}; }
Storage band(Int n, Int ndim, Int lower, Int upper) { return {{n, Index{ndim} - 1, lower, upper}, true}; }

/// band_factor, or LAPACK where that is faster and there is memory for it. The former skips zeros.
Index factor_fastest(const BandShape& shape, RealPtr a, Int* ip) {
    const Index n = shape.n;
    const bool is_sparse = a.get(n - 1) == 0 && a.get((n - 1) * shape.stride) == 0;
    if (n < kLeastLapackSize || shape.stride > INT32_MAX || is_sparse) return band_factor(shape, a, ip);
    try {
        return LapackLu(n).factor(shape, true, a, ip);
    } catch (const std::bad_alloc&) {
        return band_factor(shape, a, ip);
    }
}

/// The first ML rows of a band take the fill, and need not be set by the caller. IP(N) becomes the sign of
/// the permutation, or 0 for a singular matrix.
template <class Ptr>
Int factor(const Storage& storage, Ptr a, Int* ip,
           Index (*eliminate)(const BandShape&, Ptr, Int*) = band_factor) {
    if (!storage.is_valid()) return -1;
    const BriefVisit visit;
    const BandShape& shape = storage.shape;
    for (Index j = 0; storage.is_band && j < shape.n; ++j)
        for (Index row = 0; row < shape.lower; ++row) a.set(j * (shape.stride + 1) + row, {});
    const Index singular_stage = eliminate(shape, a + storage.origin(), ip);
    Int sign = singular_stage == 0 ? 1 : 0;
    for (Index k = 0; sign != 0 && k + 1 < shape.n; ++k)
        if (ip[k] != k + 1) sign = -sign;
    ip[shape.n - 1] = sign;
    return static_cast<Int>(singular_stage);
}

template <class Ptr>
void substitute(const Storage& storage, Ptr a, const Int* ip, Ptr b) {
    const BriefVisit visit;
    if (storage.is_valid()) band_solve(storage.shape, a + storage.origin(), ip, b);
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
    *ier = factor(full(*n, *ndim, *n), planes(a), ip, factor_fastest);
}

[[gnu::weak]] void STIFFRK_F77(sol)(const Int* n, const Int* ndim, const double* a, double* b,
                                    const Int* ip) {
    substitute(full(*n, *ndim, *n), planes(a), ip, planes(b));
}

[[gnu::weak]] void STIFFRK_F77(decc)(const Int* n, const Int* ndim, double* ar, double* ai, Int* ip,
                                     Int* ier) {
    *ier = factor(full(*n, *ndim, *n), planes(ar, ai), ip);
}

[[gnu::weak]] void STIFFRK_F77(solc)(const Int* n, const Int* ndim, const double* ar, const double* ai,
                                     double* br, double* bi, const Int* ip) {
    substitute(full(*n, *ndim, *n), planes(ar, ai), ip, planes(br, bi));
}

[[gnu::weak]] void STIFFRK_F77(decb)(const Int* n, const Int* ndim, double* a, const Int* ml, const Int* mu,
                                     Int* ip, Int* ier) {
    *ier = factor(band(*n, *ndim, *ml, *mu), planes(a), ip);
}

[[gnu::weak]] void STIFFRK_F77(solb)(const Int* n, const Int* ndim, const double* a, const Int* ml,
                                     const Int* mu, double* b, const Int* ip) {
    substitute(band(*n, *ndim, *ml, *mu), planes(a), ip, planes(b));
}

[[gnu::weak]] void STIFFRK_F77(decbc)(const Int* n, const Int* ndim, double* ar, double* ai, const Int* ml,
                                      const Int* mu, Int* ip, Int* ier) {
    *ier = factor(band(*n, *ndim, *ml, *mu), planes(ar, ai), ip);
}

[[gnu::weak]] void STIFFRK_F77(solbc)(const Int* n, const Int* ndim, const double* ar, const double* ai,
                                      const Int* ml, const Int* mu, double* br, double* bi, const Int* ip) {
    substitute(band(*n, *ndim, *ml, *mu), planes(ar, ai), ip, planes(br, bi));
}

[[gnu::weak]] void STIFFRK_F77(dech)(const Int* n, const Int* ndim, double* a, const Int* lb, Int* ip,
                                     Int* ier) {
    *ier = factor(full(*n, *ndim, *lb), planes(a), ip);
}

[[gnu::weak]] void STIFFRK_F77(solh)(const Int* n, const Int* ndim, const double* a, const Int* lb, double* b,
                                     const Int* ip) {
    substitute(full(*n, *ndim, *lb), planes(a), ip, planes(b));
}

[[gnu::weak]] void STIFFRK_F77(dechc)(const Int* n, const Int* ndim, double* ar, double* ai, const Int* lb,
                                      Int* ip, Int* ier) {
    *ier = factor(full(*n, *ndim, *lb), planes(ar, ai), ip);
}

[[gnu::weak]] void STIFFRK_F77(solhc)(const Int* n, const Int* ndim, const double* ar, const double* ai,
                                      const Int* lb, double* br, double* bi, const Int* ip) {
    substitute(full(*n, *ndim, *lb), planes(ar, ai), ip, planes(br, bi));
}

[[gnu::weak]] void STIFFRK_F77(elmhes)(const Int* nm, const Int* n, const Int* low, const Int* igh, double* a,
                                       Int* swaps) {
    if (*low < 1 || *igh > *n || *nm < *n) return;
    const stiffrk::BriefVisit visit;
    for (Int m = *low; m + 1 < *igh; ++m)
        swaps[m] = static_cast<Int>(eliminate_column(a, *nm, *n, *igh, m) + 1);
}
