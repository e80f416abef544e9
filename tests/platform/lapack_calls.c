/* Reaches every call of LAPACK and BLAS in the library, and checks what comes of it. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <stiffrk/legacy.h>
#include <stiffrk/stiffrk.h>
#include <string.h>

#define CHECK(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), exit(1)))

enum { kSize = 200 };

/* Fast waves on a line. With long steps, the factorisations have to swap rows. */
static int waves(double t, const double* y, double* dydt, void* user) {
    (void)t, (void)user;
    for (int i = 0; i < kSize; ++i)
        dydt[i] = 300 * ((i > 0 ? y[i - 1] : 0) - (i + 1 < kSize ? y[i + 1] : 0)) - y[i] + 1;
    return 0;
}

static int decay(double t, const double* y, double* dydt, void* user) {
    (void)t, (void)user;
    *dydt = -*y;
    return 0;
}

/* Most methods are set up from the eigenvectors of their tableau. */
static void run_every_method(void) {
    for (int k = 0; stiffrk_method_name(k) != NULL; ++k) {
        double y = 1;
        stiffrk_solver* s = stiffrk_create(1, decay, NULL);
        CHECK(stiffrk_set_method(s, stiffrk_method_name(k)) == STIFFRK_OK);
        CHECK(stiffrk_solve(s, 0, 1, &y) == STIFFRK_OK && fabs(y - exp(-1)) < 1e-3);
        stiffrk_destroy(s);
    }
}

static void take_long_steps(const char* linear_solver, int band, double* y) {
    stiffrk_solver* s = stiffrk_create(kSize, waves, NULL);
    CHECK(stiffrk_set_method(s, "radau5") == STIFFRK_OK && stiffrk_set_equal_steps(s, 4) == STIFFRK_OK);
    CHECK(stiffrk_set_linear_solver(s, linear_solver) == STIFFRK_OK);
    if (band) CHECK(stiffrk_set_band_jacobian(s, 1, 1, NULL) == STIFFRK_OK);
    CHECK(stiffrk_solve(s, 0, 1, y) == STIFFRK_OK);
    stiffrk_destroy(s);
}

static void compare_with_our_own_factors(int band) {
    double ours[kSize] = {1}, theirs[kSize] = {1};
    take_long_steps("auto", band, ours);
    take_long_steps("lapack", band, theirs);
    for (int i = 0; i < kSize; ++i) CHECK(fabs(ours[i] - theirs[i]) < 1e-7);
}

/* Decay that couples all variables unequally, so that J is full and not symmetric. */
static void coupled(const stiffrk_fint* n, const double* t, const double* y, double* dydt, double* rpar,
                    stiffrk_fint* ipar) {
    (void)t, (void)rpar, (void)ipar;
    for (int i = 0; i < *n; ++i) {
        dydt[i] = 1 - 1e3 * (i + 1) * y[i];
        for (int j = 0; j < *n; ++j) dydt[i] += 50 * sin(i * i + 3.0 * j) * y[j];
    }
}

/* Returns the number of steps. */
static stiffrk_fint call_radau5(stiffrk_fint hessenberg, double* y) {
    enum { kOrder = 20, kWork = kOrder * (4 * kOrder + 12) + 20, kIwork = 3 * kOrder + 20 };
    const stiffrk_fint n = kOrder, zero = 0, lwork = kWork, liwork = kIwork;
    stiffrk_fint iwork[kIwork] = {hessenberg}, idid = 0;
    double work[kWork] = {0}, t = 0, h = 1e-6;
    const double t_end = 1, tolerance = 1e-6;
    radau5_(&n, coupled, &t, y, &t_end, &h, &tolerance, &tolerance, &zero, NULL, &zero, &n, &n, NULL, &zero,
            &zero, &zero, NULL, &zero, work, &lwork, iwork, &liwork, NULL, NULL, &idid);
    CHECK(idid == 1);
    return iwork[15];
}

static void compare_with_hessenberg_form(void) {
    double plain[kSize] = {1}, reduced[kSize] = {1};
    CHECK(call_radau5(0, plain) == call_radau5(1, reduced));
    CHECK(strcmp(stiffrk_legacy_linear_solver(), "lapack-hessenberg") == 0);
    for (int i = 0; i < kSize; ++i) CHECK(fabs(plain[i] - reduced[i]) < 1e-10);
}

static void solve_with_dec(void) {
    static double a[kSize * kSize], b[kSize];
    const stiffrk_fint n = kSize;
    stiffrk_fint ip[kSize], ier = 1;
    for (int e = 0; e < kSize * kSize; ++e) b[e % kSize] += a[e] = sin((double)e * e + 1);
    dec_(&n, &n, a, ip, &ier);
    CHECK(ier == 0);
    sol_(&n, &n, a, b, ip);
    for (int i = 0; i < kSize; ++i) CHECK(fabs(b[i] - 1) < 1e-8);
}

int main(void) {
    run_every_method();
    compare_with_our_own_factors(0);
    compare_with_our_own_factors(1);
    setenv("STIFFRK_LINEAR_SOLVER", "lapack", 1);
    compare_with_hessenberg_form();
    solve_with_dec();
    return 0;
}
