// The handle of the C API, and the guards that its functions share.
#pragma once

#include <exception>
#include <optional>
#include <utility>

#include "driver/run/run.hpp"
#include "platform/memory_limit.hpp"
#include "platform/unwinding.hpp"

struct stiffrk_solver {
    stiffrk_solver() { config.host = &host; }

    stiffrk::Host host;
    stiffrk::Config config;
    mutable stiffrk::Report report;
    std::optional<stiffrk::Run> run;  ///< from the first start on
    double t0 = 0;                    ///< of the latest start
    bool busy = false;                ///< a call is under way, so the caller is a callback
};

namespace stiffrk::capi {

inline constexpr int kMostThreads = 1024;

/// Runs body() for a function that may change the handle. Refuses a null or busy one, and turns any exception
/// into a status.
template <class Body>
stiffrk_status guarded(stiffrk_solver* solver, const Body& body) {
    if (solver == nullptr) return STIFFRK_BAD_OPTION;
    if (solver->busy)
        return solver->report.fail(STIFFRK_BAD_CALL,
                                   "a callback may call only the functions that take a const handle");
    const auto t = [&] { return solver->run ? solver->run->t() : 0.0; };
    stiffrk_status status = STIFFRK_OK;
    const Visit visit(solver->host);
    solver->busy = true;
    try {
        status = body();
    } catch (const TooLarge& need) {
        status = solver->report.fail(
            STIFFRK_OUT_OF_MEMORY,
            "the factors of the Jacobian need at least %.3g GB, but this machine has %.3g GB; "
            "linear_solver gmres would need less",
            1e-9 * need.bytes, 1e-9 * need.limit);
    } catch (const std::bad_alloc&) {
        status = solver->report.fail(STIFFRK_OUT_OF_MEMORY, "memory ran out");
    } catch (const UnusableMethod& refusal) {
        status = solver->report.fail(STIFFRK_UNSUPPORTED, "%s", refusal.what());
    } catch (const std::exception& error) {
        status = solver->report.fail(STIFFRK_STOPPED, "after t = %.16g, a callback threw an exception: %s",
                                     t(), error.what());
    } catch (...) {
        solver->busy = false;
        if (thread_is_ending()) throw;
        status = solver->report.fail(STIFFRK_STOPPED, "after t = %.16g, a callback threw an exception", t());
    }
    solver->busy = false;
    return status;
}

/// Runs body(config, report) for a setter, which changes the config only once nothing can fail.
template <class Body>
stiffrk_status set(stiffrk_solver* solver, const Body& body) {
    if (solver == nullptr) return STIFFRK_BAD_OPTION;
    const stiffrk_status status =
        guarded(solver, [&]() -> stiffrk_status { return body(solver->config, solver->report); });
    if (status != STIFFRK_OK) solver->report.remember_refusal();
    if (status == STIFFRK_OK && solver->run) solver->run->end();
    return status;
}

/// `set` for a part of the config that a run's memory is laid out for.
template <class Body>
stiffrk_status reshape(stiffrk_solver* solver, const Body& body) {
    const stiffrk_status status = set(solver, body);
    if (status == STIFFRK_OK) ++solver->config.revision;
    return status;
}

// Each check returns false after it has written the report. The status is then STIFFRK_BAD_OPTION.

inline bool in_range(Report& report, const char* name, int64_t value, int64_t least, int64_t most) {
    if (value >= least && value <= most) return true;
    if (most == INT64_MAX)
        report.fail(STIFFRK_BAD_OPTION, "%s is %lld but must be at least %lld", name,
                    static_cast<long long>(value), static_cast<long long>(least));
    else
        report.fail(STIFFRK_BAD_OPTION, "%s is %lld but must be from %lld to %lld", name,
                    static_cast<long long>(value), static_cast<long long>(least),
                    static_cast<long long>(most));
    return false;
}

/// An array may be null if it has no elements.
inline bool present(Report& report, const char* name, const void* array, int64_t count = 1) {
    if (array == nullptr && count > 0) report.fail(STIFFRK_BAD_OPTION, "%s must not be NULL", name);
    return array != nullptr || count <= 0;
}

/// `rule` completes "must be".
inline bool holds(Report& report, bool valid, const char* name, double value, const char* rule) {
    if (!valid) report.fail(STIFFRK_BAD_OPTION, "%s is %.16g but must be %s", name, value, rule);
    return valid;
}

/// Checks each of `count` elements with valid(value).
template <class T, class Valid>
bool all_hold(Report& report, const char* name, const T* array, int64_t count, const char* rule,
              const Valid& valid) {
    if (!present(report, name, array, count)) return false;
    for (int64_t k = 0; k < count; ++k) {
        if (valid(array[k])) continue;
        report.fail(STIFFRK_BAD_OPTION, "%s[%lld] is %.16g but must be %s", name, static_cast<long long>(k),
                    static_cast<double>(array[k]), rule);
        return false;
    }
    return true;
}

inline bool is_finite(double x) { return std::isfinite(x); }

inline bool is_band(Report& report, Index n, int32_t lower, int32_t upper) {
    return in_range(report, "lower", lower, 0, n - 1) && in_range(report, "upper", upper, 0, n - 1);
}

inline bool is_pattern(Report& report, Index n, const int32_t* starts, const int32_t* rows) {
    int32_t previous = 0;
    return present(report, "starts", starts) && holds(report, starts[0] == 0, "starts[0]", starts[0], "0") &&
           all_hold(report, "starts", starts, n + 1, "no less than the one before",
                    [&](int32_t start) { return start >= std::exchange(previous, start); }) &&
           in_range(report, "starts[n]", starts[n], 0, STIFFRK_MAX_SIZE) &&
           all_hold(report, "rows", rows, starts[n], "from 0 to n - 1",
                    [&](int32_t row) { return row >= 0 && row < n; });
}

inline bool is_interval(Report& report, double t0, double t_end) {
    return holds(report, is_finite(t0), "t0", t0, "finite") &&
           holds(report, is_finite(t_end - t0), "t_end", t_end, "finite, as must t_end - t0");
}

inline bool is_between(Report& report, const char* name, Index k, double t, double from, double to,
                       const char* range) {
    if (t >= std::min(from, to) && t <= std::max(from, to)) return true;
    std::array<char, 24> subscript{};
    if (k >= 0) std::snprintf(subscript.data(), subscript.size(), "[%td]", k);
    report.fail(STIFFRK_BAD_OPTION, "%s%s is %.17g but must lie %s, from %.17g to %.17g", name,
                subscript.data(), t, range, from, to);
    return false;
}

inline bool are_outputs(Report& report, int64_t count, const double* times, const double* values, double from,
                        double to) {
    if (!in_range(report, "count", count, 0, INT64_MAX) || !present(report, "times", times, count) ||
        !present(report, "values", values, count))
        return false;
    for (int64_t k = 0; k < count; ++k)
        if (!is_between(report, "times", k, times[k], k == 0 ? from : times[k - 1], to,
                        "in order in the rest of the run"))
            return false;
    return true;
}

}  // namespace stiffrk::capi
