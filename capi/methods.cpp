// The methods by name, and the options of those that are given by a tableau.
#include "methods/tableau/setup/scheme.hpp"
#include "solver.hpp"
#include "stiffrk/tableau.h"

using namespace stiffrk;
using namespace stiffrk::capi;

static_assert(tableau::kUntilConverged == STIFFRK_UNTIL_CONVERGED);

const char* stiffrk_method_name(int32_t k) { return method_name(k); }

stiffrk_status stiffrk_set_method(stiffrk_solver* solver, const char* name) {
    return reshape(solver, [&](Config& config) {
        check_present("name", name);
        config.method = Method::named(name, config.method.options());
    });
}

stiffrk_status stiffrk_set_diagonal_iterations(stiffrk_solver* solver, int32_t count) {
    constexpr int kMostIterations = 1000;
    return reshape(solver, [&](Config& config) {
        check_range("diagonal_iterations", count, STIFFRK_UNTIL_CONVERGED, kMostIterations);
        config.method = config.method.with({count, config.method.options().cash_control});
    });
}

stiffrk_status stiffrk_set_step_control(stiffrk_solver* solver, int32_t control) {
    return reshape(solver, [&](Config& config) {
        check_range("step_control", control, STIFFRK_CONTROL_PREDICTIVE, STIFFRK_CONTROL_CASH);
        config.method = config.method.with(
            {config.method.options().diagonal_iterations, control == STIFFRK_CONTROL_CASH});
    });
}
