// The functions that run the solver, and those that read its results.
#include "driver/run/steady_state.hpp"
#include "driver/system/model_config.hpp"
#include "jacobian/checker.hpp"
#include "model/model.hpp"
#include "solver.hpp"

using namespace stiffrk;
using namespace stiffrk::capi;

namespace {

/// A Jacobian entry with a larger relative error is taken for a mistake.
constexpr double kLargestJacobianError = 1e-4;

template <class T, class Value>
void give(T* result, Value value) {
    if (result != nullptr) *result = static_cast<T>(value);
}

void bind(Config& config) {
    if (const Index count = std::ssize(config.sensitivities.parameters);
        config.model && count != config.model->parameters())
        refuse(STIFFRK_BAD_OPTION, "stiffrk_set_parameters has named %td parameters, but the model has %td",
               count, config.model->parameters());
    bind_model(config);
}

/// Checks a start, and provides its memory. The last run stays readable if a check fails.
stiffrk_status prepare(stiffrk_solver& solver, double t0, double t_end, const char* name, const double* y) {
    Report& report = solver.report;
    check_interval(t0, t_end);
    bind(solver.config);
    check_config(solver.config);
    if (const stiffrk_status status = check_state(solver.config, name, y, report)) return status;
    if (!solver.run || !solver.run->is_current()) solver.run.emplace(solver.config, report);
    solver.t0 = t0;
    report.begin_run();
    note_doubts(solver.config, t0, t_end, report);
    return STIFFRK_OK;
}

template <class Solver>
auto& run_of(Solver& solver) {
    if (!solver.run) refuse(STIFFRK_BAD_CALL, "no run has been started");
    return *solver.run;
}

Run& run_to_go_on(stiffrk_solver& solver) {
    Run& run = run_of(solver);
    if (!run.may_go_on() || !run.is_current())
        refuse(STIFFRK_BAD_CALL,
               "the run ended at t = %.16g for a failure, an event or a change of the problem; start or "
               "restart it",
               run.t());
    check_config(solver.config);
    return run;
}

void check_savable(const Config& config) {
    if (config.sensitivities.has_adjoint() || config.equal_steps > 0)
        refuse(STIFFRK_UNSUPPORTED, "a run with an adjoint or equal steps cannot be saved or restored");
}

stiffrk_status run_is_over(const stiffrk_solver& solver) {
    return solver.report.fail(STIFFRK_BAD_CALL, "the run ended at t = %.16g; start or restart it",
                              solver.run->t());
}

/// Runs body(run) for a function that reads results. It may throw nothing but a Refusal.
template <class Body>
stiffrk_status read(const stiffrk_solver* solver, const Body& body) {
    if (solver == nullptr) return STIFFRK_BAD_OPTION;
    const BriefVisit visit;
    try {
        body(run_of(*solver));
        return STIFFRK_OK;
    } catch (const Refusal& refusal) {
        return solver->report.fail(refusal);
    }
}

stiffrk_status copy_series(const stiffrk_solver* solver, Series History::*which, int64_t first, int64_t count,
                           int32_t* labels, double* times, double* y) {
    return read(solver, [&](const Run& run) {
        const Series& series = run.history().*which;
        if (series.size() == 0 && count > 0)
            refuse(STIFFRK_BAD_OPTION, "count is %lld but the run kept none; see stiffrk_set_history",
                   static_cast<long long>(count));
        check_range("first", first, 0, series.size());
        check_range("count", count, 0, series.size() - first);
        const Index n = solver->config.n;
        if (labels != nullptr) std::copy_n(series.labels.begin() + first, count, labels);
        if (times != nullptr) std::copy_n(series.times.begin() + first, count, times);
        if (y != nullptr) std::copy_n(series.states.begin() + first * n, count * n, y);
    });
}

}  // namespace

stiffrk_status stiffrk_solve(stiffrk_solver* solver, double t0, double t_end, double* y) {
    return stiffrk_solve_at(solver, t0, t_end, y, 0, nullptr, nullptr);
}

