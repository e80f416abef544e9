// The routines of decsol.f. They are weak, so that a program's own definitions take their place, and nothing
// in the library calls them.
#include "entry.hpp"

namespace {

using stiffrk::legacy::Elimination;

Int run(const Elimination& e) { return static_cast<Int>(stiffrk::legacy::stiffrk_door_eliminate(e)); }

}  // namespace

[[gnu::weak]] void STIFFRK_F77(dec)(const Int* n, const Int* ndim, double* a, Int* ip, Int* ier) {
    *ier = run({*n, *ndim, *n - 1, *n - 1, false, a, nullptr, ip});
}

[[gnu::weak]] void STIFFRK_F77(sol)(const Int* n, const Int* ndim, const double* a, double* b,
                                    const Int* ip) {
    run({*n, *ndim, *n - 1, *n - 1, false, a, nullptr, ip, b});
}

[[gnu::weak]] void STIFFRK_F77(decc)(const Int* n, const Int* ndim, double* ar, double* ai, Int* ip,
                                     Int* ier) {
    *ier = run({*n, *ndim, *n - 1, *n - 1, false, ar, ai, ip});
}

[[gnu::weak]] void STIFFRK_F77(solc)(const Int* n, const Int* ndim, const double* ar, const double* ai,
                                     double* br, double* bi, const Int* ip) {
    run({*n, *ndim, *n - 1, *n - 1, false, ar, ai, ip, br, bi});
}

[[gnu::weak]] void STIFFRK_F77(decb)(const Int* n, const Int* ndim, double* a, const Int* ml, const Int* mu,
                                     Int* ip, Int* ier) {
    *ier = run({*n, *ndim, *ml, *mu, true, a, nullptr, ip});
}

[[gnu::weak]] void STIFFRK_F77(solb)(const Int* n, const Int* ndim, const double* a, const Int* ml,
                                     const Int* mu, double* b, const Int* ip) {
    run({*n, *ndim, *ml, *mu, true, a, nullptr, ip, b});
}

[[gnu::weak]] void STIFFRK_F77(decbc)(const Int* n, const Int* ndim, double* ar, double* ai, const Int* ml,
                                      const Int* mu, Int* ip, Int* ier) {
    *ier = run({*n, *ndim, *ml, *mu, true, ar, ai, ip});
}

[[gnu::weak]] void STIFFRK_F77(solbc)(const Int* n, const Int* ndim, const double* ar, const double* ai,
                                      const Int* ml, const Int* mu, double* br, double* bi, const Int* ip) {
    run({*n, *ndim, *ml, *mu, true, ar, ai, ip, br, bi});
}

[[gnu::weak]] void STIFFRK_F77(dech)(const Int* n, const Int* ndim, double* a, const Int* lb, Int* ip,
                                     Int* ier) {
    *ier = run({*n, *ndim, *lb, *n - 1, false, a, nullptr, ip});
}

[[gnu::weak]] void STIFFRK_F77(solh)(const Int* n, const Int* ndim, const double* a, const Int* lb, double* b,
                                     const Int* ip) {
    run({*n, *ndim, *lb, *n - 1, false, a, nullptr, ip, b});
}

[[gnu::weak]] void STIFFRK_F77(dechc)(const Int* n, const Int* ndim, double* ar, double* ai, const Int* lb,
                                      Int* ip, Int* ier) {
    *ier = run({*n, *ndim, *lb, *n - 1, false, ar, ai, ip});
}

[[gnu::weak]] void STIFFRK_F77(solhc)(const Int* n, const Int* ndim, const double* ar, const double* ai,
                                      const Int* lb, double* br, double* bi, const Int* ip) {
    run({*n, *ndim, *lb, *n - 1, false, ar, ai, ip, br, bi});
}

[[gnu::weak]] void STIFFRK_F77(elmhes)(const Int* nm, const Int* n, const Int* low, const Int* igh, double* a,
                                       Int* swaps) {
    stiffrk::legacy::stiffrk_door_elmhes(*nm, *n, *low, *igh, a, swaps);
}
