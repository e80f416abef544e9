#include "driver/config.hpp"

#include <unistd.h>

#include <cmath>

namespace stiffrk {
namespace {

/// The legacy codes refuse an rtol up to ten rounding units.
constexpr double kLeastLegacyRtol = 1e-15;

/// An operating system may grant more memory than it has, and kill the process that uses it.
stiffrk_status check_size(const Config& config, Report& report) {
    constexpr double kSurelyFits = 1e8;
    // J, a real and a complex factorisation; and the work vectors of the leanest method.
    constexpr double kMatrices = 4;
    constexpr double kVectors = 16;
    Index width = 0;
    if (config.jacobian.layout == Layout::full) width = config.n;
    if (config.jacobian.layout == Layout::band)
        width = std::min(config.n, std::max(config.jacobian.band.width(), mass_band(config).width()));
    const double bytes =
        sizeof(double) * static_cast<double>(config.n) * (kMatrices * static_cast<double>(width) + kVectors);
    if (bytes < kSurelyFits) return STIFFRK_OK;
    const double memory =
        static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
    if (memory <= 0 || bytes <= memory) return STIFFRK_OK;
    return report.fail(STIFFRK_OUT_OF_MEMORY,
                       "n = %td needs at least %.3g GB, but this machine has %.3g GB%s", config.n,
                       1e-9 * bytes, 1e-9 * memory,
                       width == config.n ? "; a narrow band or a sparse Jacobian would need less" : "");
}

stiffrk_status check_legacy_tolerances(const Config& config, Report& report) {
    const Tolerances tolerances = config.tolerances();
    for (Index i = 0; i < std::ssize(tolerances.rtols); ++i)
        if (!(tolerances.rtol(i) > kLeastLegacyRtol && tolerances.atol(i) > 0))
            return report.fail(STIFFRK_BAD_OPTION,
                               "component %td has rtol = %g and atol = %g, but method %s needs rtol > %g and "
                               "atol > 0; method auto accepts a zero",
                               i, tolerances.rtol(i), tolerances.atol(i), config.method.name,
                               kLeastLegacyRtol);
    return STIFFRK_OK;
}

}  // namespace

Bandwidths mass_band(const Config& config) {
    Bandwidths band;
    if (config.mass.exists())
        config.mass.view().for_each_entry([&](Index i, Index j, double) { band.include(i, j); });
    return band;
}

stiffrk_status check_config(const Config& config, Report& report) {
    if (config.higher_index() && !config.mass.exists())
        return report.fail(STIFFRK_BAD_OPTION, "variables of index 2 or 3 need a mass matrix");
    if (config.equal_steps == 0 && config.min_step > config.max_step)
        return report.fail(STIFFRK_BAD_OPTION, "min_step is %g but must not exceed max_step = %g",
                           config.min_step, config.max_step);
    const bool sparse = config.jacobian.layout == Layout::sparse;
    if (config.linear.library == (sparse ? LinearLibrary::lapack : LinearLibrary::klu))
        return report.fail(
            STIFFRK_BAD_OPTION, "linear_solver is \"%s\" but must be auto or %s with a %s Jacobian",
            sparse ? "lapack" : "klu", sparse ? "klu" : "lapack", sparse ? "sparse" : "full or band");
    if (config.method.legacy)
        if (const stiffrk_status status = check_legacy_tolerances(config, report)) return status;
    return check_size(config, report);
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
