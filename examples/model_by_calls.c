/* Builds y' = dose(t) - k y as a graph. The dose lasts for a microsecond, and the solver finds it. */
#include <math.h>
#include <stdio.h>
#include <stiffrk/model.h>

static stiffrk_node apply(stiffrk_model* m, int32_t operation, stiffrk_node a, stiffrk_node b) {
    return stiffrk_model_node(m, operation, a, b, 0);
}

int main(void) {
    stiffrk_model* m = stiffrk_model_create(1, 1);
    const stiffrk_node t = apply(m, STIFFRK_OP_TIME, 0, 0);
    const stiffrk_node y = apply(m, STIFFRK_OP_STATE, 0, 0);
    const stiffrk_node k = apply(m, STIFFRK_OP_PARAMETER, 0, 0);
    const double knots[] = {0, 5, 5 + 1e-6}, rates[] = {0, 1e6, 0};
    const stiffrk_node dose = apply(m, STIFFRK_OP_LOOKUP, t, stiffrk_model_table(m, 3, knots, rates));
    const stiffrk_node f = apply(m, STIFFRK_OP_SUBTRACT, dose, apply(m, STIFFRK_OP_MULTIPLY, k, y));
    stiffrk_model_set_output(m, STIFFRK_OUTPUT_RHS, 1, &f);
    if (stiffrk_model_finish(m)) puts(stiffrk_model_message(m));

    stiffrk_solver* s = stiffrk_create_from_model(m, NULL);
    stiffrk_model_destroy(m);
    double rate = 0.2, amount = 0;
    if (stiffrk_set_parameters(s, 1, &rate, NULL) || stiffrk_solve(s, 0, 10, &amount))
        puts(stiffrk_message(s));
    stiffrk_destroy(s);
    printf("y(10) = %.6f\n", amount);
    return fabs(amount - exp(-1)) < 1e-5 ? 0 : 1;
}
