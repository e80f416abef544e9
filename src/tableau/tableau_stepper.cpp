// The decisions around a step: starting values, error estimates, the step size and the dense output.
#include "tableau/tableau_stepper.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "step/controller.hpp"
#include "tableau/stage_solver.hpp"

namespace stiffrk::tableau {
namespace {

constexpr int kMostSingularities = 12;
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

class TableauStepper final : public StageSolver {
  public:
    TableauStepper(const Problem& problem, const Settings& settings, const Scheme& scheme,
                   const Options& options)
        : StageSolver(problem, settings, scheme, options.concurrent_callbacks,
                      stage_vectors(scheme) + 2 * dense_blocks(scheme) + 4),
          cash_(options.cash_control),
          v_(pool_.take(stage_vectors(scheme))),
          trial_(pool_.take(dense_blocks(scheme))),
          kept_(pool_.take(dense_blocks(scheme))),
          change_(pool_.take()),
          half_change_(pool_.take()),
          middle_(pool_.take()),
          error_(pool_.take()) {
        const Shifts& shifts = scheme.eigenvalues;
        if (scheme.doubles_steps() && !scheme.is_explicit())
            halves_ = make_solver(shifts.reals, shifts.pairs);
        if (problem.algebraic && !scheme.damps) projector_ = make_solver(1, 0);
    }

    void start(double t, double t_end, double h) override {
        reset(t, t_end);
        for (LinearSolver* linear : {halves_.get(), projector_.get()})
            if (linear != nullptr) linear->reset();
        adaptive_ = settings_.fixed_step == 0;
        doubling_ = adaptive_ && scheme_.doubles_steps();
        projects_ = adaptive_ && projector_ && settings_.index2.empty() && settings_.index3.empty();
        interpolant_ = doubling_ ? &scheme_.doubled : &scheme_.single;
        load_tolerances();
        // No estimate can tell an error from the rounding errors of the stages that it combines.
        for (Index i = 0; i < n_; ++i)
            rtol_[i] = std::max(rtol_[i], 100 * kUnitRoundoff * scheme_.amplification);
        // Equal steps have no tolerance to meet, so by default their stages are solved down to rounding.
        const double own_kappa = !adaptive_ ? 0 : cash_ ? 0.01 : 0.01 / scheme_.amplification;
        kappa_ = settings_.newton_tolerance > 0 ? settings_.newton_tolerance : own_kappa;
        eta_ = Eta();
        root_accepted_ = 0;
        ceiling_ = INFINITY;
        state.order = scheme_.order;
        state.h = state.h_return = state.direction * std::min(std::abs(h), state.h_max);
    }

    Outcome step() override {
        have_f0_ = false;
        weigh();
        if ((state.first() || scheme_.start_stages > 0 || scheme_.sweeps > 0) && !need_f0())
            return dead_end();
        if (state.first())
            choose_first_step();
        else
            plan_next();

        for (bool guess = adaptive_ && !cash_ && !state.first();; weigh()) {
            if (state.entry == Entry::jacobian && !update_jacobian()) return dead_end();
            if (state.entry != Entry::solve && !factor_all()) {
                if (const auto end = retry_singular(kMostSingularities)) return *end;
                continue;
            }
            if (++state.counters.steps > settings_.max_steps) return Outcome::too_many_steps;
            if (step_is_too_small()) return Outcome::step_too_small;

            weight_by_index(std::min(1.0, std::abs(state.h)));
            newton_ = {};
            const Setback setback = adaptive_ ? attempt(guess) : attempt_equal_step();
            if (setback == Setback::none) return advance();
            guess = guess && setback == Setback::error_test;
            if (setback == Setback::newton && !cash_ && state.jacobian_is_fresh)
                ceiling_ = std::abs(state.h) / 2;
            if (cash_ && setback == Setback::newton && !state.jacobian_is_fresh) newton_.ratio = 1;
            if (const auto end = retry(setback, newton_.ratio, newton_.iterations)) return *end;
            if (cash_ && setback == Setback::error_test) state.entry = Entry::factor;
        }
    }

  private:
    bool need_f0() { return std::exchange(have_f0_, true) || evaluate_f0(); }

    void weigh() {
        compute_weights();
        borrow_scales();
    }

