// The functions for sensitivities.
#include "solver.hpp"

using namespace stiffrk;
using namespace stiffrk::capi;

stiffrk_status stiffrk_set_parameters(stiffrk_solver* solver, int32_t count, double* parameters,
                                      stiffrk_jacobian_fn by_parameters) {
    return reshape(solver, [&](Config& config, Report& report) {
        if (!in_range(report, "count", count, 0, STIFFRK_MAX_SIZE) ||
            !all_hold(report, "parameters", parameters, count, "finite", is_finite))
            return STIFFRK_BAD_OPTION;
        config.sensitivities.parameters = {parameters, static_cast<size_t>(count)};
        config.sensitivities.by_parameters = by_parameters;
        return STIFFRK_OK;
    });
}

stiffrk_status stiffrk_set_sensitivities(stiffrk_solver* solver, int32_t columns, const double* initial,
                                         int32_t error_control) {
    return reshape(solver, [&](Config& config, Report& report) {
        const Index count = initial != nullptr ? config.n * columns : 0;
        if (!in_range(report, "columns", columns, 0, STIFFRK_MAX_SIZE) ||
            !in_range(report, "error_control", error_control, 0, 1) ||
            !all_hold(report, "initial", initial, count, "finite", is_finite))
            return STIFFRK_BAD_OPTION;
        config.sensitivities.initial.assign(initial, initial + count);
        config.sensitivities.columns = columns;
        config.sensitivities.is_controlled = error_control == 1;
        return STIFFRK_OK;
    });
}

stiffrk_status stiffrk_get_sensitivities(const stiffrk_solver* solver, int64_t count, const double* times,
                                         double* values) {
    if (const stiffrk_status status = stiffrk_interpolate(solver, count, times, nullptr, nullptr))
        return status;
    const BriefVisit visit;
    const SensitivityRun* const sensitivities = solver->run->sensitivities();
    if (sensitivities == nullptr)
        return solver->report.fail(STIFFRK_BAD_CALL,
                                   "the run has no sensitivities; see stiffrk_set_sensitivities");
    for (int64_t k = 0; k < count && values != nullptr; ++k)
        sensitivities->interpolate(times[k], solver->run->direction(), values + k * sensitivities->size());
    return STIFFRK_OK;
}
