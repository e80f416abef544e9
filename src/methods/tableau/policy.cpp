// The decisions around a step: starting values, error estimates, the step size and the dense output.
#include "methods/tableau/stepper.hpp"

#include "methods/tableau/stages.hpp"
#include "step/attempt_loop.hpp"
#include "step/controller.hpp"

namespace stiffrk::tableau {
namespace {

/// h changes by at most this factor.
constexpr double kLargestQuotient = 5;
/// Where the defect of the dense output is measured. One point alone might be near a zero of it.
constexpr std::array<double, 2> kProbes{0.22, 0.63};
/// The dense output's errors do not accumulate, so they may be this many tolerances.
constexpr double kDenseAllowance = 5;
/// Most estimates overstate the error of the result that is kept. One that does not is multiplied by this.
constexpr double kSharpEstimateMargin = 5;
/// After Newton's iteration has failed, h may return to that size only by this factor per step, until
/// the iteration is quick again.
constexpr double kRecovery = 1.2;
/// The projection is an implicit Euler step of this fraction of h, on the defect.
constexpr double kProjectionStep = 1e-4;

/// The number of stage vectors and of blocks in a polynomial.
int stage_vectors(const Scheme& scheme) { return scheme.stages * (scheme.doubles_steps() ? 3 : 1); }
int dense_blocks(const Scheme& scheme) { return std::max(scheme.single.degree, scheme.doubled.degree) + 1; }

struct TableauMethod {
    static constexpr int kMostSingularities = 12;  ///< in a row

    TableauMethod(Work& work, const Scheme& scheme, const Options& options)
        : stages(work, scheme),
          cash(options.cash_control),
          v(work.pool.take(stage_vectors(scheme))),
          trial(work.pool.take(dense_blocks(scheme))),
          kept(work.pool.take(dense_blocks(scheme))),
          change(work.pool.take()),
          half_change(work.pool.take()),
          middle(work.pool.take()),
          error(work.pool.take()) {
        const Shifts& shifts = scheme.eigenvalues;
        if (scheme.doubles_steps() && !scheme.is_explicit())
            halves = make_solver(work, shifts.reals, shifts.pairs);
        if (work.problem.algebraic && !scheme.damps) projector = make_solver(work, 1, 0);
    }

    Stages stages;
    const bool cash;
    double* const v;  ///< the stage vectors of the step, and of its two halves
    double* trial;    ///< the polynomial of the attempt
    double* kept;     ///< and of the last accepted step
    double* const change;
    double* const half_change;
    double* const middle;
    double* const error;
    std::unique_ptr<LinearSolver> halves;     ///< factored for h / 2
    std::unique_ptr<LinearSolver> projector;  ///< see `project`