    /// Starts small, since the step soon grows: by the rate of change of y, or else by the interval.
    void choose_first_step() {
        if (!adaptive_) return plan_fixed_step();
        double size = std::abs(state.h);
        if (size == 0) {
            const double span = std::abs(state.t_end - state.t);
            const double by_rate = (1 + 0.01 * std::sqrt(mean_square(state.y))) / std::sqrt(mean_square(f0_));
            size = mass_ || !(by_rate > 0) ? 1e-6 * span : std::min(1e-3 * span, by_rate);
            // Rounding errors reach the variables of higher index divided by powers of h.
            if (!settings_.index2.empty() || !settings_.index3.empty()) size = 1e-3 * std::min(1.0, span);
        }
        size = std::max({size, settings_.min_step, 1e-14 * std::abs(state.t)});
        state.h = state.h_return = state.direction * std::min(size, state.h_max);
        if (reaches_end(state.h)) aim_at_end();
    }

    void plan_next() {
        const double h = state.h;
        const double growth = state.rejected && !cash_ ? std::min(growth_, 1.0) : growth_;
        ceiling_ = newton_.iterations <= 2 ? INFINITY : ceiling_ * kRecovery;
        const double size =
            std::min(std::max(std::min(std::abs(h) * growth, ceiling_), settings_.min_step), state.h_max);
        state.rejected = false;
        state.h_return = state.direction * size;
        plan_step(state.h_return, cash_ && adaptive_ ? 0 : newton_.theta);
    }

    bool update_jacobian() {
        state.jacobian_is_fresh = scheme_.is_explicit();
        if (scheme_.is_explicit()) return true;
        if ((problem_.differences && !need_f0()) || !refresh_jacobian()) return false;
        for (LinearSolver* linear : {halves_.get(), projector_.get()})
            if (linear != nullptr) linear->jacobian_changed();
        return true;
    }

    bool factor_all() {
        if (scheme_.is_explicit()) return true;
        if (!factor(*linear_, state.h) || (doubling_ && !factor(*halves_, state.h / 2))) return false;
        if (!projects_) return true;
        ++state.counters.factorisations;
        return projector_->factor({1, 0, {1 / (kProjectionStep * state.h)}});
    }

    /// h cannot shrink, so if J of the step's start does not lead to convergence, J follows the iterates.
    Setback attempt_equal_step() {
        const Leg leg{state.t, state.h, state.y, *linear_, v_, change_, false};
        policy_ = Policy::patient;
        Setback setback = take(leg, scheme_.main_stages);
        for (const Policy rescue : {Policy::renewing, Policy::damped}) {
            if (setback == Setback::none || setback == Setback::stopped) break;
            if (!state.jacobian_is_fresh || scheme_.is_explicit()) break;
            policy_ = rescue;
            setback = take(leg, scheme_.main_stages);
            newton_.theta = 1;
        }
        if (setback == Setback::none) interpolate(scheme_.single);
        return setback;
    }

    Setback attempt(bool guess) {
        policy_ = cash_ ? Policy::cash : Policy::prompt;
        if (guess) guess_stages(*interpolant_, kept_, 1, state.h / state.dense.h, v_);
        Setback setback = take({state.t, state.h, state.y, *linear_, v_, change_, guess}, scheme_.stages);
        if (setback == Setback::none && doubling_) setback = take_halves();
        if (setback != Setback::none) return setback;
        interpolate(*interpolant_);
        if (cash_) {
            setback = control_as_cash();
            return setback == Setback::none ? project() : setback;
        }

        const double margin = scheme_.estimate_is_sharp ? kSharpEstimateMargin : 1;
        const double error_square = std::max(margin * margin * step_error_square(), negativity(trial_));
        if (std::isnan(error_square)) return blame(f_, 1);
        double dense_square = 0;
        if (error_square < 1) setback = project();
        if (error_square < 1 && setback == Setback::none) setback = probe_dense_output(dense_square);
        return setback == Setback::none ? control(error_square, dense_square) : setback;
    }

