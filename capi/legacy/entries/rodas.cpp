#include "entry.hpp"

void STIFFRK_F77(rodas)(const Int* n, stiffrk_radau_fcn* fcn, const Int* ifcn, double* x, double* y,
                        const double* xend, double* h, const double* rtol, const double* atol,
                        const Int* itol, stiffrk_radau_jac* jac, const Int* ijac, const Int* mljac,
                        const Int* mujac, stiffrk_radau_fcn* dfx, const Int* idfx, stiffrk_radau_mas* mas,
                        const Int* imas, const Int* mlmas, const Int* mumas, stiffrk_radau_solout* solout,
                        const Int* iout, double* work, const Int* lwork, Int* iwork, const Int* liwork,
                        double* rpar, Int* ipar, Int* idid) {
    stiffrk::legacy::stiffrk_door_solve(
        {Code::rodas, n,      any(fcn), x,        y,    xend,  h,       rtol,        atol,     itol, any(jac),
         ijac,        mljac,  mujac,    any(mas), imas, mlmas, mumas,   any(solout), iout,     work, lwork,
         iwork,       liwork, idid,     rpar,     ipar, {},    nullptr, ifcn,        any(dfx), idfx});
}

double STIFFRK_F77(contro)(const Int* i, const double* s, const double* cont, const Int* /*lrc*/) {
    return stiffrk::legacy::stiffrk_door_interpolate(Code::rodas, *i, *s, cont);
}