stiffrk_status stiffrk_solve_at(stiffrk_solver* solver, double t0, double t_end, double* y, int64_t count,
                                const double* times, double* values) {
    bool started = false;
    const stiffrk_status result = guarded(solver, [&]() -> stiffrk_status {
        if (is_finite(t_end - t0)) check_outputs(count, times, values, t0, t_end);
        if (const stiffrk_status status = prepare(*solver, t0, t_end, "y", y)) return status;
        started = true;
        Run& run = *solver->run;
        if (const stiffrk_status status = run.start(t0, t_end, y)) return status;
        if (const stiffrk_status status = run.advance({{times, times + count}, values})) return status;
        return run.step(INT64_MAX);
    });
    if (started) std::copy_n(solver->run->y(), solver->config.n, y);
    return result;
}

stiffrk_status stiffrk_steady_state(stiffrk_solver* solver, double t0, double* y, double* sensitivities) {
    bool started = false;
    const stiffrk_status result = guarded(solver, [&]() -> stiffrk_status {
        check_steady(solver->config);
        check_value(std::abs(t0) < kNoEnd, "t0", t0, "finite");
        if (sensitivities != nullptr && solver->config.sensitivities.columns == 0)
            refuse(STIFFRK_BAD_OPTION, "sensitivities must be NULL without stiffrk_set_sensitivities");
        if (const stiffrk_status status = prepare(*solver, t0, kNoEnd, "y", y)) return status;
        started = true;
        if (const stiffrk_status status = solver->run->start(t0, kNoEnd, y)) return status;
        return find_steady_state(solver->config, *solver->run, solver->report, y, sensitivities);
    });
    if (started) solver->run->end();
    if (started && result != STIFFRK_OK) std::copy_n(solver->run->y(), solver->config.n, y);
    return result;
}

stiffrk_status stiffrk_start(stiffrk_solver* solver, double t0, double t_end, const double* y0) {
    return guarded(solver, [&] {
        const stiffrk_status status = prepare(*solver, t0, t_end, "y0", y0);
        return status != STIFFRK_OK ? status : solver->run->start(t0, t_end, y0);
    });
}

stiffrk_status stiffrk_step(stiffrk_solver* solver, int64_t count) {
    return guarded(solver, [&]() -> stiffrk_status {
        check_range("count", count, 1, INT64_MAX);
        return run_of(*solver).running() ? solver->run->step(count) : run_is_over(*solver);
    });
}

stiffrk_status stiffrk_advance(stiffrk_solver* solver, int64_t count, const double* times, double* values) {
    return guarded(solver, [&]() -> stiffrk_status {
        Run& run = run_of(*solver);
        check_outputs(count, times, values, run.last_step().t_begin, run.t_end());
        if (!run.running() && count > 0 && (times[count - 1] - run.t()) * run.direction() > 0 &&
            run.terminal_event() == STIFFRK_NO_EVENT)
            return run_is_over(*solver);
        return run.advance({{times, times + count}, values});
    });
}

stiffrk_status stiffrk_step_at(stiffrk_solver* solver, int64_t steps, int64_t count, const double* times,
                               double* y, double* dydt, double* sensitivities) {
    return guarded(solver, [&]() -> stiffrk_status {
        Run& run = run_of(*solver);
        check_range("steps", steps, 1, INT64_MAX);
        check_outputs(count, times, times, run.last_step().t_begin, run.t_end());
        if (sensitivities != nullptr && run.sensitivities() == nullptr)
            refuse(STIFFRK_BAD_CALL, "the run has no sensitivities; see stiffrk_set_sensitivities");
        const stiffrk_status status = run.advance({{times, times + count}, y, dydt, sensitivities}, steps);
        return status == STIFFRK_OK && steps > 0 ? run.step(steps) : status;
    });
}

stiffrk_status stiffrk_restart(stiffrk_solver* solver, double t, const double* y) {
    return guarded(solver, [&]() -> stiffrk_status {
        Run& run = run_of(*solver);
        if (!run.is_current())
            return solver->report.fail(STIFFRK_BAD_CALL,
                                       "a change of method, matrices, linear solver, events, threads or "
                                       "history needs a new start, not a restart");
        check_between("t", -1, t, run.last_step().t_begin, run.t(), "within the last step");
        // t is no end of the run, and so a stop time there draws no note.
        const stiffrk_status status = prepare(*solver, solver->t0, run.t_end(), "y", y);
        return status != STIFFRK_OK ? status : run.restart(t, y);
    });
}

