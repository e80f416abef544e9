// The decisions of RADAU5 and RADAU.
#include "methods/radau/sensitivities.hpp"
#include "methods/radau/stepper.hpp"
#include "step/attempt_loop.hpp"
#include "step/controller.hpp"

namespace stiffrk {
namespace {

/// RADAU's choice of the stage count, from the contraction of Newton's iteration
/// (Hairer and Wanner, Stiff differential equations solved by Radau methods, 1999).
struct OrderSelection {
    /// An order is kept for this many choices before it may rise.
    static constexpr int kLeastAge = 10;

    int age = 0;
    double theta_bar = 0;  ///< the contraction, with a fading memory of slower ones
    bool trouble = false;  ///< h was halved, or worse, since the last choice
    bool changed = false;  ///< by the last choice
};

struct Classic {
    static constexpr int kMostSingularities = 5;

    Classic(Work& work, int least_stages, int most_stages, bool radau5)
        : step(work, most_stages),
          least(least_stages),
          most(most_stages),
          is_radau5(radau5),
          error(work.pool.take()),
          sensitivities(Sensitivities::make(work, step, most_stages)) {}

    RadauStep step;
    const int least;
    const int most;
    const bool is_radau5;  ///< it differs from RADAU with three stages only in its Newton tolerance
    double* const error;
    const std::unique_ptr<Sensitivities> sensitivities;  ///< if there are any

