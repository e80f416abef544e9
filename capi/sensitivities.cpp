// The functions for sensitivities.
#include "solver.hpp"

using namespace stiffrk;
using namespace stiffrk::capi;

namespace {

/// Null, with a report, if there are none.
const SensitivityRun* sensitivities_of(const stiffrk_solver& solver) {
    const SensitivityRun* const sensitivities = solver.run ? solver.run->sensitivities() : nullptr;
    if (sensitivities == nullptr)
        solver.report.fail(STIFFRK_BAD_CALL, "the run has no sensitivities; see stiffrk_set_sensitivities");
    return sensitivities;
}

}  // namespace

stiffrk_status stiffrk_set_parameters(stiffrk_solver* solver, int32_t count, double* parameters,
                                      stiffrk_jacobian_fn by_parameters) {
    return reshape(solver, [&](Config& config) {
        check_range("count", count, 0, STIFFRK_MAX_SIZE);
        check_each("parameters", parameters, count, "finite", is_finite);
        config.sensitivities.parameters = {parameters, static_cast<size_t>(count)};
        config.sensitivities.by_parameters = by_parameters;
    });
}

stiffrk_status stiffrk_set_parameter_scales(stiffrk_solver* solver, const double* scales) {
    return reshape(solver, [&](Config& config) {
        const Index count = scales != nullptr ? std::ssize(config.sensitivities.parameters) : 0;
        if (scales != nullptr && count == 0)
            refuse(STIFFRK_BAD_CALL, "scales are given, but must follow stiffrk_set_parameters");
        check_each("scales", scales, count, "finite and not negative",
                   [](double scale) { return is_finite(scale) && scale >= 0; });
        config.sensitivities.scales.assign(scales, scales + count);
    });
}

stiffrk_status stiffrk_select_parameters(stiffrk_solver* solver, int32_t count, const int32_t* which) {
    return reshape(solver, [&](Config& config) {
        check_range("count", count, 0, STIFFRK_MAX_SIZE);
        check_each("which", which, count, "at least 0", [](int32_t k) { return k >= 0; });
        if (which != nullptr)
            config.sensitivities.selection = std::vector<Index>(which, which + count);
        else
            config.sensitivities.selection.reset();
    });
}

stiffrk_status stiffrk_set_sensitivities(stiffrk_solver* solver, int32_t columns, const double* initial,
                                         int32_t error_control) {
    return reshape(solver, [&](Config& config) {
        const Index count = initial != nullptr ? config.n * columns : 0;
        check_range("columns", columns, 0, STIFFRK_MAX_SIZE);
        check_range("error_control", error_control, 0, 1);
        check_each("initial", initial, count, "finite", is_finite);
        config.sensitivities.initial.assign(initial, initial + count);
        config.sensitivities.columns = columns;
        config.sensitivities.is_controlled = error_control == 1;
    });
}

stiffrk_status stiffrk_get_sensitivities(const stiffrk_solver* solver, int64_t count, const double* times,
                                         double* values) {
    const bool is_current = count == 1 && times == nullptr;
    if (const stiffrk_status status =
            stiffrk_interpolate(solver, is_current ? 0 : count, times, nullptr, nullptr))
        return status;
    const BriefVisit visit;
    const SensitivityRun* const sensitivities = sensitivities_of(*solver);
    if (sensitivities == nullptr) return STIFFRK_BAD_CALL;
    if (is_current && values != nullptr) sensitivities->current(values);
    for (int64_t k = 0; k < count && !is_current && values != nullptr; ++k)
        solver->run->interpolate_sensitivities(times[k], values + k * sensitivities->size());
    return STIFFRK_OK;
}

stiffrk_status stiffrk_get_event_sensitivities(const stiffrk_solver* solver, int64_t first, int64_t count,
                                               double* dt, double* dy) {
    if (const stiffrk_status status = stiffrk_get_events(solver, first, count, nullptr, nullptr, nullptr))
        return status;
    const SensitivityRun* const sensitivities = sensitivities_of(*solver);
    if (sensitivities == nullptr) return STIFFRK_BAD_CALL;
    for (int64_t k = 0; k < count; ++k)
        sensitivities->of_event(first + k, dt != nullptr ? dt + k * sensitivities->columns() : nullptr,
                                dy != nullptr ? dy + k * sensitivities->size() : nullptr);
    return STIFFRK_OK;
}

stiffrk_status stiffrk_set_adjoint(stiffrk_solver* solver, int64_t bytes) {
    return reshape(solver, [&](Config& config) {
        check_range("bytes", bytes, 0, INT64_MAX);
        config.sensitivities.adjoint_bytes = bytes;
    });
}

stiffrk_status stiffrk_pullback(stiffrk_solver* solver, int64_t count, const double* times,
                                const double* weights, double* by_parameters, double* by_start) {
    return guarded(solver, [&] {
        if (!solver->run || solver->run->tape() == nullptr)
            refuse(STIFFRK_BAD_CALL, "no run has kept an adjoint; see stiffrk_set_adjoint");
        Run& run = *solver->run;
        if (run.running() || !run.is_current())
            refuse(STIFFRK_BAD_CALL,
                   "a pullback must follow the end of its run, before any change of the settings");
        check_range("count", count, 0, INT64_MAX);
        check_present("times", times, count);
        for (int64_t k = 0; k < count; ++k)
            check_between("times", k, times[k], k == 0 ? solver->t0 : times[k - 1], run.t(),
                          "in order within the run");
        check_each("weights", weights, size_product(count, solver->config.n), "finite", is_finite);
        const std::vector<double>& kept = run.tape()->parameters();
        const std::span<double> now = solver->config.sensitivities.parameters;
        if (const auto [a, b] = std::ranges::mismatch(now, kept); a != now.end())
            refuse(STIFFRK_BAD_CALL, "parameter %td is %.17g but must be %.17g, as in the run",
                   a - now.begin(), *a, *b);
        run.pull_back({{times, times + count}, weights}, by_parameters, by_start);
        return STIFFRK_OK;
    });
}
