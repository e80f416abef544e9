/** @file
 *  C prototypes of the drop-in replacements for RADAU5, RADAU, SDIRK4, RODAS and the routines of decsol.f.
 *
 *  The argument lists are those of Hairer and Wanner; docs/migration.md describes each argument.
 *  Everything goes by reference, matrices are column-major, and indices start at 1. */
#ifndef STIFFRK_LEGACY_H
#define STIFFRK_LEGACY_H

#include <stdint.h>

#include "stiffrk/export.h"

#ifdef __cplusplus
extern "C" {
#endif

/** Fortran's INTEGER. Define STIFFRK_INT64 for libstiffrk64, or when the library was built with that option.
 */
#ifdef STIFFRK_INT64
typedef int64_t stiffrk_fint;
#else
typedef int32_t stiffrk_fint;
#endif

/** The symbol of a Fortran routine. Define STIFFRK_NO_UNDERSCORE when the library was built with that option.
 */
#ifdef STIFFRK_NO_UNDERSCORE
#define STIFFRK_F77(name) name
#else
#define STIFFRK_F77(name) name##_
#endif

/** FCN of RADAU5 and RADAU: sets f = f(x, y). */
typedef void stiffrk_radau_fcn(const stiffrk_fint* n, const double* x, const double* y, double* f,
                               double* rpar, stiffrk_fint* ipar);
/** JAC of RADAU5 and RADAU: sets dfy = df/dy, full or banded. */
typedef void stiffrk_radau_jac(const stiffrk_fint* n, const double* x, const double* y, double* dfy,
                               const stiffrk_fint* ldfy, double* rpar, stiffrk_fint* ipar);
/** MAS of RADAU5 and RADAU: sets the mass matrix, full or banded. */
typedef void stiffrk_radau_mas(const stiffrk_fint* n, double* am, const stiffrk_fint* lmas, double* rpar,
                               stiffrk_fint* ipar);
/** SOLOUT of RADAU5 and RADAU: called at the start and after each accepted step. irtrn < 0 stops. */
typedef void stiffrk_radau_solout(const stiffrk_fint* nr, const double* xold, const double* x, double* y,
                                  const double* cont, const stiffrk_fint* lrc, const stiffrk_fint* n,
                                  double* rpar, stiffrk_fint* ipar, stiffrk_fint* irtrn);

/** The argument list of RADAU5 and RADAU. */
typedef void stiffrk_radau_routine(const stiffrk_fint* n, stiffrk_radau_fcn* fcn, double* x, double* y,
                                   const double* xend, double* h, const double* rtol, const double* atol,
                                   const stiffrk_fint* itol, stiffrk_radau_jac* jac, const stiffrk_fint* ijac,
                                   const stiffrk_fint* mljac, const stiffrk_fint* mujac,
                                   stiffrk_radau_mas* mas, const stiffrk_fint* imas,
                                   const stiffrk_fint* mlmas, const stiffrk_fint* mumas,
                                   stiffrk_radau_solout* solout, const stiffrk_fint* iout, double* work,
                                   const stiffrk_fint* lwork, stiffrk_fint* iwork, const stiffrk_fint* liwork,
                                   double* rpar, stiffrk_fint* ipar, stiffrk_fint* idid);

#ifndef STIFFRK_1989
/** Solves M y' = f(x, y) by the three-stage Radau IIA method, of order 5. */
STIFFRK_API stiffrk_radau_routine STIFFRK_F77(radau5);
/** Component i of the solution at s, from RADAU5's last accepted step on this thread. NaN if there is none.
 */
STIFFRK_API double STIFFRK_F77(contr5)(const stiffrk_fint* i, const double* s, const double* cont,
                                       const stiffrk_fint* lrc);
#endif
/** Solves M y' = f(x, y) by the Radau IIA methods of orders 1, 5, 9 and 13, choosing the order as it goes. */
STIFFRK_API stiffrk_radau_routine STIFFRK_F77(radau);

/** Component i of the solution at s, from RADAU's last accepted step on this thread. NaN if there is none. */
STIFFRK_API double STIFFRK_F77(contra)(const stiffrk_fint* i, const double* s, const double* cont,
                                       const stiffrk_fint* lrc);

/** FCN of SDIRK4. */
typedef void stiffrk_sdirk_fcn(const stiffrk_fint* n, const double* x, const double* y, double* f);
/** JAC of SDIRK4. */
typedef void stiffrk_sdirk_jac(const stiffrk_fint* n, const double* x, const double* y, double* dfy,
                               const stiffrk_fint* ldfy);
/** MAS of SDIRK4. */
typedef void stiffrk_sdirk_mas(const stiffrk_fint* n, double* am, const stiffrk_fint* lmas);
/** SOLOUT of SDIRK4. y is a copy. */
typedef void stiffrk_sdirk_solout(const stiffrk_fint* nr, const double* xold, const double* x, double* y,
                                  const stiffrk_fint* n, stiffrk_fint* irtrn);

/** Solves M y' = f(x, y) by a five-stage SDIRK method of order 4. The counters go to COMMON /STAT/. */
STIFFRK_API void STIFFRK_F77(sdirk4)(
    const stiffrk_fint* n, stiffrk_sdirk_fcn* fcn, double* x, double* y, const double* xend, double* h,
    const double* rtol, const double* atol, const stiffrk_fint* itol, stiffrk_sdirk_jac* jac,
    const stiffrk_fint* ijac, const stiffrk_fint* mljac, const stiffrk_fint* mujac, stiffrk_sdirk_mas* mas,
    const stiffrk_fint* imas, const stiffrk_fint* mlmas, const stiffrk_fint* mumas,
    stiffrk_sdirk_solout* solout, const stiffrk_fint* iout, double* work, const stiffrk_fint* lwork,
    stiffrk_fint* iwork, const stiffrk_fint* liwork, const stiffrk_fint* lrcont, stiffrk_fint* idid);
/** Component i of the solution at s, from SDIRK4's last accepted step on this thread. NaN if there is none.
 */
STIFFRK_API double STIFFRK_F77(conts4)(const stiffrk_fint* i, const double* s);

#ifdef STIFFRK_1989
/** The RADAU5 of 1989, in libstiffrk1989. It has the arguments of SDIRK4. Define STIFFRK_1989 for it. */
STIFFRK_API void STIFFRK_F77(radau5)(
    const stiffrk_fint* n, stiffrk_sdirk_fcn* fcn, double* x, double* y, const double* xend, double* h,
    const double* rtol, const double* atol, const stiffrk_fint* itol, stiffrk_sdirk_jac* jac,
    const stiffrk_fint* ijac, const stiffrk_fint* mljac, const stiffrk_fint* mujac, stiffrk_sdirk_mas* mas,
    const stiffrk_fint* imas, const stiffrk_fint* mlmas, const stiffrk_fint* mumas,
    stiffrk_sdirk_solout* solout, const stiffrk_fint* iout, double* work, const stiffrk_fint* lwork,
    stiffrk_fint* iwork, const stiffrk_fint* liwork, const stiffrk_fint* lrcont, stiffrk_fint* idid);
/** Its dense output. */
STIFFRK_API double STIFFRK_F77(contr5)(const stiffrk_fint* i, const double* s);
#endif

/** Solves M y' = f(x, y) by a Rosenbrock method of order 4. ifcn = 0 declares that f does not depend on x.
 * Else dfx sets df/dx, or with idfx = 0 a difference does. The other callbacks are those of RADAU5. */
STIFFRK_API void STIFFRK_F77(rodas)(
    const stiffrk_fint* n, stiffrk_radau_fcn* fcn, const stiffrk_fint* ifcn, double* x, double* y,
    const double* xend, double* h, const double* rtol, const double* atol, const stiffrk_fint* itol,
    stiffrk_radau_jac* jac, const stiffrk_fint* ijac, const stiffrk_fint* mljac, const stiffrk_fint* mujac,
    stiffrk_radau_fcn* dfx, const stiffrk_fint* idfx, stiffrk_radau_mas* mas, const stiffrk_fint* imas,
    const stiffrk_fint* mlmas, const stiffrk_fint* mumas, stiffrk_radau_solout* solout,
    const stiffrk_fint* iout, double* work, const stiffrk_fint* lwork, stiffrk_fint* iwork,
    const stiffrk_fint* liwork, double* rpar, stiffrk_fint* ipar, stiffrk_fint* idid);
/** Component i of the solution at s, from RODAS's last accepted step on this thread. NaN if there is none. */
STIFFRK_API double STIFFRK_F77(contro)(const stiffrk_fint* i, const double* s, const double* cont,
                                       const stiffrk_fint* lrc);

/** Receives the one line, without a newline, that explains a failure of a legacy routine. */
typedef void stiffrk_message_hook(const char* line, void* user);
/** Sends the legacy routines' messages, from all threads, to hook. NULL restores the default: stderr, or
 *  the file that the environment variable STIFFRK_MESSAGES names, or nowhere if its value is "off". */
STIFFRK_API void stiffrk_set_legacy_message_hook(stiffrk_message_hook* hook, void* user);

/** stiffrk_linear_solver() for the latest call of RADAU5, RADAU, SDIRK4 or RODAS on this thread that began to
 * integrate. With the environment variable STIFFRK_LINEAR_SOLVER=lapack, it is "lapack" or
 * "lapack-hessenberg". */
STIFFRK_API const char* stiffrk_legacy_linear_solver(void);

/** Factors a full matrix. ier is 0 or the singular stage; det A = ip(n) a(1,1) ... a(n,n). */
STIFFRK_API void STIFFRK_F77(dec)(const stiffrk_fint* n, const stiffrk_fint* ndim, double* a,
                                  stiffrk_fint* ip, stiffrk_fint* ier);
/** Overwrites b with the solution, given DEC's factors. */
STIFFRK_API void STIFFRK_F77(sol)(const stiffrk_fint* n, const stiffrk_fint* ndim, const double* a, double* b,
                                  const stiffrk_fint* ip);
/** DEC for the complex matrix ar + i ai. */
STIFFRK_API void STIFFRK_F77(decc)(const stiffrk_fint* n, const stiffrk_fint* ndim, double* ar, double* ai,
                                   stiffrk_fint* ip, stiffrk_fint* ier);
/** SOL for DECC's factors. */
STIFFRK_API void STIFFRK_F77(solc)(const stiffrk_fint* n, const stiffrk_fint* ndim, const double* ar,
                                   const double* ai, double* br, double* bi, const stiffrk_fint* ip);
/** DEC for a band matrix whose entry (i, j) is in row i - j + ml + mu + 1; ndim >= 2 ml + mu + 1. */
STIFFRK_API void STIFFRK_F77(decb)(const stiffrk_fint* n, const stiffrk_fint* ndim, double* a,
                                   const stiffrk_fint* ml, const stiffrk_fint* mu, stiffrk_fint* ip,
                                   stiffrk_fint* ier);
/** SOL for DECB's factors. */
STIFFRK_API void STIFFRK_F77(solb)(const stiffrk_fint* n, const stiffrk_fint* ndim, const double* a,
                                   const stiffrk_fint* ml, const stiffrk_fint* mu, double* b,
                                   const stiffrk_fint* ip);
/** DECB for the complex matrix ar + i ai. */
STIFFRK_API void STIFFRK_F77(decbc)(const stiffrk_fint* n, const stiffrk_fint* ndim, double* ar, double* ai,
                                    const stiffrk_fint* ml, const stiffrk_fint* mu, stiffrk_fint* ip,
                                    stiffrk_fint* ier);
/** SOL for DECBC's factors. */
STIFFRK_API void STIFFRK_F77(solbc)(const stiffrk_fint* n, const stiffrk_fint* ndim, const double* ar,
                                    const double* ai, const stiffrk_fint* ml, const stiffrk_fint* mu,
                                    double* br, double* bi, const stiffrk_fint* ip);
/** DEC for a matrix in full storage with lb subdiagonals; what lies below them is not read. */
STIFFRK_API void STIFFRK_F77(dech)(const stiffrk_fint* n, const stiffrk_fint* ndim, double* a,
                                   const stiffrk_fint* lb, stiffrk_fint* ip, stiffrk_fint* ier);
/** SOL for DECH's factors. */
STIFFRK_API void STIFFRK_F77(solh)(const stiffrk_fint* n, const stiffrk_fint* ndim, const double* a,
                                   const stiffrk_fint* lb, double* b, const stiffrk_fint* ip);
/** DECH for the complex matrix ar + i ai. */
STIFFRK_API void STIFFRK_F77(dechc)(const stiffrk_fint* n, const stiffrk_fint* ndim, double* ar, double* ai,
                                    const stiffrk_fint* lb, stiffrk_fint* ip, stiffrk_fint* ier);
/** SOL for DECHC's factors. */
STIFFRK_API void STIFFRK_F77(solhc)(const stiffrk_fint* n, const stiffrk_fint* ndim, const double* ar,
                                    const double* ai, const stiffrk_fint* lb, double* br, double* bi,
                                    const stiffrk_fint* ip);
/** Reduces rows and columns low..igh to Hessenberg form by stabilised elementary similarities, leaving the
 *  multipliers below the subdiagonal and the interchanges in swaps, as EISPACK defines them. */
STIFFRK_API void STIFFRK_F77(elmhes)(const stiffrk_fint* nm, const stiffrk_fint* n, const stiffrk_fint* low,
                                     const stiffrk_fint* igh, double* a, stiffrk_fint* swaps);

#ifdef __cplusplus
}
#endif

#endif
