/* What a host may do to its libraries: guest SCENE LIBRARY. It loads the library itself, so that it can
 * unload it. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <stiffrk/ensemble.h>
#include <stiffrk/legacy.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : (printf("line %d: %s\n", __LINE__, #condition), exit(1)))
#define QUOTED(name) #name
#define CALL(name) ((__typeof__(name)*)dlsym(library, QUOTED(name)))

static void* library;

/* Decay that couples all variables, so that J is full. */
static int size;
static int f(double t, const double* y, double* dydt, void* user) {
    (void)t, (void)user;
    double mean = 0;
    for (int i = 0; i < size; ++i) mean += y[i] / size;
    for (int i = 0; i < size; ++i) dydt[i] = -y[i] - mean;
    return 0;
}
static void fcn(const stiffrk_fint* n, const double* t, const double* y, double* dydt, double* rpar,
                stiffrk_fint* ipar) {
    (void)n, (void)ipar;
    f(*t, y, dydt, rpar);
}

static double* ones(int count) {
    double* values = malloc(count * sizeof *values);
    for (int i = 0; i < count; ++i) values[i] = 1;
    return values;
}

static void solve_ensemble(stiffrk_rhs_fn rhs, stiffrk_batch_fn batch, int threads) {
    double* y = ones(400);
    size = 1;
    stiffrk_ensemble* e = CALL(stiffrk_ensemble_create)(1, 0, rhs);
    CALL(stiffrk_ensemble_set_batch)(e, batch, NULL, NULL);
    CALL(stiffrk_ensemble_set_threads)(e, threads);
    CHECK(CALL(stiffrk_ensemble_solve)(e, 0, 1, 400, y, NULL, NULL) == STIFFRK_OK &&
          fabs(y[399] - exp(-2)) < 1e-5);
    CALL(stiffrk_ensemble_destroy)(e);
    free(y);
}

static void solve(stiffrk_rhs_fn rhs, const char* method, int threads) {
    double* y = ones(size = 200);
    stiffrk_solver* s = CALL(stiffrk_create)(size, rhs, NULL);
    CALL(stiffrk_set_method)(s, method);
    CALL(stiffrk_set_threads)(s, threads);
    CALL(stiffrk_set_concurrent_callbacks)(s, 1);
    CHECK(CALL(stiffrk_solve)(s, 0, 1, y) == STIFFRK_OK && fabs(y[0] - exp(-2)) < 1e-5);
    CALL(stiffrk_destroy)(s);
    free(y);
}

static void solve_on_threads(void) {
    solve(f, "radau5", 2);
    solve_ensemble(f, NULL, 2);
}

/* One step, with LAPACK's factors; or many, with LAPACK's reduction to Hessenberg form. */
static void call_radau5(stiffrk_fint n, stiffrk_fint hessenberg) {
    const stiffrk_fint zero = 0, lwork = n * (4 * n + 12) + 20, liwork = 3 * n + 20;
    double* y = ones(size = (int)n);
    double* work = calloc(lwork, sizeof *work);
    stiffrk_fint *iwork = calloc(liwork, sizeof *iwork), idid = 0;
    double t = 0, h = hessenberg ? 1e-13 : 0.01;
    const double t_end = 0.01, tolerance = 1e-4;
    iwork[0] = hessenberg;
    __typeof__(STIFFRK_F77(radau5))* radau5 = dlsym(library, "radau5_");
    radau5(&n, fcn, &t, y, &t_end, &h, &tolerance, &tolerance, &zero, NULL, &zero, &n, &n, NULL, &zero, &zero,
           &zero, NULL, &zero, work, &lwork, iwork, &liwork, NULL, NULL, &idid);
    CHECK(idid == 1 && fabs(y[n - 1] - exp(-0.02)) < 1e-8);
    CHECK(iwork[18] == 1 || (hessenberg && iwork[18] > 12));
    free(y), free(work), free(iwork);
}