    Iteration newton;  ///< the most passes and the slowest contraction in the attempt
    const Interpolant* interpolant = nullptr;
    bool adaptive = true;
    bool doubling = false;
    bool projects = false;
    bool have_f0 = false;
    bool guess = false;  ///< the stages start from the last polynomial
    double growth = 1;
    double ceiling = INFINITY;  ///< on |h|, for the sake of Newton's iteration
    double h_accepted = 0;
    double root_accepted = 0;
};

void begin_run(Work& work, State& state, TableauMethod& m, double h) {
    const Settings& settings = work.settings;
    const Scheme& scheme = m.stages.scheme;
    for (LinearSolver* linear : {m.halves.get(), m.projector.get()})
        if (linear != nullptr) linear->reset();
    m.adaptive = settings.fixed_step == 0;
    m.doubling = m.adaptive && scheme.doubles_steps();
    m.projects = m.adaptive && m.projector && !settings.higher_index();
    m.interpolant = m.doubling ? &scheme.doubled : &scheme.single;
    load_tolerances(work);
    // No estimate can tell an error from the rounding errors of the stages that it combines.
    for (Index i = 0; i < work.n; ++i)
        work.rtol[i] = std::max(work.rtol[i], 100 * kUnitRoundoff * scheme.amplification);
    // Equal steps have no tolerance to meet, so by default their stages are solved down to rounding.
    const double own_kappa = !m.adaptive ? 0 : m.cash ? 0.01 : 0.01 / scheme.amplification;
    m.stages.kappa = settings.newton_tolerance > 0 ? settings.newton_tolerance : own_kappa;
    ask_accuracy(work, m.stages.kappa);
    m.stages.eta = Eta();
    m.root_accepted = 0;
    m.ceiling = INFINITY;
    state.order = scheme.order;
    state.h = state.h_return = state.direction * std::min(std::abs(h), state.h_max);
}

Setback need_f0(Work& work, State& state, TableauMethod& m) {
    return std::exchange(m.have_f0, true) ? Setback::none : evaluate_f0(work, state);
}

void prepare(Work& work, const State& /*state*/, const TableauMethod& /*m*/) {
    compute_weights(work);
    borrow_scales(work);
}

/// Starts small, since the step soon grows: by the rate of change of y, or else by the interval.
double first_step(const Work& work, const State& state) {
    double size = std::abs(state.h);
    if (size == 0) {
        const double span = std::abs(state.t_end - state.t);
        const double by_rate =
            (1 + 0.01 * std::sqrt(mean_square(work, state.y))) / std::sqrt(mean_square(work, work.f0));
        size = work.residual.mass || !(by_rate > 0) ? 1e-6 * span : std::min(1e-3 * span, by_rate);
        // Rounding errors reach the variables of higher index divided by powers of h.
        if (work.settings.higher_index()) size = 1e-3 * std::min(1.0, span);
    }
    return std::max({size, work.settings.min_step, 1e-14 * std::abs(state.t)});
}

Setback plan(Work& work, State& state, TableauMethod& m) {
    const Settings& settings = work.settings;
    m.have_f0 = false;
    m.guess = m.adaptive && !m.cash && !state.first();
    if (state.first() || m.stages.scheme.start_stages > 0 || m.stages.scheme.sweeps > 0)
        if (const Setback setback = need_f0(work, state, m); setback != Setback::none) return setback;
    if (state.first()) {
        prepare(work, state, m);
        m.adaptive ? plan_first_step(settings, state, first_step(work, state))
                   : plan_fixed_step(settings, state);
        return Setback::none;
    }
    const double growth =
        std::exchange(state.rejected, false) && !m.cash ? std::min(m.growth, 1.0) : m.growth;
    m.ceiling = m.newton.passes <= 2 ? INFINITY : m.ceiling * kRecovery;
    const double size = std::max(std::min(std::abs(state.h) * growth, m.ceiling), settings.min_step);
    state.h_return = state.direction * std::min(size, state.h_max);
    plan_step(settings, state, state.h_return, m.cash && m.adaptive ? 0 : m.newton.theta);
    return Setback::none;
}

Setback renew_jacobian(Work& work, State& state, TableauMethod& m) {
    state.jacobian_is_fresh = m.stages.scheme.is_explicit();
    if (state.jacobian_is_fresh) return Setback::none;
    Setback setback = work.problem.differences ? need_f0(work, state, m) : Setback::none;
    if (setback == Setback::none) setback = refresh_jacobian(work, state);
    for (LinearSolver* linear : {m.halves.get(), m.projector.get()})
        if (linear != nullptr) linear->jacobian_changed();
    return setback;
}

bool factor(Work& work, State& state, TableauMethod& m) {
    const Scheme& scheme = m.stages.scheme;
    if (scheme.is_explicit()) return true;
    if (!factor_for(scheme, state.counters, *work.linear, state.h)) return false;
    if (m.doubling && !factor_for(scheme, state.counters, *m.halves, state.h / 2)) return false;
    if (!m.projects) return true;
    ++state.counters.factorisations;
    return m.projector->factor({1, 0, {1 / (kProjectionStep * state.h)}}) == Factored::ok;
}

/// Fills m.trial with the polynomial of the step.
void interpolate(const Work& work, TableauMethod& m, const Interpolant& u) {
    add(work, m.change, work.y, m.trial);
    std::copy_n(m.change, work.stride, at(work, m.trial, 1));
    for (int k = 2; k <= u.degree; ++k)
        combine(work, u.vectors, &u.weights[Index{k - 2} * u.vectors], 1, m.v, nullptr, at(work, m.trial, k));
}

/// Sets Z_i = u(from + c_i span) - u(from). Outside its step the terms of u need not shrink, so there
/// they are used only while they do.
void guess_stages(const Work& work, const Scheme& scheme, const Interpolant& u, double* blocks, double from,
                  double span, double* v) {
    if (scheme.is_explicit()) return;
    Interpolant::Basis sizes{};
    for (int k = 1; k <= u.degree; ++k) sizes[k] = std::sqrt(mean_square(work, at(work, blocks, k)));
    const Interpolant::Basis origin = u.values_at(from);
    for (int i = scheme.start_stages; i < scheme.stages; ++i) {
        const double x = from + scheme.c[i] * span;
        Interpolant::Basis basis = u.values_at(x);
        int degree = x >= 0 && x <= 1 ? u.degree : 1;
        const auto term = [&](int k) { return std::abs(basis[k]) * sizes[k]; };
        while (degree < u.degree && term(degree + 1) <= std::max(term(degree), term(degree - 1))) ++degree;
        for (int k = 1; k <= degree; ++k) basis[k] -= origin[k];
        combine(work, degree, &basis[1], 1, at(work, blocks, 1), nullptr, at(work, v, i));
    }
}

/// Repeats the step in two halves. Their result is kept, and m.error is the difference.
Setback take_halves(const Work& work, State& state, TableauMethod& m) {
    const int s = m.stages.scheme.stages;
    const double h = state.h / 2;
    LinearSolver& linear = m.halves ? *m.halves : *work.linear;
    interpolate(work, m, m.stages.scheme.single);
    guess_stages(work, m.stages.scheme, m.stages.scheme.single, m.trial, 0, 0.5, at(work, m.v, s));
    guess_stages(work, m.stages.scheme, m.stages.scheme.single, m.trial, 0.5, 0.5, at(work, m.v, 2 * s));
    Setback setback = take(work, state, m.stages,
                           {state.t, h, state.y, linear, at(work, m.v, s), m.half_change, true}, s, m.newton);
    if (setback != Setback::none) return setback;
    add(work, m.half_change, state.y, m.middle);
    setback = take(work, state, m.stages,
                   {state.t + h, h, m.middle, linear, at(work, m.v, 2 * s), m.error, true}, s, m.newton);
    if (setback != Setback::none) return setback;

    for (Index i = 0; i < work.stride; ++i) {
        const double whole = std::exchange(m.change[i], m.half_change[i] + m.error[i]);
        m.error[i] = m.change[i] - whole;
    }
    if (!m.stages.scheme.is_explicit())
        for (int i = 2 * s; i < 3 * s; ++i) add(work, m.half_change, at(work, m.v, i), at(work, m.v, i));
    return Setback::none;
}

/// h cannot shrink, so if J of the step's start does not lead to convergence, J follows the iterates.
Setback attempt_equal_step(const Work& work, State& state, TableauMethod& m) {
    const Leg leg{state.t, state.h, state.y, *work.linear, m.v, m.change, false};
    m.stages.patience = Patience::patient;
    Setback setback = take(work, state, m.stages, leg, m.stages.scheme.main_stages, m.newton);
    for (const Patience rescue : {Patience::renewing, Patience::damped}) {
        if (setback == Setback::none || setback == Setback::stopped) break;
        if (!state.jacobian_is_fresh || m.stages.scheme.is_explicit()) break;
        m.stages.patience = rescue;
        setback = take(work, state, m.stages, leg, m.stages.scheme.main_stages, m.newton);
        m.newton.theta = 1;
    }
    if (setback == Setback::none) interpolate(work, m, m.stages.scheme.single);
    return setback;
}

Verdict compute_stages(Work& work, State& state, TableauMethod& m) {
    const Scheme& scheme = m.stages.scheme;
    weight_by_index(work, std::min(1.0, std::abs(state.h)));
    m.newton = {};
    if (!m.adaptive) return {attempt_equal_step(work, state, m)};
    m.stages.patience = m.cash ? Patience::cash : Patience::prompt;
    if (m.guess) guess_stages(work, scheme, *m.interpolant, m.kept, 1, state.h / state.dense.h, m.v);
    const Leg leg{state.t, state.h, state.y, *work.linear, m.v, m.change, m.guess};
    Setback setback = take(work, state, m.stages, leg, scheme.stages, m.newton);
    if (setback == Setback::none && m.doubling) setback = take_halves(work, state, m);
    if (setback == Setback::none) interpolate(work, m, *m.interpolant);
    return {setback};
}

/// The mean square of (lambda M - J)^-1 r, for the method's first shift lambda.
double filtered_square(const Work& work, const State& state, TableauMethod& m, double* r) {
    const Shifts& shifts = m.stages.scheme.eigenvalues;
    if (shifts.reals > 0) {
        work.linear->solve_real(0, r);
        return mean_square(work, r);
    }
    if (shifts.pairs == 0) return mean_square(work, r) * std::pow(state.h / (m.interpolant->degree + 1), 2);
    std::copy_n(r, work.stride, m.stages.scratch);
    std::fill(at(work, m.stages.scratch, 1), at(work, m.stages.scratch, shifts.planes()), 0.0);
    work.linear->solve(m.stages.scratch);
    return mean_square(work, m.stages.scratch) + mean_square(work, at(work, m.stages.scratch, 1));
}

double step_error_square(const Work& work, const State& state, TableauMethod& m) {
    if (m.doubling) {
        // Richardson's divisor is 2^p - 1, but stiffness can reduce the order p to the stage order.
        const double divisor = (1 << std::clamp(m.stages.scheme.stage_order, 1, 3)) - 1;
        return mean_square(work, m.error) / (divisor * divisor);
    }
    if (!m.stages.scheme.filters_error) {
        combine(work, m.stages.scheme.stages, m.stages.scheme.error.data(), 1, m.v, nullptr, m.error);
        return mean_square(work, m.error);
    }
    // The embedded formula does not damp stiff components; (M - gamma h J)^-1 M does [HW, IV.8].
    const Shifts& shifts = m.stages.scheme.eigenvalues;
    const double lambda = std::hypot(shifts.values[0], shifts.reals > 0 ? 0 : shifts.values[1]) / state.h;
    mass_combination(work, m.stages, m.stages.scheme.stages, m.stages.scheme.error.data(), lambda, m.v,
                     m.error);
    return filtered_square(work, state, m, m.error);
}

/// Sets m.error = f(u) - M u' at t + x h.
Setback evaluate_defect(const Work& work, State& state, TableauMethod& m, double x) {
    const Interpolant& u = *m.interpolant;
    const double t = state.t + x * state.h;
    combine(work, u.degree + 1, u.values_at(x).data(), 1, m.trial, nullptr, m.stages.scratch);
    if (const Setback setback =
            evaluate(work.residual, state.counters.rhs, t, m.stages.scratch, nullptr, m.stages.f);
        setback != Setback::none)
        return setback;
    combine(work, u.degree + 1, u.slopes_at(x).data(), -1 / state.h, m.trial, nullptr, m.stages.scratch);
    add(work, times_mass(work.residual, m.stages.scratch, m.stages.room, 1), m.stages.f, m.error);
    return Setback::none;
}

/// Moves y_new onto the algebraic equations, from which it would drift since the method does not damp
/// their residuals. M y_new changes by a negligible amount.
Setback project(const Work& work, State& state, TableauMethod& m) {
    if (!m.projects) return Setback::none;
    if (const Setback setback = evaluate_defect(work, state, m, 1); setback != Setback::none) return setback;
    m.projector->solve_real(0, m.error);
    for (const int k : {0, 1}) add(work, m.error, at(work, m.trial, k), at(work, m.trial, k));
    return std::isfinite(mean_square(work, m.error)) ? Setback::none : blame(work, m.stages.f, 1);
}

/// A stiff component is accurate at the end of a step however long it is, so the step's error says
/// nothing of the dense output. The filtered defect does: it tends to the distance from the slow
/// manifold.
Setback probe_dense_output(const Work& work, State& state, TableauMethod& m, double& error_square) {
    for (const double x : kProbes) {
        if (const Setback setback = evaluate_defect(work, state, m, x); setback != Setback::none)
            return setback;
        const double square = filtered_square(work, state, m, m.error) / (kDenseAllowance * kDenseAllowance);
        if (std::isnan(square)) return blame(work, m.stages.f, 1);
        error_square = std::max(error_square, square);
    }
    return Setback::none;
}

Verdict control(const Work& work, State& state, TableauMethod& m, double error_square, double dense_square) {
    const int dense_order = m.interpolant->degree + 1;
    const int order = std::min(m.stages.scheme.error_order, dense_order) + 1;
    const double root = std::max(error_root(std::max(error_square, kLeastErrorSquare), order),
                                 error_root(dense_square, dense_order));
    double quotient = root / work.settings.safety;
    if (std::max(error_square, dense_square) >= 1) {
        const double ratio = 1 / std::min(quotient, state.first() ? 100 : kLargestQuotient);
        return reject(state, state.rejected ? std::min(ratio, 0.4) : ratio);
    }
    if (m.root_accepted > 0)
        quotient = std::max(quotient, predictive_quotient(root, state.h, m.root_accepted, m.h_accepted,
                                                          work.settings.safety));
    m.h_accepted = state.h;
    m.root_accepted = std::max(root, error_root(kLeastRememberedSquare, order));
    m.growth = 1 / limited(quotient, 1 / kLargestQuotient, kLargestQuotient);
    return {};
}

/// Cash (1979): halve h above the tolerance, and double it below 1 / (2^p + 2^(p+1)) of that. The error
/// is relative to the larger of y and y_new.
Verdict control_as_cash(Work& work, State& state, TableauMethod& m) {
    if (!m.doubling && work.residual.mass && m.stages.scheme.filters_error)
        step_error_square(work, state, m);
    else if (!m.doubling)
        combine(work, m.stages.scheme.stages, m.stages.scheme.error.data(), 1, m.v, nullptr, m.error);
    work.kernels.weights(work.stride, m.trial, work.rtol, work.atol, m.stages.scratch);
    for (Index i = 0; i < work.n; ++i) work.weights[i] = std::min(work.weights[i], m.stages.scratch[i]);
    const double error = max_norm(work, m.error);
    if (!(error <= 1) || negativity(work, m.trial) > 1) return reject(state, 0.5);
    m.growth = error * std::ldexp(3, m.stages.scheme.error_order + 1) < 1 ? 2 : 1;
    return {project(work, state, m)};
}

Verdict estimate(Work& work, State& state, TableauMethod& m) {
    if (m.cash) return control_as_cash(work, state, m);
    const double margin = m.stages.scheme.estimate_is_sharp ? kSharpEstimateMargin : 1;
    const double square =
        std::max(margin * margin * step_error_square(work, state, m), negativity(work, m.trial));
    if (std::isnan(square)) return {blame(work, m.stages.f)};
    double dense_square = 0;
    Setback setback = square < 1 ? project(work, state, m) : Setback::none;
    if (square < 1 && setback == Setback::none) setback = probe_dense_output(work, state, m, dense_square);
    return setback == Setback::none ? control(work, state, m, square, dense_square) : Verdict{setback};
}

std::optional<Outcome> retry(const Work& work, State& state, TableauMethod& m, Verdict verdict) {
    const bool diverged = verdict.setback == Setback::newton;
    const bool rejected = verdict.setback == Setback::error_test;
    m.guess = m.guess && rejected;
    if (diverged && !m.cash && state.jacobian_is_fresh) m.ceiling = std::abs(state.h) / 2;
    if (diverged && m.cash && !state.jacobian_is_fresh) verdict.ratio = 1;
    const auto end = shorten(work, state, verdict);
    if (rejected && m.cash) state.entry = Entry::factor;
    return end;
}

void commit(Work& work, State& state, TableauMethod& m) {
    std::swap(m.trial, m.kept);
    std::copy_n(m.kept, work.stride, state.y);
    state.dense.degree = m.interpolant->degree;
    state.dense.nodes = m.interpolant->nodes.data();
    state.dense.blocks = m.kept;
    state.singularities = 0;
}

}  // namespace

std::unique_ptr<Stepper> make_stepper(const Problem& problem, const Settings& settings, const Scheme& scheme,
                                      const Options& options) {
    const Needs needs{scheme.is_explicit() ? 1 : scheme.eigenvalues.reals, scheme.eigenvalues.pairs,
                      Stages::vectors(scheme) + stage_vectors(scheme) + Index{2} * dense_blocks(scheme) + 4};
    return std::make_unique<StepperFor<TableauMethod>>(problem, settings, needs, scheme, options);
}

}  // namespace stiffrk::tableau
