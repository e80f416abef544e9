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
    } catch (const Refusal& refusal) {
        status = solver->report.fail(refusal);
    } catch (const TooLarge& need) {
        status = solver->report.fail(
            STIFFRK_OUT_OF_MEMORY,
            "the factors of the Jacobian need at least %.3g GB, but this machine has %.3g GB; "
            "linear_solver gmres would need less",
            1e-9 * need.bytes, 1e-9 * need.limit);
    } catch (const std::bad_alloc&) {
        status = solver->report.fail(STIFFRK_OUT_OF_MEMORY, "memory ran out");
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

/// Runs body(config) for a setter, which changes the config only once nothing can fail.
template <class Body>
stiffrk_status set(stiffrk_solver* solver, const Body& body) {
    if (solver == nullptr) return STIFFRK_BAD_OPTION;
    const stiffrk_status status = guarded(solver, [&] {
        body(solver->config);
        return STIFFRK_OK;
    });
    if (status != STIFFRK_OK) solver->report.remember_refusal();
    if (status == STIFFRK_OK && solver->run) solver->run->note_setter();
    return status;
}

/// `set` for a part of the config that a run's memory is laid out for.
template <class Body>
stiffrk_status reshape(stiffrk_solver* solver, const Body& body) {
    const stiffrk_status status = set(solver, body);
    if (status == STIFFRK_OK) ++solver->config.revision;
    return status;
}

// Each check throws a Refusal.

inline void check_range(const char* name, long long value, long long least, long long most) {
    if (value >= least && value <= most) return;
    if (most == INT64_MAX)
        refuse(STIFFRK_BAD_OPTION, "%s is %lld but must be at least %lld", name, value, least);
    refuse(STIFFRK_BAD_OPTION, "%s is %lld but must be from %lld to %lld", name, value, least, most);
}

/// An array may be null if it has no elements.
template <class T>
void check_present(const char* name, T* array, int64_t count = 1) {
    if (array == nullptr && count > 0) refuse(STIFFRK_BAD_OPTION, "%s must not be NULL", name);
}

/// `rule` completes "must be".
inline void check_value(bool valid, const char* name, double value, const char* rule) {
    if (!valid) refuse(STIFFRK_BAD_OPTION, "%s is %.16g but must be %s", name, value, rule);
}

/// Checks each of `count` elements with valid(value).
template <class T, class Valid>
void check_each(const char* name, const T* array, int64_t count, const char* rule, const Valid& valid) {
    check_present(name, array, count);
    for (long long k = 0; k < count; ++k)
        if (!valid(array[k]))
            refuse(STIFFRK_BAD_OPTION, "%s[%lld] is %.16g but must be %s", name, k,
                   static_cast<double>(array[k]), rule);
}

inline bool is_finite(double x) { return std::isfinite(x); }

inline void check_band(Index n, int32_t lower, int32_t upper) {
    check_range("lower", lower, 0, n - 1);
    check_range("upper", upper, 0, n - 1);
}

inline void check_pattern(Index n, const int32_t* starts, const int32_t* rows) {
    int32_t previous = 0;
    check_present("starts", starts);
    check_value(starts[0] == 0, "starts[0]", starts[0], "0");
    check_each("starts", starts, n + 1, "no less than the one before",
               [&](int32_t start) { return start >= std::exchange(previous, start); });
    check_range("starts[n]", starts[n], 0, STIFFRK_MAX_SIZE);
    check_each("rows", rows, starts[n], "from 0 to n - 1", [&](int32_t row) { return row >= 0 && row < n; });
}

inline void check_interval(double t0, double t_end) {
    check_value(is_finite(t0), "t0", t0, "finite");
    check_value(is_finite(t_end - t0), "t_end", t_end, "finite, as must t_end - t0");
}

inline void check_between(const char* name, Index k, double t, double from, double to, const char* range) {
    if (t >= std::min(from, to) && t <= std::max(from, to)) return;
    std::array<char, 24> subscript{};
    if (k >= 0) std::snprintf(subscript.data(), subscript.size(), "[%td]", k);
    refuse(STIFFRK_BAD_OPTION, "%s%s is %.17g but must lie %s, from %.17g to %.17g", name, subscript.data(),
           t, range, from, to);
}

inline void check_outputs(int64_t count, const double* times, const double* values, double from, double to) {
    check_range("count", count, 0, INT64_MAX);
    check_present("times", times, count);
    check_present("values", values, count);
    for (int64_t k = 0; k < count; ++k)
        check_between("times", k, times[k], k == 0 ? from : times[k - 1], to,
                      "in order in the rest of the run");
}

}  // namespace stiffrk::capi