stiffrk_status stiffrk_extend(stiffrk_solver* solver, double t_end) {
    return guarded(solver, [&] {
        Run& run = run_to_go_on(*solver);
        check_interval(solver->t0, t_end);
        if ((t_end - run.t()) * run.direction() < 0)
            refuse(STIFFRK_BAD_OPTION, "t_end is %.17g but must not lie behind the run, which is at %.17g",
                   t_end, run.t());
        if (solver->config.equal_steps > 0)
            refuse(STIFFRK_UNSUPPORTED, "a run of equal steps cannot be given another end");
        solver->report.begin_run();
        const stiffrk_status status = run.extend(t_end);
        if (status != STIFFRK_OK) run.end();
        return status;
    });
}

double stiffrk_next_step(const stiffrk_solver* solver) {
    return solver != nullptr && solver->run && solver->run->count(STIFFRK_COUNT_ACCEPTED) > 0
               ? solver->run->next_step()
               : 0;
}

stiffrk_status stiffrk_save(stiffrk_solver* solver, int64_t capacity, void* buffer, int64_t* size) {
    return guarded(solver, [&]() -> stiffrk_status {
        Run& run = run_to_go_on(*solver);
        check_savable(solver->config);
        const Snapshot snapshot = run.snapshot();
        const std::vector<unsigned char> bytes = write_snapshot(solver->config, snapshot);
        give(size, bytes.size());
        if (buffer == nullptr) return STIFFRK_OK;
        check_range("capacity", capacity, std::ssize(bytes), INT64_MAX);
        std::ranges::copy(bytes, static_cast<unsigned char*>(buffer));
        return run.resume(snapshot, true);
    });
}

stiffrk_status stiffrk_restore(stiffrk_solver* solver, int64_t size, const void* buffer) {
    return guarded(solver, [&] {
        check_range("size", size, 0, INT64_MAX);
        check_present("buffer", buffer);
        bind(solver->config);
        check_config(solver->config);
        check_savable(solver->config);
        const Snapshot snapshot = read_snapshot(
            solver->config, {static_cast<const unsigned char*>(buffer), static_cast<size_t>(size)});
        const stiffrk_status status = prepare(*solver, snapshot.t0, snapshot.t_end, "y", snapshot.y.data());
        return status != STIFFRK_OK ? status : solver->run->resume(snapshot, false);
    });
}

stiffrk_status stiffrk_check_jacobian(stiffrk_solver* solver, double t, const double* y, int32_t* row,
                                      int32_t* column, double* error) {
    return guarded(solver, [&]() -> stiffrk_status {
        bind(solver->config);
        const Config& config = solver->config;
        Report& report = solver->report;
        const bool structure_only = config.jacobian.by_differences();
        if (config.is_matrix_free() ||
            (structure_only && (config.jacobian.layout == Layout::full || config.jacobian.detected)))
            return report.fail(STIFFRK_BAD_CALL, "there is no Jacobian, band or pattern to check");
        if (config.residual != nullptr)
            return report.fail(STIFFRK_UNSUPPORTED, "only the Jacobian of f can be checked, not those of F");
        check_value(is_finite(t), "t", t, "finite");
        check_config(config);
        if (const stiffrk_status status = check_state(config, "y", y, report)) return status;

        Config of_f = config;
        of_f.mass_function = {};
        UserSystem system(of_f);
        Discrepancy worst;
        if (!structure_only)
            worst.code = system.jacobian({t, const_cast<double*>(y), nullptr, nullptr, nullptr, 0});
        if (worst.code == 0)
            worst = compare_jacobian(system, t, y, system.problem.pencil.jacobian, config.tolerances(),
                                     structure_only);
        if (worst.code != 0)
            return report.fail(STIFFRK_STOPPED, "at t = %.16g, a callback returned %d during the check", t,
                               worst.code);
        if (!worst.f_is_finite)
            return report.fail(STIFFRK_NOT_FINITE, "at t = %.16g, f returned a value that is not finite", t);
        give(row, worst.row);
        give(column, worst.column);
        give(error, worst.error);
        if (worst.error <= kLargestJacobianError) return STIFFRK_OK;
        return report.fail(
            STIFFRK_BAD_JACOBIAN,
            "entry (%td, %td) of the Jacobian (counting from 0) is %.8g%s, but differences give %.8g",
            worst.row, worst.column, worst.given, worst.stored ? "" : ", being outside the band or pattern",
            worst.estimate);
    });
}

