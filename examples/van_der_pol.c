/* A first solve: Van der Pol's equation with a small parameter. */
#include <math.h>
#include <stdio.h>
#include <stiffrk/stiffrk.h>

static int f(double t, const double* y, double* dydt, void* user) {
    const double epsilon = *(const double*)user;
    (void)t;
    dydt[0] = y[1];
    dydt[1] = ((1 - y[0] * y[0]) * y[1] - y[0]) / epsilon;
    return 0;
}

int main(void) {
    double epsilon = 1e-6;
    double y[2] = {2, 0};

    stiffrk_solver* s = stiffrk_create(2, f, &epsilon);
    stiffrk_status status = stiffrk_set_tolerances(s, 1e-8, 1e-8); /* fails too if s is NULL */
    if (status == STIFFRK_OK) status = stiffrk_solve(s, 0, 2, y);
    if (status != STIFFRK_OK) puts(stiffrk_message(s));
    stiffrk_destroy(s);

    printf("y(2) = (%.7f, %.7f)\n", y[0], y[1]);
    return status == STIFFRK_OK && fabs(y[0] - 1.7061677) < 1e-6 ? 0 : 1;
}
