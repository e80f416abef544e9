#include "driver/config.hpp"

#include <cfloat>
#include <cmath>

#include "linear/core/tuning.hpp"
#include "platform/memory_limit.hpp"

namespace stiffrk {
namespace {

/// The legacy codes refuse an rtol up to ten rounding units.
constexpr double kLeastLegacyRtol = 1e-15;

void check_size(const Config& config) {
    try {
        require_room(config, config.method.least_appetite());
    } catch (const TooLarge& need) {
        const bool is_full = config.jacobian.layout == Layout::full && !config.is_matrix_free();
        refuse(STIFFRK_OUT_OF_MEMORY,
               "n = %td needs at least %.3g GB with method %s, but this machine has %.3g GB%s", config.n,
               1e-9 * need.bytes, config.method.name(), 1e-9 * need.limit,
               is_full ? "; a narrow band or a sparse Jacobian would need less" : "");
    }
}

void check_linear_solver(const Config& config) {
    const LinearLibrary library = config.linear.library;
    const char* const name = library == LinearLibrary::lapack ? "lapack"
                             : library == LinearLibrary::klu  ? "klu"
                                                              : "gmres";
    if (library != LinearLibrary::automatic && config.user_solver.role == LinearCallbacks::Role::whole_solver)
        refuse(STIFFRK_BAD_OPTION, "linear_solver is \"%s\" but must be auto beside a custom solver", name);
    if (config.asks_for_gmres() && library != LinearLibrary::automatic && library != LinearLibrary::gmres)
        refuse(STIFFRK_BAD_OPTION, "linear_solver is \"%s\" but must be auto or gmres with a %s", name,
               config.user_solver.solve != nullptr ? "preconditioner" : "Jacobian that is not stored");
    if (config.asks_for_gmres()) config.method.require(kIterativeSolvers, "for GMRES");
    const bool sparse = config.jacobian.layout == Layout::sparse;
    if (library == (sparse ? LinearLibrary::lapack : LinearLibrary::klu))
        refuse(STIFFRK_BAD_OPTION, "linear_solver is \"%s\" but must be auto or %s with a %s Jacobian", name,
               sparse ? "klu" : "lapack", sparse ? "sparse" : "full or band");
}

void check_adjoint(const Config& config) {
    config.method.require(kSensitivities, "for an adjoint");
    const bool has_parameters = config.sensitivities.varied() > 0;
    const char* const lack =
        config.sensitivities.columns > 0 ? "no forward sensitivities beside it"
        : config.is_implicit()           ? "M y' = f with a constant M"
        : config.higher_index()          ? "an index of at most 1"
        : config.is_matrix_free()        ? "a stored Jacobian"
        : !config.nonnegative.empty()    ? "no nonnegative components"
        : config.equal_steps > 0         ? "steps that are chosen by their error"
        : config.handler != nullptr      ? "a handler that is part of a model, and no callback"
        : config.jacobian.by_differences() || config.jacobian.product != nullptr
            ? "a model, or a callback for J"
        : has_parameters && config.sensitivities.by_parameters == nullptr ? "a model, or a callback for df/dp"
                                                                          : nullptr;
    if (lack != nullptr) refuse(STIFFRK_UNSUPPORTED, "an adjoint needs %s", lack);
}

void check_form(const Config& config) {
    const SensitivityConfig& wanted = config.sensitivities;
    if (wanted.columns > 0) config.method.require(kSensitivities, "for sensitivities");
    if (wanted.has_adjoint()) check_adjoint(config);
    if (config.is_implicit()) config.method.require(kImplicitSystems, "for an implicit system");
    const auto count = std::ssize(wanted.parameters);
    if (!wanted.scales.empty() && std::ssize(wanted.scales) != count)
        refuse(STIFFRK_BAD_OPTION, "there are %td scales, but must be one for each of the %td parameters",
               std::ssize(wanted.scales), count);
    for (Index k = 0; wanted.selection && k < wanted.varied(); ++k)
        if ((*wanted.selection)[k] >= count)
            refuse(STIFFRK_BAD_OPTION, "parameter %td is selected, but must be below their count, %td",
                   (*wanted.selection)[k], count);
    const char* conflict = nullptr;
    if (config.residual == nullptr && config.derivatives != nullptr)
        conflict = "the derivatives of F need a solver from stiffrk_create_implicit";
    if (config.residual != nullptr &&
        (config.mass.exists() || !config.mass_function.by_differences() || config.batch != nullptr))
        conflict = "F(t, y, y') = 0 takes neither a mass matrix nor a batch callback";
    if (config.residual != nullptr && (!config.jacobian.by_differences() || config.jacobian.detected))
        conflict =
            "F(t, y, y') = 0 takes no Jacobian callback and no detection, only a layout and "
            "stiffrk_set_residual_derivatives";
    if (config.is_implicit() && config.is_matrix_free())
        conflict = "an implicit system needs a stored Jacobian";
    if (config.is_implicit() && wanted.by_parameters != nullptr)
        conflict =
            "an implicit system takes no callback for df/dp, since its other terms may depend on p too";
    if (conflict != nullptr) refuse(STIFFRK_BAD_OPTION, "%s", conflict);
}

void check_positive_tolerances(const Config& config) {
    const Tolerances tolerances = config.tolerances();
    for (Index i = 0; i < std::ssize(tolerances.rtols); ++i)
        if (!(tolerances.rtol(i) > kLeastLegacyRtol && tolerances.atol(i) > 0))
            refuse(STIFFRK_BAD_OPTION,
                   "component %td has rtol = %g and atol = %g, but method %s needs rtol > %g and "
                   "atol > 0; method auto accepts a zero",
                   i, tolerances.rtol(i), tolerances.atol(i), config.method.name(), kLeastLegacyRtol);
}

}  // namespace

void require_room(const Config& config, Appetite appetite) {
    const auto n = static_cast<double>(config.n);
    const Layout layout = config.is_matrix_free() ? Layout::none : config.jacobian.layout;
    const Bandwidths band = config.jacobian.band;
    // All in doubles for each unknown.
    const double jacobian = layout == Layout::full   ? n
                            : layout == Layout::band ? static_cast<double>(band.width())
                            : layout == Layout::none
                                ? 0
                                : 1.5 * static_cast<double>(config.jacobian.pattern.rows.size()) / n;
    double solver = 0;
    if (config.asks_for_gmres()) {
        solver = 4 * (tuning::kRestartLength + 2) + 12 + (layout == Layout::sparse ? 2 * jacobian : 0);
    } else if (config.user_solver.solve == nullptr) {
        const bool has_band_mass = layout == Layout::band && config.mass.exists();
        const double mass = has_band_mass ? static_cast<double>(band_of(config.mass.view()).width()) : 0;
        solver = appetite.planes * std::min(n, std::max(jacobian, mass));
    }
    if (const auto columns = static_cast<double>(config.sensitivities.carried()); columns > 0)
        solver += columns * (4 * appetite.planes + 6) +
                  (config.jacobian.by_differences() ? 0 : 2 * (appetite.planes + 1) * jacobian);
    require_memory(sizeof(double) * n * (jacobian + solver + static_cast<double>(appetite.vectors)));
}

void check_config(const Config& config) {
    if (config.higher_index() && !config.has_mass())
        refuse(STIFFRK_BAD_OPTION, "variables of index 2 or 3 need a mass matrix");
    if (config.equal_steps == 0 && config.min_step > config.max_step)
        refuse(STIFFRK_BAD_OPTION, "min_step is %g but must not exceed max_step = %g", config.min_step,
               config.max_step);
    check_form(config);
    check_linear_solver(config);
    if (!config.method.has(kZeroTolerances)) check_positive_tolerances(config);
    check_size(config);
}

stiffrk_status check_method(const Config& config, bool singular_mass, Report& report) {
    const int index = !config.index3.empty() ? 3 : !config.index2.empty() ? 2 : singular_mass ? 1 : 0;
    const char* const why = config.method.objection(config.mass.exists(), index);
    return why != nullptr ? report.fail(STIFFRK_UNSUPPORTED, "method %s %s", config.method.name(), why)
                          : STIFFRK_OK;
}

void note_doubts(const Config& config, double t0, double t_end, Report& report) {
    if (config.repeated_nonnegative >= 0)
        report.note(
            "nonnegative lists component %td more than once; it takes indices, not a mask of zeros and ones",
            config.repeated_nonnegative);
    if (!config.has_handler()) return;
    const double rounding =
        16 * DBL_EPSILON * std::max(std::abs(t0), std::isfinite(t_end) ? std::abs(t_end) : 0);
    for (const double t : config.stop_times)
        if (const double outside = std::max(std::min(t0, t_end) - t, t - std::max(t0, t_end));
            outside > 0 && outside <= rounding && config.stop_at_ends != false)
            report.note(
                "the stop time %.17g lies outside the run by a rounding error, so the handler is not called "
                "there",
                t);
    if (config.stop_at_ends) return;
    for (const double t : {t0, t_end})
        if (config.stop_number(t) >= 0)
            report.note(
                "the stop time %.16g is an end of the run, so the handler is not called there; "
                "stiffrk_set_stop_at_ends says whether it should be",
                t);
}

stiffrk_status check_state(const Config& config, const char* name, const double* y, Report& report) {
    if (y == nullptr) return report.fail(STIFFRK_BAD_OPTION, "%s must not be NULL", name);
    for (Index i = 0; i < config.n; ++i)
        if (!std::isfinite(y[i]))
            return report.fail(STIFFRK_BAD_OPTION, "%s[%td] is %g but must be finite", name, i, y[i]);
    for (const Index i : config.nonnegative)
        if (y[i] < 0)
            return report.fail(STIFFRK_BAD_OPTION, "%s[%td] is %g but was declared non-negative", name, i,
                               y[i]);
    return STIFFRK_OK;
}

}  // namespace stiffrk