    NewtonRule rule;
    double per_kappa = 0;
    Eta eta;
    Iteration newton;  ///< of the latest attempt
    OrderSelection order;
    double rho =
        0;  ///< HHFAC: the step, or after a retry the factor on it; scales the variables of index 2 and 3
    double h_new = 0;
    double least_quotient = 0;
    double most_quotient = 0;
    double least_root = 0;
    double h_accepted = 0;       ///< HACC
    double square_accepted = 0;  ///< ERRACC^2; 0 until the controller has a memory
    double root_accepted = 0;    ///< ERRACC^(1 / (s + 1))
};

/// The estimate has order s + 1 and the method order 2 s, so the tolerances are raised to (s + 1) / 2s.
void configure(Work& work, State& state, Classic& m, int s) {
    constexpr std::array kExtraPasses{-3, 0, 5, 10};
    const Settings& settings = work.settings;
    use_stages(work, state, m.step, s);
    const double exponent = (s + 1.0) / (2 * s);
    load_tolerances(work, settings.transforms_tolerances ? std::optional(exponent) : std::nullopt);
    const double rtol = work.rtol[m.is_radau5 ? 0 : work.n - 1];
    const double wanted = s == 3 ? std::sqrt(rtol) : std::pow(rtol, 1 / exponent - 1);
    const double kappa = std::max(10 * settings.uround / rtol, std::min(0.03, wanted));
    m.per_kappa = 1 / (settings.newton_tolerance > 0 ? settings.newton_tolerance : kappa);
    ask_accuracy(work, 1 / m.per_kappa);
    m.rule = {std::max(1, settings.max_newton + kExtraPasses[s / 2]), true, settings.uround * m.per_kappa};
    m.least_quotient = 1 / settings.max_ratio;
    m.most_quotient = 1 / settings.min_ratio;
    m.least_root = error_root(kLeastRememberedSquare, s + 1);
    m.root_accepted = m.square_accepted > 0 ? error_root(m.square_accepted, s + 1) : 0;
}

void begin_run(Work& work, State& state, Classic& m, double h) {
    m.square_accepted = 0;
    configure(work, state, m, m.is_radau5 ? 3 : work.settings.first_stages);
    m.eta = Eta(work.settings.uround);
    m.order = {};
    m.newton = {};
    // A retry just after a rise in order extrapolates blocks that no step of this run has written.
    if (m.least < m.most) std::fill_n(m.step.v.dense, (m.most + 1) * work.stride, 0.0);
    plan_legacy_first_step(work.settings, state, h, 1.0001);
    state.h_return = state.dense.h = state.h;
}

Setback plan(Work& work, State& state, Classic& m) {
    if (state.first()) compute_weights(work);
    if (const Setback setback = evaluate_f0(work, state); setback != Setback::none) return setback;
    if (!state.first()) {
        double size = std::min(std::abs(m.h_new), state.h_max);
        state.h_return = std::min(state.h, state.direction * size);
        if (std::exchange(state.rejected, false)) size = std::min(size, std::abs(state.h));
        plan_step(work.settings, state, state.direction * size, m.newton.theta);
        if (m.least < m.most && state.entry == Entry::solve && ++m.order.age >= OrderSelection::kLeastAge &&
            m.step.stages() < m.most)
            state.entry = Entry::factor;
    }
    m.rho = state.h;
    return Setback::none;
}

void select_order(Work& work, State& state, Classic& m) {
    const OrderRule& rule = work.settings.order_rule;
    OrderSelection& order = m.order;
    const int s = m.step.stages();
    const double ratio = state.h / state.dense.h;
    ++order.age;
    order.theta_bar = std::min(10.0, std::max(m.newton.theta, order.theta_bar / 2));
    int proposed = s;
    if (m.newton.passes > 1 && order.theta_bar <= rule.up && rule.low < ratio && ratio < rule.high)
        proposed = std::min(m.most, s + 2);
    if (order.theta_bar >= rule.down || order.trouble) proposed = std::max(m.least, s - 2);
    if (proposed > s && order.age <= OrderSelection::kLeastAge) proposed = s;
    order.trouble = false;
    order.changed = proposed != s;
    if (!order.changed) return;
    order.age = 1;
    configure(work, state, m, proposed);
    compute_weights(work);
}

/// After a singular matrix or a failed iteration.
void note_trouble(const Settings& settings, Classic& m, double ratio) {
    m.rho = settings.fixed_step > 0 ? 1 : ratio;
    m.order.trouble = m.order.trouble || ratio <= 0.5;
}

bool factor(Work& work, State& state, Classic& m) {
    if (m.least < m.most) select_order(work, state, m);
    set_shifts(m.step, state.h);
    if (factor_shifts(work, state.counters, m.step.shifts)) return true;
    note_trouble(work.settings, m, 0.5);
    return false;
}

Verdict compute_stages(Work& work, State& state, Classic& m) {
    weight_by_index(work, m.rho);
    predict(work, state, m.step, state.first() || work.settings.start_from_zero || m.order.changed);
    m.eta.relax();
    m.newton = {.theta = std::abs(work.settings.keep_jacobian)};
    const Verdict verdict =
        solve_stages<false>(work, state, m.step, m.rule, m.newton, m.per_kappa, false,
                            [&](double square) { return judge_pass(m.rule, m.newton, &m.eta, square); });
    if (verdict.setback != Setback::none) note_trouble(work.settings, m, verdict.ratio);
    return verdict;
}

/// ESTRAD. With gamma_0 the real eigenvalue of A, the book's estimates are
///     err  = (M - h gamma_0 J)^-1 (gamma_0 h f(t, y)       + M (e_1 z_1 + ... + e_s z_s))     (8.19)
///     err~ = (M - h gamma_0 J)^-1 (gamma_0 h f(t, y + err) + M (e_1 z_1 + ... + e_s z_s))     (8.20)
/// Divided through by gamma_0 h, the matrix is Newton's real one, and the sum is -u'(0) / h for the
/// collocation polynomial u. Sets m.error for the given f, and returns its squared norm.
[[gnu::always_inline]] inline double error_from(const Work& work, Classic& m, const double* f) {
    const bool has_mass = work.residual.mass.has_value();
    m.step.kernels.start_slope(m.step.v, -m.step.per_h, has_mass ? nullptr : f, m.error);
    return filtered_error(work, times_mass(work.residual, m.error, m.step.mass_w), has_mass ? f : nullptr,
                          m.error);
}

Verdict estimate(const Work& work, State& state, Classic& m) {
    const Settings& settings = work.settings;
    double* const f = m.step.v.f;
    const double negative = negativity(work, m.step.y_new());
    double square = error_from(work, m, work.f0);  // (8.19)
    if (square >= 1 && (state.first() || state.rejected)) {
        // For h lambda -> infinity, (8.19) tends to -1 and (8.20) to 0.
        add(work, state.y, m.error, m.error);
        const Setback setback = evaluate(work.residual, state.counters.rhs, state.t, m.error,
                                         work.residual.system.accepted_slope, f);
        if (setback != Setback::none) return {setback, m.rho = 0.5};
        square = error_from(work, m, f);  // (8.20)
    }
    if (std::isnan(square)) return {blame(work, f), m.rho = 0.5};
    square = std::max(square, std::max(negative, kLeastErrorSquare));
    if (m.sensitivities && square < 1)
        if (const Setback setback = m.sensitivities->follow(state, square); setback != Setback::none)
            return {setback, m.rho = 0.5};

    const double root = error_root(square, m.step.stages() + 1);
    double quotient = root * caution<double>(m.newton.passes, m.rule.limit, settings.safety);
    if (square >= 1) {
        m.rho = state.first() ? 0.1 : 1 / limited(quotient, m.least_quotient, m.most_quotient);
        return reject(state, m.rho, std::isfinite(square) ? Setback::error_test : blame(work, f));
    }
    if (settings.predictive && !m.order.changed) {
        if (m.root_accepted > 0)
            quotient = std::max(
                quotient, predictive_quotient(root, state.h, m.root_accepted, m.h_accepted, settings.safety));
        m.h_accepted = state.h;
        m.square_accepted = std::max(square, kLeastRememberedSquare);
        m.root_accepted = std::max(root, m.least_root);
    }
    m.h_new = state.h / limited(quotient, m.least_quotient, m.most_quotient);
    return {};
}

void commit(Work& work, State& state, Classic& m) {
    if (m.sensitivities) m.sensitivities->commit(state);
    advance(work, state, m.step);
    compute_weights(work);
}

}  // namespace

std::unique_ptr<Stepper> make_radau5(const Problem& problem, const Settings& settings) {
    return std::make_unique<StepperFor<Classic>>(problem, settings, radau_needs(problem, 3, 1), 3, 3, true);
}

std::unique_ptr<Stepper> make_radau(const Problem& problem, const Settings& settings, int least, int most) {
    return std::make_unique<StepperFor<Classic>>(problem, settings, radau_needs(problem, most, 1), least,
                                                 most, false);
}

}  // namespace stiffrk
