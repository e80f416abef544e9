// The setters of single values, and of the tolerances.
#include "linear/select.hpp"
#include "solver.hpp"

using namespace stiffrk;
using namespace stiffrk::capi;

namespace {

constexpr const char* kSizeRule = "finite and not negative";

bool is_size(double x) { return std::isfinite(x) && x >= 0; }

stiffrk_status set_size(stiffrk_solver* solver, double Config::*field, const char* name, double value) {
    return set(solver, [&](Config& config) {
        check_value(is_size(value), name, value, kSizeRule);
        config.*field = value;
    });
}

/// The body of a setter for a whole number.
template <class T>
auto assign_number(T Config::*field, const char* name, int64_t value, int64_t least, int64_t most) {
    return [=](Config& config) {
        check_range(name, value, least, most);
        config.*field = static_cast<T>(value);
    };
}

using Role = LinearCallbacks::Role;

void assign_solver(Config& config, const UserSolver& given) {
    if (given.setup != nullptr) check_present("solve", given.solve);
    config.user_solver = given.solve != nullptr ? given : UserSolver{};
}

}  // namespace

stiffrk_status stiffrk_set_tolerances(stiffrk_solver* solver, double rtol, double atol) {
    return set(solver, [&](Config& config) {
        check_value(is_size(rtol), "rtol", rtol, kSizeRule);
        check_value(is_size(atol), "atol", atol, kSizeRule);
        check_value(rtol > 0 || atol > 0, "atol", atol, "positive when rtol is 0");
        config.rtol = rtol;
        config.atol = atol;
        config.rtols.clear();
        config.atols.clear();
    });
}

stiffrk_status stiffrk_set_tolerance_vectors(stiffrk_solver* solver, const double* rtol, const double* atol) {
    return set(solver, [&](Config& config) {
        const Index n = config.n;
        const double* partner = rtol;
        check_each("rtol", rtol, n, kSizeRule, is_size);
        check_each("atol", atol, n, kSizeRule, is_size);
        check_each("atol", atol, n, "positive where rtol is 0",
                   [&](double value) { return *partner++ > 0 || value > 0; });
        config.rtols.reserve(n);
        config.atols.assign(atol, atol + n);
        config.rtols.assign(rtol, rtol + n);
    });
}

stiffrk_status stiffrk_set_first_step(stiffrk_solver* solver, double h) {
    return set_size(solver, &Config::first_step, "first_step", h);
}

stiffrk_status stiffrk_set_min_step(stiffrk_solver* solver, double h) {
    return set_size(solver, &Config::min_step, "min_step", h);
}

stiffrk_status stiffrk_set_max_step(stiffrk_solver* solver, double h) {
    return set(solver, [&](Config& config) {
        check_value(h > 0, "max_step", h, "positive");
        config.max_step = h;
    });
}

stiffrk_status stiffrk_set_newton_tolerance(stiffrk_solver* solver, double fraction) {
    return set_size(solver, &Config::newton_tolerance, "newton_tolerance", fraction);
}

stiffrk_status stiffrk_set_costs(stiffrk_solver* solver, double rhs_seconds, double jacobian_seconds) {
    return set(solver, [&](Config& config) {
        check_value(is_size(rhs_seconds), "rhs_seconds", rhs_seconds, kSizeRule);
        check_value(is_size(jacobian_seconds), "jacobian_seconds", jacobian_seconds, kSizeRule);
        config.rhs_cost = rhs_seconds;
        config.jacobian_cost = jacobian_seconds;
    });
}

stiffrk_status stiffrk_set_autonomous(stiffrk_solver* solver, int32_t autonomous) {
    return set(solver, assign_number(&Config::is_autonomous, "autonomous", autonomous, 0, 1));
}

stiffrk_status stiffrk_set_time_derivative(stiffrk_solver* solver, stiffrk_rhs_fn dfdt) {
    return reshape(solver, [&](Config& config) { config.time_derivative = dfdt; });
}

stiffrk_status stiffrk_set_stop_at_ends(stiffrk_solver* solver, int32_t stops) {
    return set(solver, assign_number(&Config::stop_at_ends, "stops", stops, 0, 1));
}

stiffrk_status stiffrk_set_max_steps(stiffrk_solver* solver, int64_t count) {
    return set(solver, assign_number(&Config::max_steps, "max_steps", count, 1, INT64_MAX));
}

stiffrk_status stiffrk_set_equal_steps(stiffrk_solver* solver, int64_t count) {
    return set(solver, assign_number(&Config::equal_steps, "equal_steps", count, 0, INT64_MAX));
}

stiffrk_status stiffrk_set_consistency(stiffrk_solver* solver, int32_t mode) {
    return set(solver,
               assign_number(&Config::consistency, "mode", mode, STIFFRK_START_CHECK, STIFFRK_START_TRUST));
}

stiffrk_status stiffrk_set_threads(stiffrk_solver* solver, int32_t count) {
    return reshape(solver, assign_number(&Config::threads, "threads", count, 1, kMostThreads));
}

stiffrk_status stiffrk_set_linear_solver(stiffrk_solver* solver, const char* name) {
    return reshape(solver, [&](Config& config) {
        check_present("name", name);
        const std::optional<LinearLibrary> library = linear_library_named(name);
        if (!library)
            refuse(STIFFRK_BAD_OPTION, "linear_solver is \"%.40s\" but must be auto, lapack, klu or gmres",
                   name);
        if (library == LinearLibrary::klu && !kHaveSparseSolver)
            refuse(STIFFRK_UNSUPPORTED, "linear_solver is \"klu\" but the library is built without KLU");
        config.linear.library = *library;
    });
}

stiffrk_status stiffrk_set_preconditioner(stiffrk_solver* solver, stiffrk_setup_fn setup,
                                          stiffrk_solve_fn solve, int32_t complex_shifts) {
    return reshape(solver, [&](Config& config) {
        check_range("complex_shifts", complex_shifts, 0, 1);
        assign_solver(config, {complex_shifts == 1 ? Role::complex_preconditioner : Role::real_preconditioner,
                               setup, solve});
    });
}

stiffrk_status stiffrk_set_custom_solver(stiffrk_solver* solver, stiffrk_setup_fn setup,
                                         stiffrk_solve_fn solve) {
    return reshape(solver, [&](Config& config) {
        assign_solver(config, {Role::whole_solver, setup, solve});
    });
}

stiffrk_status stiffrk_set_concurrent_callbacks(stiffrk_solver* solver, int32_t allowed) {
    return reshape(solver, assign_number(&Config::concurrent_callbacks, "allowed", allowed, 0, 1));
}

stiffrk_status stiffrk_set_history(stiffrk_solver* solver, int32_t keep) {
    return reshape(solver, assign_number(&Config::history, "keep", keep, 0,
                                         STIFFRK_KEEP_POINTS + STIFFRK_KEEP_DENSE + STIFFRK_KEEP_EVENTS));
}

stiffrk_status stiffrk_set_handler(stiffrk_solver* solver, stiffrk_handler_fn handler) {
    return set(solver, [&](Config& config) { config.handler = handler; });
}

stiffrk_status stiffrk_set_observer(stiffrk_solver* solver, stiffrk_observer_fn observer) {
    return set(solver, [&](Config& config) { config.observer = observer; });
}

stiffrk_status stiffrk_set_attempt_observer(stiffrk_solver* solver, stiffrk_attempt_fn observer) {
    return set(solver, [&](Config& config) { config.attempt_observer = observer; });
}
