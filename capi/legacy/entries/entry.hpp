// What the entry points share. Each code has an object file of its own, so that a program which has a routine
// of that name can link the static library.
#pragma once

#include "../door.hpp"
#include "stiffrk/legacy.h"

using stiffrk::legacy::any;
using stiffrk::legacy::Code;
using Int = stiffrk_fint;

namespace stiffrk::legacy {

/// That of this library.
StatBlock& stat_block();

}  // namespace stiffrk::legacy

/// RADAU5 and RADAU have one argument list.
#define STIFFRK_DEFINE_RADAU(name, dense)                                                                  \
    void STIFFRK_F77(name)(const Int* n, stiffrk_radau_fcn* fcn, double* x, double* y, const double* xend, \
                           double* h, const double* rtol, const double* atol, const Int* itol,             \
                           stiffrk_radau_jac* jac, const Int* ijac, const Int* mljac, const Int* mujac,    \
                           stiffrk_radau_mas* mas, const Int* imas, const Int* mlmas, const Int* mumas,    \
                           stiffrk_radau_solout* solout, const Int* iout, double* work, const Int* lwork,  \
                           Int* iwork, const Int* liwork, double* rpar, Int* ipar, Int* idid) {            \
        stiffrk::legacy::stiffrk_door_solve(                                                               \
            {Code::name,  n,        any(fcn), x,     y,     xend,     h,    rtol,  atol,                   \
             itol,        any(jac), ijac,     mljac, mujac, any(mas), imas, mlmas, mumas,                  \
             any(solout), iout,     work,     lwork, iwork, liwork,   idid, rpar,  ipar});                 \
    }                                                                                                      \
    double STIFFRK_F77(dense)(const Int* i, const double* s, const double* cont, const Int* /*lrc*/) {     \
        return stiffrk::legacy::stiffrk_door_interpolate(Code::name, *i, *s, cont);                        \
    }

/// So have SDIRK4 and the RADAU5 of 1989.
#define STIFFRK_DEFINE_OLD_LIST(name, dense, code)                                                         \
    void STIFFRK_F77(name)(const Int* n, stiffrk_sdirk_fcn* fcn, double* x, double* y, const double* xend, \
                           double* h, const double* rtol, const double* atol, const Int* itol,             \
                           stiffrk_sdirk_jac* jac, const Int* ijac, const Int* mljac, const Int* mujac,    \
                           stiffrk_sdirk_mas* mas, const Int* imas, const Int* mlmas, const Int* mumas,    \
                           stiffrk_sdirk_solout* solout, const Int* iout, double* work, const Int* lwork,  \
                           Int* iwork, const Int* liwork, const Int* lrcont, Int* idid) {                  \
        stiffrk::legacy::stiffrk_door_solve({code,                                                         \
                                             n,                                                            \
                                             any(fcn),                                                     \
                                             x,                                                            \
                                             y,                                                            \
                                             xend,                                                         \
                                             h,                                                            \
                                             rtol,                                                         \
                                             atol,                                                         \
                                             itol,                                                         \
                                             any(jac),                                                     \
                                             ijac,                                                         \
                                             mljac,                                                        \
                                             mujac,                                                        \
                                             any(mas),                                                     \
                                             imas,                                                         \
                                             mlmas,                                                        \
                                             mumas,                                                        \
                                             any(solout),                                                  \
                                             iout,                                                         \
                                             work,                                                         \
                                             lwork,                                                        \
                                             iwork,                                                        \
                                             liwork,                                                       \
                                             idid,                                                         \
                                             nullptr,                                                      \
                                             {},                                                           \
                                             lrcont,                                                       \
                                             &stiffrk::legacy::stat_block()});                             \
    }                                                                                                      \
    double STIFFRK_F77(dense)(const Int* i, const double* s) {                                             \
        return stiffrk::legacy::stiffrk_door_interpolate(code, *i, *s, nullptr);                           \
    }
