// Consistent values for an implicit system. Its algebraic equations are those of M, which moves with y and
// y'. So y' and y are corrected by turns, each time with a new M.
#include <utility>

#include "driver/initial/consistency.hpp"

namespace stiffrk {
namespace {

/// Sets r = M y' - f in the differential rows and zero in the others, for the f that was last evaluated.
void slope_residual(const UserSystem& system, const Constraints& k, double* r) {
    const Index n = system.mass().size();
    for (Index i = 0; i < n; ++i) r[i] = k.is_algebraic[i] ? 0 : -k.f[i];
    system.mass().view().for_each_entry([&](Index i, Index j, double m) {
        if (!k.is_algebraic[i]) r[i] += m * system.accepted_slope[j];
    });
}

/// No step lessens the residual. That is a failure unless it may be noise in the terms of its equation.
stiffrk_status give_up_slope(UserSystem& system, Constraints& k, Report& report, double* y) {
    constexpr double kMostNoise = 1e-3;
    const Unsolved unsolved = *system.unsolved;
    if (const int code = k.evaluate(y)) return k.callback_failure("f", code);
    if (const int code = k.take_jacobian(y, 1)) return k.callback_failure("the Jacobian", code);
    double terms = 0;
    for (const auto& [matrix, v] : {std::pair<MatrixView, const double*>{system.problem.pencil.jacobian, y},
                                    {system.mass().view(), system.accepted_slope}})
        matrix.for_each_entry([&, v = v](Index i, Index j, double entry) {
            if (i == unsolved.equation) terms += std::abs(entry * v[j]);
        });
    return std::abs(unsolved.residual) > kMostNoise * terms
               ? report_unsolved(report, system.clock.time(k.tau), unsolved)
               : STIFFRK_OK;
}

/// One damped Newton step for y', with an M that has just been frozen. Says whether that will do.
stiffrk_status improve_slope(UserSystem& system, Constraints& k, Report& report, double span, double* y,
                             bool& is_good) {
    // The first step's iteration does the rest.
    constexpr double kGoodShare = 1e-2;
    constexpr int kMostHalvings = 60;
    const Index n = system.mass().size();
    double* const slope = system.accepted_slope;
    const std::vector<double> before(slope, slope + n);
    VectorPool pool(2, system.problem.pencil.stride());
    double* const r = pool.take();
    double* const correction = pool.take();
    if (const stiffrk_status status = k.begin(y)) return status;
    if (const stiffrk_status status = k.linearise(y, false)) return status;
    system.unsolved.reset();
    is_good = true;
    slope_residual(system, k, r);
    const double size = k.factor() ? k.correct(r, correction, false) : INFINITY;
    if (std::isinf(size)) return STIFFRK_OK;  // the search for y will tell why

    double speed = 0;
    Index worst = 0;  // the residual that is largest beside what y' can do about it
    for (Index j = 0; j < n; ++j) {
        speed = std::max(speed, std::abs(slope[j]) / k.tolerance[j]);
        if (std::abs(r[j]) * k.row_scales[j] > std::abs(r[worst]) * k.row_scales[worst]) worst = j;
    }
    is_good = size <= kGoodShare * speed;
    if (!is_good && system.implicit->is_nonlinear) system.unsolved = {worst, r[worst]};
    for (int halvings = 0; halvings < kMostHalvings && size > 0; ++halvings) {
        const double damping = std::ldexp(1.0, -halvings);
        for (Index j = 0; j < n; ++j) slope[j] = before[j] + damping * correction[j];
        const int code = k.evaluate(y);
        if (code < 0) return k.callback_failure("f", code);
        slope_residual(system, k, r);
        if (code == 0 && k.correct(r, r, false) < (1 - damping / 4) * size) return STIFFRK_OK;
        if (is_good) break;
    }
    std::ranges::copy(before, slope);
    is_good = true;
    return system.unsolved && size * span > Consistency::kRefused ? give_up_slope(system, k, report, y)
                                                                  : STIFFRK_OK;
}

stiffrk_status explain_freezing(UserSystem& system, Report& report, int code, double tau,
                                std::vector<double> y) {
    const double t = system.clock.time(tau);
    std::vector<double> f(y.size());
    const int f_code = code < 0 ? code : system.extra_rhs(tau, y.data(), system.accepted_slope, f.data());
    if (f_code < 0) return report.fail(STIFFRK_STOPPED, "at t = %.16g, a callback asked to stop", t);
    if (f_code == 0 && system.implicit->is_nonlinear && !all_finite(f.data(), std::ssize(f)))
        return report_not_finite(report, t, f.data(), std::ssize(f));
    return report.fail(STIFFRK_NOT_FINITE,
                       "at t = %.16g, the mass matrix or dF/dy' was refused, or is not finite", t);
}

}  // namespace

stiffrk_status report_unsolved(Report& report, double t, Unsolved unsolved) {
    return report.fail(
        STIFFRK_INCONSISTENT,
        "at t = %.16g, equation %td (counting from 0) is off by %g; Newton's iteration found no "
        "consistent values from this guess",
        t, unsolved.equation, unsolved.residual);
}

stiffrk_status make_implicit_consistent(const Config& config, UserSystem& system, Report& report,
                                        std::optional<Consistency::Goal> goal, double tau, double span,
                                        double* y) {
    constexpr int kMostRounds = 100;
    // Differences in y' are scaled as for a step of this share of the run.
    constexpr double kStepShare = 1e-3;
    std::vector<double> trial(y, y + config.n);
    size_t algebraic = 0;
    bool has_started_over = false;
    Index moving = 0;
    for (int round = 0; round < kMostRounds; ++round) {
        if (const int code = system.freeze({tau, trial.data(), system.accepted_slope, nullptr, nullptr,
                                            kStepShare * std::min(span, 1e6)}))
            return explain_freezing(system, report, code, tau, trial);
        if (config.higher_index()) return STIFFRK_OK;
        // A huge residual has hidden a derivative, so a variable was moved that must stay. Now M is known.
        if (system.equations.rows.size() < std::exchange(algebraic, system.equations.rows.size()) &&
            !std::ranges::equal(trial, std::span(y, config.n)) && !std::exchange(has_started_over, true)) {
            trial.assign(y, y + config.n);
            continue;
        }
        Consistency consistency(config, system, report);
        consistency.k.tau = tau;
        bool is_good = false;
        if (const stiffrk_status status =
                improve_slope(system, consistency.k, report, span, trial.data(), is_good))
            return status;
        if (!is_good && system.implicit->is_nonlinear) continue;
        const std::vector<double> before = trial;
        if (goal && !system.equations.rows.empty())
            if (const stiffrk_status status = consistency.enforce(*goal, tau, trial.data())) return status;
        const Tolerances tolerances = config.tolerances();
        for (moving = config.n - 1; moving >= 0; --moving)
            if (!(std::abs(trial[moving] - before[moving]) <= tolerances.at(moving, trial[moving]))) break;
        if (moving >= 0) continue;
        std::ranges::copy(trial, y);
        return STIFFRK_OK;
    }
    if (system.unsolved) return report_unsolved(report, system.clock.time(tau), *system.unsolved);
    return report.fail(
        STIFFRK_INCONSISTENT,
        "at t = %.16g, Newton's iteration found no consistent y and y' from this guess: y[%td] "
        "(counting from 0) moves again whenever y' is solved for",
        system.clock.time(tau), moving);
}

}  // namespace stiffrk