static void call_dec(void) {
    enum { kSize = 200 };
    const stiffrk_fint n = kSize;
    stiffrk_fint ip[kSize], ier = 1;
    double *a = ones(kSize * kSize), *b = calloc(kSize, sizeof *b);
    for (int e = 0; e < kSize * kSize; ++e) b[e % kSize] += a[e] = sin((double)e * e + 1);
    ((__typeof__(STIFFRK_F77(dec))*)dlsym(library, "dec_"))(&n, &n, a, ip, &ier);
    CHECK(ier == 0);
    ((__typeof__(STIFFRK_F77(sol))*)dlsym(library, "sol_"))(&n, &n, a, b, ip);
    for (int i = 0; i < kSize; ++i) CHECK(fabs(b[i] - 1) < 1e-8);
    free(a), free(b);
}

static void* use_lapack(void* result) {
    call_dec();
    call_radau5(1500, 0);
    call_radau5(400, 1);
    solve_on_threads();
    return result;
}

static atomic_int endings;
static int end_thread(double t, const double* y, double* dydt, void* user) {
    if (t < 0.5) return f(t, y, dydt, user);
    ++endings;
    pthread_exit(&endings);
}
static int end_thread_in_batch(int32_t count, int32_t ld, const double* t, const double* y, const double* p,
                               double* dydt, int32_t* codes, void* user) {
    (void)ld, (void)p, (void)codes;
    for (int k = 0; k < count; ++k) end_thread(t[k], y + k, dydt + k, user);
    return 0;
}
static void* solve_and_end(void* way) {
    const int threads = 1 + *(int*)way / 3;
    if (*(int*)way % 3 == 0) solve(end_thread, "gauss_2", threads);
    solve_ensemble(end_thread, *(int*)way % 3 == 1 ? end_thread_in_batch : NULL, threads);
    return NULL;
}

static void* run_thread(void* (*body)(void*), void* argument, size_t stack) {
    pthread_attr_t attributes;
    pthread_t thread;
    void* result = NULL;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, stack);
    CHECK(pthread_create(&thread, &attributes, body, argument) == 0 && pthread_join(thread, &result) == 0);
    return result;
}

static void end_threads(void) {
    static int ways[] = {0, 1, 2, 3, 4, 5};
    for (int k = 0; k < 3; ++k) CHECK(run_thread(solve_and_end, &ways[k], 1 << 20) == &endings);
    /* Within a team a thread cannot end, but the process lives on. */
    for (int k = 3; k < 6; ++k) {
        pthread_t thread;
        const int before = endings;
        CHECK(pthread_create(&thread, NULL, solve_and_end, &ways[k]) == 0);
        while (endings == before) usleep(1000);
        usleep(100000);
    }
}

static void fork_twice(int depth) {
    solve_on_threads();
    if (depth == 2) return;
    const pid_t child = fork();
    if (child == 0) {
        alarm(60);
        fork_twice(depth + 1);
        exit(0);
    }
    int status = 1;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    solve_on_threads();
}

static void load(const char* path) { CHECK((library = dlopen(path, RTLD_NOW)) != NULL); }

#ifdef WIDE_LAPACK
extern int wide_calls;
#endif

int main(int argc, char** argv) {
    CHECK(argc == 3);
    const char* scene = argv[1];
    load(argv[2]);
    if (strcmp(scene, "small_stack") == 0) {
        CHECK(run_thread(use_lapack, &size, 512 << 10) == &size);
    } else if (strcmp(scene, "unload") == 0) {
        for (int k = 0; k < 3; ++k, load(argv[2])) {
            solve_on_threads();
            CHECK(dlclose(library) == 0);
            usleep(100000);
        }
    } else if (strcmp(scene, "fork") == 0) {
        fork_twice(0);
    } else if (strcmp(scene, "thread_exit") == 0) {
        end_threads();
    } else if (strcmp(scene, "own_stat") == 0) {
        /* The library's /STAT/ is there for a loader, though not for the linker. */
        CHECK(dlsym(library, "stat_") != NULL);
#ifdef WIDE_LAPACK
    } else if (strcmp(scene, "wide_lapack") == 0) {
        call_dec();
        call_radau5(1500, 0);
        CHECK(wide_calls == 2);
#endif
    } else {
        return 2;
    }
    return 0;
}
