// Everything that the setters of the C API set. It is a plain value, so a copy can serve another run.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "driver/report.hpp"
#include "linear/core/matrix.hpp"
#include "methods/registry.hpp"

namespace stiffrk {

namespace model {
class Model;
}

enum class Layout : uint8_t { full, band, sparse, none };

struct JacobianConfig {
    Layout layout = Layout::full;
    Bandwidths band{};
    SparseMatrix pattern{};  ///< as the user gave it if there is a callback, else merged
    stiffrk_jacobian_fn dense = nullptr;
    stiffrk_sparse_jacobian_fn sparse = nullptr;
    bool detected = false;  ///< the pattern has no entries, and each run finds its own
    stiffrk_product_fn product = nullptr;
    bool is_left_to_model = false;  ///< its pattern chooses the layout

    bool by_differences() const { return dense == nullptr && sparse == nullptr && product == nullptr; }
    /// Has the callback fill that storage.
    int call(Host& host, double t, const double* y, const OwnedMatrix& storage, void* user) const {
        storage.clear();
        double* const values = storage.storage.data();
        return sparse != nullptr ? host.call(sparse, t, y, values, user)
                                 : host.call(dense, t, y, values, static_cast<int32_t>(storage.ld), user);
    }
    /// For a layout that has any. Throws std::bad_alloc.
    OwnedMatrix make_storage(Index n) const {
        return layout == Layout::full   ? OwnedMatrix::full(n)
               : layout == Layout::band ? OwnedMatrix::band(n, band.lower, band.upper)
                                        : OwnedMatrix::sparse(pattern);
    }
};

/// The user's preconditioner or solver.
struct UserSolver {
    LinearCallbacks::Role role = LinearCallbacks::Role::none;
    stiffrk_setup_fn setup = nullptr;
    stiffrk_solve_fn solve = nullptr;
};

struct SensitivityConfig {
    std::span<double> parameters;  ///< the user's own array
    stiffrk_jacobian_fn by_parameters = nullptr;
    std::vector<double> scales;                   ///< for each parameter, or empty; 0 where there is none
    std::optional<std::vector<Index>> selection;  ///< the parameters of the first columns, unless all are
    Index columns = 0;
    std::vector<double> initial;  ///< empty for zeros
    bool is_controlled = true;
    /// If positive, the run keeps a Tape of at most so many bytes. Its one column is then the probe: the
    /// derivative along a mixture of all parameters and initial values, which makes the steps fit them all.
    int64_t adjoint_bytes = 0;

    bool has_adjoint() const { return adjoint_bytes > 0; }
    /// The columns of a run.
    Index carried() const { return has_adjoint() ? 1 : columns; }
    Index number(Index k) const { return selection ? (*selection)[k] : k; }
    /// How many parameters may have a column.
    Index varied() const { return selection ? std::ssize(*selection) : std::ssize(parameters); }
};

struct EventRule {
    int32_t direction;
    int32_t terminal;
};

/// Each value has been checked by itself; `check_config` checks them against each other.
struct Config {
    Index n = 0;
    stiffrk_rhs_fn f = nullptr;              ///< if null, `batch` gets single points too
    stiffrk_residual_fn residual = nullptr;  ///< in place of both
    void* user = nullptr;
    Host* host = nullptr;  ///< of the thread that calls the callbacks
    /// If there is one, `bind_model` fills in the callbacks for the equations, and they get a BoundModel.
    std::shared_ptr<const model::Model> model;
    bool model_has_handler = false;
    int64_t bound_revision = -1;  ///< for which that was last done

    // A run's memory is laid out for these. Whoever changes one adds 1 to `revision`.
    int64_t revision = 0;
    stiffrk_batch_rhs_fn batch = nullptr;
    stiffrk_rhs_fn time_derivative = nullptr;
    Method method;
    JacobianConfig jacobian;
    SparseMatrix mass;             ///< merged and without zeros; the identity if it does not exist
    JacobianConfig mass_function;  ///< in place of that, if it has a callback
    stiffrk_derivatives_fn derivatives = nullptr;
    SensitivityConfig sensitivities;
    int threads = 1;
    LinearChoice linear;
    UserSolver user_solver;
    bool concurrent_callbacks = false;
    stiffrk_event_fn events = nullptr;
    std::vector<EventRule> event_rules;
    bool locates_switches = true;
    int32_t history = 0;

