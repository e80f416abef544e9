/* A host that uses OpenMP and forks, and whose child is the first to load the library: late_guest LIBRARY. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <math.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <stiffrk/stiffrk.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : (printf("line %d: %s\n", __LINE__, #condition), exit(1)))
#define CALL(name) ((__typeof__(name)*)dlsym(library, #name))

static void* library;
static atomic_int callers;
static _Thread_local int has_called;

static int f(double t, const double* y, double* dydt, void* user) {
    (void)t, (void)user;
    if (!has_called) ++callers;
    has_called = 1;
    usleep(1000); /* so that each thread gets a share */
    *dydt = -*y;
    return 0;
}

/* Returns the number of threads that called f. */
static int solve_on_two_threads(void) {
    double y = 1;
    stiffrk_solver* s = CALL(stiffrk_create)(1, f, NULL);
    CALL(stiffrk_set_method)(s, "radau5");
    CALL(stiffrk_set_threads)(s, 2);
    CALL(stiffrk_set_concurrent_callbacks)(s, 1);
    CHECK(CALL(stiffrk_solve)(s, 0, 1, &y) == STIFFRK_OK && fabs(y - exp(-1)) < 1e-5);
    CALL(stiffrk_destroy)(s);
    return callers;
}

static void* load(void* path) {
    CHECK((library = dlopen(path, RTLD_NOW)) != NULL);
    return NULL;
}

static void load_on_another_thread(char* path) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, load, path) == 0 && pthread_join(thread, NULL) == 0);
}

enum Child { kPlain, kLoadsOnAnotherThread, kHasAnOddName, kCannotOpenFiles, kChildren };

static void be_child(int child, char* path) {
    alarm(20);
    if (child == kLoadsOnAnotherThread) load_on_another_thread(path);
    load(path);
    if (child == kHasAnOddName) CHECK(prctl(PR_SET_NAME, ")S 1 1 1 1 1 0 ") == 0);
    if (child == kCannotOpenFiles) CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, 0}) == 0);
    CHECK(solve_on_two_threads() > 1);
    exit(0);
}

int main(int argc, char** argv) {
    CHECK(argc == 2);
    int team = 0;
#pragma omp parallel num_threads(2) reduction(+ : team)
    ++team;
    CHECK(team == 2);

    for (int child = 0; child < kChildren; ++child) {
        const pid_t pid = fork();
        if (pid == 0) be_child(child, argv[1]);
        int status = 1;
        CHECK(waitpid(pid, &status, 0) == pid && status == 0);
    }

    /* The parent leads its team itself, unless it is in a sandbox that keeps no accounts. */
    struct rusage usage;
    load(argv[1]);
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0);
    CHECK(solve_on_two_threads() == 2 || usage.ru_minflt == 0);
    return 0;
}
