/* A C program that solves y' = -1000 (y - cos x) - sin x with each legacy solver.
 * If STAT_LENGTH is defined, it has SDIRK4's COMMON blocks, as C programs written for the Fortran do. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <stiffrk/legacy.h>

#define CHECK(condition) ((condition) ? (void)0 : (printf("line %d: %s\n", __LINE__, #condition), exit(1)))

#ifdef STAT_LENGTH
stiffrk_fint stat_[STAT_LENGTH] = {-1};
stiffrk_fint behind_stat[3] = {-1, -1, -1};
struct {
    stiffrk_fint sizes[4];
    double values[7];
} STIFFRK_F77(cont);
#endif

static const stiffrk_fint zero = 0, one = 1;
static int accepted;

static void sdirk_fcn(const stiffrk_fint* n, const double* x, const double* y, double* f) {
    CHECK(*n == 1);
    *f = -1000 * (*y - cos(*x)) - sin(*x);
}

static void radau_fcn(const stiffrk_fint* n, const double* x, const double* y, double* f, double* rpar,
                      stiffrk_fint* ipar) {
    CHECK(rpar == NULL && ipar == NULL);
    sdirk_fcn(n, x, y, f);
}

static void sdirk_solout(const stiffrk_fint* nr, const double* xold, const double* x, double* y,
                         const stiffrk_fint* n, stiffrk_fint* irtrn) {
    CHECK(*irtrn >= 0 && fabs(*y - cos(*x)) < 1e-5);
    if (*nr == 1) return;
    CHECK(fabs(STIFFRK_F77(conts4)(n, xold) - cos(*xold)) < 1e-5);
    ++accepted;
}

int main(void) {
    enum { work_size = 64, iwork_size = 32 };
    const stiffrk_fint lwork = work_size, liwork = iwork_size, lrcont = 7;
    const double xend = 3, tolerance = 1e-8;
    stiffrk_radau_routine* const radau_codes[] = {STIFFRK_F77(radau5), STIFFRK_F77(radau)};

    for (int solver = 0; solver < 4; ++solver) {
        double x = 0, y = 1, h = 0, work[work_size] = {0};
        stiffrk_fint iwork[iwork_size] = {0}, idid = -99;
        if (solver < 2) {
            radau_codes[solver](&one, radau_fcn, &x, &y, &xend, &h, &tolerance, &tolerance, &zero, NULL,
                                &zero, &one, NULL, NULL, &zero, NULL, NULL, NULL, &zero, work, &lwork, iwork,
                                &liwork, NULL, NULL, &idid);
            CHECK(iwork[16] > 0 && iwork[16] <= iwork[15]);
        } else if (solver == 2) {
            const stiffrk_fint lrc = 4;
            STIFFRK_F77(rodas)
            (&one, radau_fcn, &one, &x, &y, &xend, &h, &tolerance, &tolerance, &zero, NULL, &zero, &one, NULL,
             NULL, &zero, NULL, &zero, NULL, NULL, NULL, &zero, work, &lwork, iwork, &liwork, NULL, NULL,
             &idid);
            CHECK(fabs(STIFFRK_F77(contro)(&one, &x, &work[30], &lrc) - y) < 1e-12);
        } else {
            STIFFRK_F77(sdirk4)
            (&one, sdirk_fcn, &x, &y, &xend, &h, &tolerance, &tolerance, &zero, NULL, &zero, &one, NULL, NULL,
             &zero, NULL, NULL, sdirk_solout, &one, work, &lwork, iwork, &liwork, &lrcont, &idid);
            CHECK(accepted > 0);
        }
        CHECK(idid == 1 && x == xend && fabs(y - cos(x)) < 1e-6);
    }
#ifdef STAT_LENGTH
    CHECK(stat_[3] == accepted);
    CHECK(behind_stat[0] == -1 && behind_stat[1] == -1 && behind_stat[2] == -1);
#endif
    return 0;
}