    /// Repeats the step in two halves. Their result is kept, and error_ is the difference.
    Setback take_halves() {
        const int s = scheme_.stages;
        const double h = state.h / 2;
        LinearSolver& linear = halves_ ? *halves_ : *linear_;
        interpolate(scheme_.single);
        guess_stages(scheme_.single, trial_, 0, 0.5, at(v_, s));
        guess_stages(scheme_.single, trial_, 0.5, 0.5, at(v_, 2 * s));
        Setback setback = take({state.t, h, state.y, linear, at(v_, s), half_change_, true}, s);
        if (setback != Setback::none) return setback;
        add(half_change_, state.y, middle_);
        setback = take({state.t + h, h, middle_, linear, at(v_, 2 * s), error_, true}, s);
        if (setback != Setback::none) return setback;

        for (Index i = 0; i < stride_; ++i) {
            const double whole = std::exchange(change_[i], half_change_[i] + error_[i]);
            error_[i] = change_[i] - whole;
        }
        if (!scheme_.is_explicit())
            for (int i = 2 * s; i < 3 * s; ++i) add(half_change_, at(v_, i), at(v_, i));
        return Setback::none;
    }

    /// Fills trial_ with the polynomial of the step.
    void interpolate(const Interpolant& u) {
        add(change_, state.y, trial_);
        std::copy_n(change_, stride_, at(trial_, 1));
        for (int k = 2; k <= u.degree; ++k)
            combine(u.vectors, &u.weights[Index{k - 2} * u.vectors], 1, v_, nullptr, at(trial_, k));
    }

    /// Sets Z_i = u(from + c_i span) - u(from). Outside its step the terms of u need not shrink, so there
    /// they are used only while they do.
    void guess_stages(const Interpolant& u, double* blocks, double from, double span, double* v) {
        if (scheme_.is_explicit()) return;
        Interpolant::Basis sizes{};
        for (int k = 1; k <= u.degree; ++k) sizes[k] = std::sqrt(mean_square(at(blocks, k)));
        const Interpolant::Basis origin = u.values_at(from);
        for (int i = scheme_.start_stages; i < scheme_.stages; ++i) {
            const double x = from + scheme_.c[i] * span;
            Interpolant::Basis basis = u.values_at(x);
            int degree = x >= 0 && x <= 1 ? u.degree : 1;
            const auto term = [&](int k) { return std::abs(basis[k]) * sizes[k]; };
            while (degree < u.degree && term(degree + 1) <= std::max(term(degree), term(degree - 1)))
                ++degree;
            for (int k = 1; k <= degree; ++k) basis[k] -= origin[k];
            combine(degree, &basis[1], 1, at(blocks, 1), nullptr, at(v, i));
        }
    }

    /// The mean square of (lambda M - J)^-1 r, for the method's first shift lambda.
    double filtered_square(double* r) {
        const Shifts& shifts = scheme_.eigenvalues;
        if (shifts.reals > 0) {
            linear_->solve_real(0, r);
            return mean_square(r);
        }
        if (shifts.pairs == 0) return mean_square(r) * std::pow(state.h / (interpolant_->degree + 1), 2);
        std::copy_n(r, stride_, work_);
        std::fill(at(work_, 1), at(work_, shifts.planes()), 0.0);
        linear_->solve(work_);
        return mean_square(work_) + mean_square(at(work_, 1));
    }

    double step_error_square() {
        if (doubling_) {
            // Richardson's divisor is 2^p - 1, but stiffness can reduce the order p to the stage order.
            const double divisor = (1 << std::clamp(scheme_.stage_order, 1, 3)) - 1;
            return mean_square(error_) / (divisor * divisor);
        }
        if (!scheme_.filters_error) {
            combine(scheme_.stages, scheme_.error.data(), 1, v_, nullptr, error_);
            return mean_square(error_);
        }
        // The embedded formula does not damp stiff components; (M - gamma h J)^-1 M does [HW, IV.8].
        const Shifts& shifts = scheme_.eigenvalues;
        const double lambda = std::hypot(shifts.values[0], shifts.reals > 0 ? 0 : shifts.values[1]) / state.h;
        mass_combination(scheme_.stages, scheme_.error.data(), lambda, v_, error_);
        return filtered_square(error_);
    }

    /// Sets error_ = f(u) - M u' at t + x h.
    Setback evaluate_defect(double x) {
        const Interpolant& u = *interpolant_;
        const double t = state.t + x * state.h;
        combine(u.degree + 1, u.values_at(x).data(), 1, trial_, nullptr, work_);
        if (const Setback setback = evaluate(t, work_, f_); setback != Setback::none) return setback;
        combine(u.degree + 1, u.slopes_at(x).data(), -1 / state.h, trial_, nullptr, work_);
        add(times_mass(work_, room_, 1), f_, error_);
        return Setback::none;
    }