int32_t stiffrk_cause(const stiffrk_solver* solver, int32_t* culprit) {
    return (solver != nullptr ? solver->report.cause() : Cause{}).give(culprit);
}

int32_t stiffrk_running(const stiffrk_solver* solver) {
    return solver != nullptr && solver->run && solver->run->running() ? 1 : 0;
}

int32_t stiffrk_terminal_event(const stiffrk_solver* solver) {
    return solver != nullptr && solver->run ? solver->run->terminal_event() : STIFFRK_NO_EVENT;
}

int64_t stiffrk_current_stop(const stiffrk_solver* solver) {
    return solver != nullptr && solver->run ? solver->run->current_stop() : -1;
}

const char* stiffrk_linear_solver(const stiffrk_solver* solver) {
    return solver != nullptr && solver->run ? solver->run->stepper().linear_solver() : "";
}

int64_t stiffrk_count(const stiffrk_solver* solver, int32_t counter) {
    if (solver == nullptr || counter < 0 || counter > STIFFRK_COUNT_ROSENBROCK_STEPS) return -1;
    return solver->run ? solver->run->count(counter) : 0;
}

stiffrk_status stiffrk_get_counts(const stiffrk_solver* solver, int32_t count, int64_t* values) {
    return read(solver, [&](const Run& run) {
        check_range("count", count, 0, STIFFRK_COUNT_ROSENBROCK_STEPS + 1);
        for (int32_t counter = 0; counter < count && values != nullptr; ++counter)
            values[counter] = run.count(counter);
    });
}

stiffrk_status stiffrk_get_state(const stiffrk_solver* solver, double* t, double* y) {
    return read(solver, [&](const Run& run) {
        give(t, run.t());
        if (y != nullptr) std::copy_n(run.y(), solver->config.n, y);
    });
}

stiffrk_status stiffrk_get_step(const stiffrk_solver* solver, double* t, double* h, int32_t* order,
                                int32_t* degree) {
    return read(solver, [&](const Run& run) {
        const Piece& step = run.last_step();
        give(t, step.t_begin);
        give(h, step.tau_end - step.dense.t_old);
        give(order, step.dense.degree > 0 ? run.order() : 0);
        give(degree, step.dense.degree);
    });
}

stiffrk_status stiffrk_interpolate(const stiffrk_solver* solver, int64_t count, const double* times,
                                   double* y, double* dydt) {
    return read(solver, [&](const Run& run) {
        check_range("count", count, 0, INT64_MAX);
        check_present("times", times, count);
        for (int64_t k = 0; k < count; ++k)
            check_between("times", k, times[k], run.dense_begin(), run.t(), "within the dense output");
        if (dydt != nullptr && count > 0 && !run.has_derivative())
            refuse(STIFFRK_BAD_CALL, "there is no derivative before the first step");
        const Index n = solver->config.n;
        for (int64_t k = 0; k < count; ++k)
            run.interpolate(times[k], y != nullptr ? y + k * n : nullptr,
                            dydt != nullptr ? dydt + k * n : nullptr);
    });
}

stiffrk_status stiffrk_get_pattern(const stiffrk_solver* solver, int32_t* starts, int32_t* rows) {
    return read(solver, [&](const Run& run) {
        const SparseMatrix& pattern = run.detected_pattern();
        if (!pattern.exists())
            refuse(STIFFRK_BAD_CALL, "the run detected no pattern; see stiffrk_set_detected_jacobian");
        if (starts != nullptr) std::ranges::copy(pattern.starts, starts);
        if (rows != nullptr) std::ranges::copy(pattern.rows, rows);
    });
}

stiffrk_status stiffrk_get_points(const stiffrk_solver* solver, int64_t first, int64_t count, double* times,
                                  double* y) {
    return copy_series(solver, &History::points, first, count, nullptr, times, y);
}

stiffrk_status stiffrk_get_events(const stiffrk_solver* solver, int64_t first, int64_t count, int32_t* events,
                                  double* times, double* y) {
    return copy_series(solver, &History::events, first, count, events, times, y);
}
