// The step and the decisions of SDIRK4.
#include "methods/sdirk/stage_kernels.hpp"
#include "methods/sdirk/stepper.hpp"
#include "step/attempt_loop.hpp"
#include "step/controller.hpp"
#include "step/fast_newton.hpp"

namespace stiffrk {
namespace {

/// h changes by at most this factor.
constexpr double kLargestQuotient = 4;
/// An error in an early stage reaches the result about this much larger.
constexpr double kStageMagnification = 30;
constexpr std::array<double, kSdirkDegree> kPowerBasis{};

struct Sdirk {
    static constexpr int kMostSingularities = 6;
    static constexpr Needs kNeeds{1, 0, kSdirkStages + kSdirkDegree + 6};

    explicit Sdirk(Work& work)
        : v{work.stride,      work.y,           work.weights,     work.pool.take(kSdirkStages),
            work.pool.take(), work.pool.take(), work.pool.take(), work.pool.take(kSdirkDegree + 2)},
          mass_room(work.pool.take()),
          kernels(sdirk_kernels(work.n, work.stride)) {}

    const SdirkVectors v;
    double* const mass_room;
    const SdirkKernels kernels;

    const SdirkMethod* method = nullptr;
    Shifts shifts{.reals = 1};  ///< 1 / (gamma h)
    std::array<Eta, kSdirkStages> etas;
    double theta = 0;      ///< of the stage that failed, or of the last
    double per_count = 0;  ///< 1 / (n kappa^2)
    double h_new = 0;
    bool troubled = false;  ///< Newton has failed since the last accepted step
};

void begin_run(Work& work, State& state, Sdirk& m, double h) {
    const Settings& settings = work.settings;
    load_tolerances(work);
    m.method = settings.gamma_quarter ? &kSdirkQuarter : &kSdirkFourFifteenths;
    const double kappa = settings.newton_tolerance > 0 ? settings.newton_tolerance : 0.03;
    m.per_count = work.per_n / (kappa * kappa);
    ask_accuracy(work, kappa / kStageMagnification);
    m.etas.fill(Eta(settings.uround));
    m.troubled = false;
    state.order = 4;
    plan_legacy_first_step(settings, state, h, 1);
}

Setback plan(Work& work, State& state, Sdirk& m) {
    if (state.first()) compute_weights(work);
    // The original counts this evaluation after each accepted step, whether it makes it or not.
    if (!work.problem.differences)
        state.counters.rhs += state.first() ? 0 : 1;
    else if (const Setback setback = evaluate_f0(work, state); setback != Setback::none)
        return setback;
    if (state.first()) return Setback::none;
    double size = std::min(std::abs(m.h_new), state.h_max);
    state.h_return = state.direction * size;
    if (state.rejected) size = std::min(size, std::abs(state.h));
    state.rejected = m.troubled = false;
    plan_step(work.settings, state, state.direction * size, m.theta);
    return Setback::none;
}

bool factor(Work& work, State& state, Sdirk& m) {
    m.shifts.values[0] = 1 / (m.method->gamma * state.h);
    return factor_shifts(work, state.counters, m.shifts);
}

/// An attempt counts only once its iteration has converged.
std::optional<Outcome> admit(const Work& work, State& state, const Sdirk& /*m*/) {
    const Settings& settings = work.settings;
    const double size = std::abs(state.h);
    if (state.counters.steps > settings.max_steps) return Outcome::too_many_steps;
    if (!state.last &&
        (state.t + 0.1 * state.h == state.t || size <= settings.uround || size < settings.min_step))
        return Outcome::step_too_small;
    return std::nullopt;
}

/// Corrects z from f at its stage, and returns the weighted sum of squares of the correction.
[[gnu::always_inline]] inline double correct_stage(const Work& work, Sdirk& m, double* z) {
    const double* mass_gap = times_mass(work.residual, m.v.gap, m.mass_room);
    if (work.inverses != nullptr)
        return m.kernels.whole_pass(m.v, z, mass_gap, m.shifts.values[0], work.inverses);
    constexpr double kOne = 1;
    combine(work, 1, &kOne, m.shifts.values[0], mass_gap, m.v.f, m.v.g);
    work.linear->solve_real(0, m.v.g);
    return m.kernels.correct(m.v, z);
}

/// Only a stage that converges changes its eta. A pass that finds the iteration hopeless is not counted.
[[gnu::always_inline]] inline Verdict solve_stage(const Work& work, State& state, Sdirk& m, int i,
                                                  Iteration& newton) {
    const NewtonRule rule{work.settings.max_newton};
    const double t = state.t + m.method->c[i] * state.h;
    double* const z = m.v.z + i * work.stride;
    Convergence how = Convergence::undecided;
    const auto pass = [&](Eta * eta) __attribute__((always_inline)) {
        const Setback setback = evaluate(work.residual, state.counters.rhs, t, m.v.g, nullptr, m.v.f);
        if (setback != Setback::none) return setback;
        how = judge_pass(rule, newton, eta, correct_stage(work, m, z) * m.per_count);
        if (how == Convergence::not_finite) return blame(work, m.v.f);
        if (how != Convergence::diverged && how != Convergence::too_slow) ++state.counters.solves;
        return Setback::none;
    };
    Setback setback = pass(&m.etas[i]);
    while (setback == Setback::none && how == Convergence::undecided)
        setback = pass(rule.limit == 2 ? &m.etas[i] : nullptr);
    if (setback != Setback::none) return {setback};
    if (how != Convergence::converged) return newton_failure(rule, newton, how, 16, 1);
    if (newton.passes > 1 && rule.limit > 2) m.etas[i].set_from(newton.theta);
    return {};
}

Verdict compute_stages(const Work& work, State& state, Sdirk& m) {
    const SdirkMethod& method = *m.method;
    for (Eta& eta : m.etas) eta.relax();
    // z_1 starts from the last step's polynomial, carried on to c_1.
    const double x = 1 + method.gamma * state.h / state.dense.h;
    const SdirkMethod::Row guess{x, x * x, x * x * x, (x * x) * (x * x), -1};
    m.kernels.begin_stage(m.v, m.v.z, state.first() || m.troubled ? 0 : kSdirkDegree + 1, method.a[0].data(),
                          guess.data(), m.v.dense + work.stride);
    const double unmeasured_theta = std::abs(work.settings.keep_jacobian) * (state.rejected ? 2 : 1);
    for (int i = 0; i < kSdirkStages; ++i) {
        if (i > 0)
            m.kernels.begin_stage(m.v, m.v.z + i * work.stride, i, method.a[i].data(), method.guess[i].data(),
                                  m.v.z);
        Iteration newton{.theta = unmeasured_theta};
        const Verdict verdict = solve_stage(work, state, m, i, newton);
        state.passes = newton.passes;
        m.theta = newton.theta;
        if (verdict.setback != Setback::none) {
            m.troubled = true;
            return verdict;
        }
    }
    ++state.counters.steps;
    return {};
}

/// err = || (M / (gamma h) - J)^-1 M (z_5 - zhat) / (gamma h) ||
Verdict estimate(const Work& work, State& state, Sdirk& m) {
    const double negative = negativity(work, m.v.g);
    SdirkMethod::Row zhat_less_z = m.method->embedded();
    zhat_less_z.back() = -1;
    combine(work, kSdirkStages, zhat_less_z.data(), -m.shifts.values[0], m.v.z, nullptr, m.v.g);
    double* error = work.residual.mass ? m.mass_room : m.v.g;
    double square = filtered_error(work, times_mass(work.residual, m.v.g, error), nullptr, error);
    if (std::isnan(square)) return {blame(work, m.v.f)};

    square = std::max(square, std::max(negative, kLeastErrorSquare));
    const double quotient = limited(
        error_root(square, 4) * caution<double>(state.passes, work.settings.max_newton, work.settings.safety),
        1 / kLargestQuotient, kLargestQuotient);
    m.h_new = state.h / quotient;
    if (square < 1) return {};

    // The next prediction is measured from the rejected embedded solution, as in the original.
    combine(work, kSdirkStages - 1, m.method->embedded().data(), 1, m.v.z, nullptr,
            m.v.dense + (kSdirkDegree + 1) * work.stride);
    return reject(state, state.first() ? 0.1 : 1 / quotient);
}

void commit(Work& work, State& state, Sdirk& m) {
    m.kernels.advance(m.v, *m.method);
    compute_weights(work);
    state.dense.degree = kSdirkDegree;
    state.dense.nodes = kPowerBasis.data();
    state.dense.blocks = m.v.dense;
    if (state.first()) state.h_return = state.h;
}

}  // namespace

std::unique_ptr<Stepper> make_sdirk4(const Problem& problem, const Settings& settings) {
    return std::make_unique<StepperFor<Sdirk>>(problem, settings, Sdirk::kNeeds);
}

}  // namespace stiffrk
