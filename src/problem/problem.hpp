// What a door hands to a stepper: the system M y' = f(t, y) and the settings of the run.
#pragma once

#include <cmath>
#include <cstdint>
#include <optional>
#include <span>

#include "linear/core/solver.hpp"
#include "problem/system.hpp"

namespace stiffrk {

class Variation;

/// Fixed for a stepper's life, apart from the values in the matrices.
struct Problem {
    System* system = nullptr;
    Pencil pencil;  ///< System::jacobian fills pencil.jacobian and pencil.couplings
    /// The cycles that f and J take, if they come from a model. Then all derivatives are exact.
    struct ModelCosts {
        double rhs;
        double jacobian;
    };
    std::optional<ModelCosts> model_costs;
    bool differences = false;  ///< System::jacobian needs f(t, y)
    bool algebraic = false;    ///< M is known to be singular, or varies
    bool hessenberg = false;
    int threads = 1;
    LinearChoice linear{};
    Variation* variation = nullptr;  ///< if there are sensitivities

    bool is_matrix_free() const { return linear.callbacks != nullptr && linear.callbacks->is_matrix_free; }
};

/// The tolerances of a problem, each one value or n.
struct Tolerances {
    std::span<const double> rtols;
    std::span<const double> atols;

    double rtol(Index i) const { return rtols[rtols.size() > 1 ? i : 0]; }
    double atol(Index i) const { return atols[atols.size() > 1 ? i : 0]; }
    double at(Index i, double y) const { return atol(i) + rtol(i) * std::abs(y); }
};

/// Why an attempt was given up.
enum class Setback : uint8_t {
    none,
    error_test,
    newton,               ///< the iteration diverged or was too slow
    singular,             ///< an iteration matrix had a zero pivot
    rhs_not_finite,       ///< f gave NaN or infinity
    jacobian_not_finite,  ///< J did
    wrong_jacobian,       ///< J or df/dt does not match f, and the method relies on them
    refused,              ///< a callback asked for a smaller step
    stopped,              ///< a callback asked to stop
};

/// What the code from a callback means.
inline Setback setback_of(int code) {
    return code == 0 ? Setback::none : code > 0 ? Setback::refused : Setback::stopped;
}

/// One attempted step, as an observer sees it. It was accepted if there is no setback.
struct AttemptReport {
    double t;
    double h;
    int order;
    int newton_iterations;
    Setback setback;
};

/// RADAU's rule for changing the stage count: WORK(10:13).
struct OrderRule {
    double up = 0.002;  ///< raise the order if Newton contracts at least this fast,
    double down = 0.8;  ///< lower it if at least this slowly,
    double high = 1.2;  ///< and raise it only while h / h_old lies
    double low = 0.8;   ///< between these two
};

/// Read at each start. The door has checked every value.
struct Settings {
    std::span<const double> rtol;        ///< one value or n
    std::span<const double> atol;        ///< one value or n
    std::span<const Index> index2;       ///< the variables of index 2
    std::span<const Index> index3;       ///< and of index 3
    std::span<const Index> nonnegative;  ///< a negative end value in one of these counts as error

    int64_t max_steps = 100000;  ///< NMAX: the limit for Counters::steps
    double max_step = INFINITY;  ///< positive
    double min_step = 0;         ///< only a last step may be shorter
    double span = 0;             ///< the length of the whole run, of which a start may cover a part
    double fixed_step = 0;       ///< if positive: steps of this length, without error control

    int max_newton = 7;           ///< NIT
    double newton_tolerance = 0;  ///< kappa, FNEWT, in the weighted norm; 0 for the method's own
    bool start_from_zero = false;
    bool transforms_tolerances = true;  ///< RADAU5 and RADAU only
    bool predictive = true;             ///< Gustafsson's controller (8.25)
    double uround = 1e-16;
    double safety = 0.9;          ///< SAFE
    double keep_jacobian = 1e-3;  ///< THET: J is kept while Newton contracts at least this fast
    double keep_step_low = 1.0;   ///< QUOT1 and
    double keep_step_high = 1.2;  ///< QUOT2: h and the factors are kept while h_new / h lies between them
    double min_ratio = 0.2;       ///< limits on h_new / h
    double max_ratio = 8.0;

    double rhs_cost = 0;          ///< `auto` only: seconds for a call of f, or 0 if that is not declared
    double jacobian_cost = 0;     ///< and for a call of the Jacobian callback
    bool is_autonomous = false;   ///< f does not depend on t
    unsigned safeguards_off = 0;  ///< a bit for each Safeguard; only tests set one

    int first_stages = 3;        ///< RADAU only
    OrderRule order_rule;        ///< RADAU only
    bool gamma_quarter = false;  ///< SDIRK4 only: gamma = 1/4 in place of 4/15
    int coefficient_set = 1;     ///< RODAS only: 1, 2 or 3

    void (*observe_attempt)(const AttemptReport&, void* context) = nullptr;
    /// If there is one, solves the algebraic equations afresh at an accepted point. Overwrites J.
    Setback (*restore)(double t, double* y, void* context) = nullptr;
    void* context = nullptr;

    bool higher_index() const { return !index2.empty() || !index3.empty(); }
};

}  // namespace stiffrk