    /// Moves y_new onto the algebraic equations, from which it would drift since the method does not damp
    /// their residuals. M y_new changes by a negligible amount.
    Setback project() {
        if (!projects_) return Setback::none;
        if (const Setback setback = evaluate_defect(1); setback != Setback::none) return setback;
        projector_->solve_real(0, error_);
        for (const int k : {0, 1}) add(error_, at(trial_, k), at(trial_, k));
        return std::isfinite(mean_square(error_)) ? Setback::none : blame(f_, 1);
    }

    /// A stiff component is accurate at the end of a step however long it is, so the step's error says
    /// nothing of the dense output. The filtered defect does: it tends to the distance from the slow
    /// manifold.
    Setback probe_dense_output(double& error_square) {
        for (const double x : kProbes) {
            if (const Setback setback = evaluate_defect(x); setback != Setback::none) return setback;
            const double square = filtered_square(error_) / (kDenseAllowance * kDenseAllowance);
            if (std::isnan(square)) return blame(f_, 1);
            error_square = std::max(error_square, square);
        }
        return Setback::none;
    }

    Setback reject(double ratio) {
        if (!state.first()) ++state.counters.rejected;
        newton_.ratio = ratio;
        return Setback::error_test;
    }

    Setback control(double error_square, double dense_square) {
        const int dense_order = interpolant_->degree + 1;
        const int order = std::min(scheme_.error_order, dense_order) + 1;
        const double root = std::max(error_root(std::max(error_square, kLeastErrorSquare), order),
                                     error_root(dense_square, dense_order));
        double quotient = root / settings_.safety;
        if (std::max(error_square, dense_square) >= 1) {
            const double ratio = 1 / std::min(quotient, state.first() ? 100 : kLargestQuotient);
            return reject(state.rejected ? std::min(ratio, 0.4) : ratio);
        }
        if (root_accepted_ > 0)
            quotient = std::max(
                quotient, predictive_quotient(root, state.h, root_accepted_, h_accepted_, settings_.safety));
        h_accepted_ = state.h;
        root_accepted_ = std::max(root, error_root(kLeastRememberedSquare, order));
        growth_ = 1 / limited(quotient, 1 / kLargestQuotient, kLargestQuotient);
        return Setback::none;
    }

    /// Cash (1979): halve h above the tolerance, and double it below 1 / (2^p + 2^(p+1)) of that. The error
    /// is relative to the larger of y and y_new.
    Setback control_as_cash() {
        if (!doubling_ && mass_ && scheme_.filters_error)
            step_error_square();
        else if (!doubling_)
            combine(scheme_.stages, scheme_.error.data(), 1, v_, nullptr, error_);
        kernels_.weights(stride_, trial_, rtol_, atol_, work_);
        for (Index i = 0; i < n_; ++i) weights_[i] = std::min(weights_[i], work_[i]);
        const double error = max_norm(error_);
        if (!(error <= 1) || negativity(trial_) > 1) return reject(0.5);
        growth_ = error * std::ldexp(3, scheme_.error_order + 1) < 1 ? 2 : 1;
        return Setback::none;
    }

    Outcome advance() {
        std::swap(trial_, kept_);
        std::copy_n(kept_, stride_, state.y);
        state.dense.degree = interpolant_->degree;
        state.dense.nodes = interpolant_->nodes.data();
        state.dense.blocks = kept_;
        state.singularities = 0;
        return accept(newton_.iterations);
    }

    const bool cash_;
    double* const v_;  ///< the stage vectors of the step, and of its two halves
    double* trial_;    ///< the polynomial of the attempt
    double* kept_;     ///< and of the last accepted step
    double* const change_;
    double* const half_change_;
    double* const middle_;
    double* const error_;
    std::unique_ptr<LinearSolver> halves_;     ///< factored for h / 2
    std::unique_ptr<LinearSolver> projector_;  ///< see `project`

    const Interpolant* interpolant_ = nullptr;
    bool adaptive_ = true;
    bool doubling_ = false;
    bool projects_ = false;
    bool have_f0_ = false;
    double growth_ = 1;
    double ceiling_ = INFINITY;  ///< on |h|, for the sake of Newton's iteration
    double h_accepted_ = 0;
    double root_accepted_ = 0;
};

}  // namespace

std::unique_ptr<Stepper> make_stepper(const Problem& problem, const Settings& settings, const Scheme& scheme,
                                      const Options& options) {
    return std::make_unique<TableauStepper>(problem, settings, scheme, options);
}

}  // namespace stiffrk::tableau
