// The methods by name, and the options of those that are given by a tableau.
#include "methods/tableau/setup/scheme.hpp"
#include "solver.hpp"
#include "stiffrk/tableau.h"

using namespace stiffrk;
using namespace stiffrk::capi;

static_assert(tableau::kUntilConverged == STIFFRK_UNTIL_CONVERGED);

const char* stiffrk_method_name(int32_t k) { return method_name(k); }

stiffrk_status stiffrk_set_method(stiffrk_solver* solver, const char* name) {
    return reshape(solver, [&](Config& config, Report& report) -> stiffrk_status {
        if (!present(report, "name", name)) return STIFFRK_BAD_OPTION;
        std::optional<Method> method = Method::named(name, config.method.options());
        if (!method)
            return report.fail(STIFFRK_BAD_OPTION, "method is \"%.40s\" but must be one of %s", name,
                               all_methods().c_str());
        config.method = std::move(*method);
        return STIFFRK_OK;
    });
}

stiffrk_status stiffrk_set_diagonal_iterations(stiffrk_solver* solver, int32_t count) {
    constexpr int kMostIterations = 1000;
    return reshape(solver, [&](Config& config, Report& report) -> stiffrk_status {
        if (!in_range(report, "diagonal_iterations", count, STIFFRK_UNTIL_CONVERGED, kMostIterations))
            return STIFFRK_BAD_OPTION;
        config.method = config.method.with({count, config.method.options().cash_control});
        return STIFFRK_OK;
    });
}

stiffrk_status stiffrk_set_step_control(stiffrk_solver* solver, int32_t control) {
    return reshape(solver, [&](Config& config, Report& report) -> stiffrk_status {
        if (!in_range(report, "step_control", control, STIFFRK_CONTROL_PREDICTIVE, STIFFRK_CONTROL_CASH))
            return STIFFRK_BAD_OPTION;
        config.method = config.method.with(
            {config.method.options().diagonal_iterations, control == STIFFRK_CONTROL_CASH});
        return STIFFRK_OK;
    });
}