    // These are read at each start and restart.
    double rtol = 1e-6;
    double atol = 1e-9;
    std::vector<double> rtols;  ///< n values, or none if the scalars hold
    std::vector<double> atols;
    std::vector<Index> index2;
    std::vector<Index> index3;
    std::vector<Index> nonnegative;
    Index repeated_nonnegative = -1;     ///< a component that the user has listed twice
    std::vector<double> stop_times;      ///< ascending, without repeats
    std::vector<int64_t> stop_numbers;   ///< where each first stands in the user's array
    std::optional<bool> stop_at_ends;    ///< unless it is set, they are ignored with a note
    std::optional<int32_t> consistency;  ///< unless it is set, a single run checks and the lanes trust
    std::vector<double> initial_slope;   ///< empty for zeros
    double first_step = 0;
    double min_step = 0;
    double max_step = INFINITY;
    int64_t max_steps = 1000000;
    int64_t equal_steps = 0;
    double newton_tolerance = 0;
    double rhs_cost = 0;
    double jacobian_cost = 0;
    bool is_autonomous = false;
    unsigned safeguards_off = 0;  ///< for tests
    stiffrk_handler_fn handler = nullptr;
    stiffrk_observer_fn observer = nullptr;
    stiffrk_attempt_fn attempt_observer = nullptr;

    Tolerances tolerances() const {
        return rtols.empty() ? Tolerances{{&rtol, 1}, {&atol, 1}} : Tolerances{rtols, atols};
    }
    /// For steps with error control. They refer to this object.
    Settings settings() const {
        return {.rtol = tolerances().rtols,
                .atol = tolerances().atols,
                .index2 = index2,
                .index3 = index3,
                .nonnegative = nonnegative,
                .max_steps = max_steps,
                .max_step = max_step,
                .min_step = min_step,
                .newton_tolerance = newton_tolerance,
                .rhs_cost = rhs_cost,
                .jacobian_cost = jacobian_cost,
                .is_autonomous = is_autonomous,
                .safeguards_off = safeguards_off,
                .order_rule = {}};
    }
    /// Raises the non-negative components to zero.
    void clip(double* y) const {
        for (const Index i : nonnegative) y[i] = std::max(y[i], 0.0);
    }
    /// Where a stop time stands in the user's array, or -1 if t is none.
    int64_t stop_number(double t) const {
        const auto stop = std::ranges::lower_bound(stop_times, t);
        return stop != stop_times.end() && *stop == t ? stop_numbers[stop - stop_times.begin()] : -1;
    }
    bool has_handler() const { return handler != nullptr || model_has_handler; }
    /// Whether the handler is called at t, if the run begins or ends there.
    bool stops_at_end(double t) const { return stop_at_ends == true && has_handler() && stop_number(t) >= 0; }
    bool higher_index() const { return !index2.empty() || !index3.empty(); }
    bool is_implicit() const { return residual != nullptr || !mass_function.by_differences(); }
    bool has_mass() const { return mass.exists() || is_implicit(); }
    bool asks_for_gmres() const {
        return user_solver.role != LinearCallbacks::Role::whole_solver &&
               (linear.library == LinearLibrary::gmres || user_solver.solve != nullptr ||
                jacobian.layout == Layout::none);
    }
    bool is_matrix_free() const {
        return jacobian.layout == Layout::none ||
               (asks_for_gmres() && jacobian.layout == Layout::full && jacobian.by_differences());
    }
};

/// Throws a Refusal for settings that conflict, and for matrices that this machine could never hold.
void check_config(const Config& config);
/// Refuses what the method objects to.
stiffrk_status check_method(const Config& config, bool singular_mass, Report& report);
/// Notes what a run from t0 to t_end will make of its settings, where the user may not mean that.
void note_doubts(const Config& config, double t0, double t_end, Report& report);
/// Throws TooLarge if J, its full or band factors and the vectors could never fit.
void require_room(const Config& config, Appetite appetite);
/// Refuses a state that is null, not finite, or negative where it must not be.
stiffrk_status check_state(const Config& config, const char* name, const double* y, Report& report);

}  // namespace stiffrk
