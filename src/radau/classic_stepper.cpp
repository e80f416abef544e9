// RADCOR and RADCOV: the decisions of RADAU5 and RADAU.
#include <algorithm>
#include <cmath>

#include "radau/radau.hpp"
#include "radau/radau_step.hpp"
#include "step/controller.hpp"

namespace stiffrk {
namespace {

/// The fifth zero pivot ends the run.
constexpr int kMostSingularities = 5;

/// RADAU's choice of the stage count, from the contraction of Newton's iteration
/// (Hairer and Wanner, Stiff differential equations solved by Radau methods, 1999).
struct OrderSelection {
    /// An order is kept for this many choices before it may rise.
    static constexpr int kLeastAge = 10;

    int age = 0;
    double theta_bar = 0;  ///< the contraction, with a fading memory of slower ones
    bool trouble = false;  ///< h was halved, or worse, since the last choice
    bool changed = false;  ///< by the last choice

    int choose(int s, int least, int most, const NewtonResult& newton, double step_ratio,
               const OrderRule& rule) {
        ++age;
        theta_bar = std::min(10.0, std::max(newton.theta, theta_bar / 2));
        int proposed = s;
        if (newton.iterations > 1 && theta_bar <= rule.up && rule.low < step_ratio && step_ratio < rule.high)
            proposed = std::min(most, s + 2);
        if (theta_bar >= rule.down || trouble) proposed = std::max(least, s - 2);
        if (proposed > s && age <= kLeastAge) proposed = s;
        trouble = false;
        changed = proposed != s;
        if (changed) age = 1;
        return proposed;
    }
};

class ClassicStepper final : public RadauStep {
  public:
    /// RADAU5 differs from RADAU with three stages only in its Newton tolerance.
    ClassicStepper(const Problem& problem, const Settings& settings, int least, int most, bool is_radau5)
        : RadauStep(problem, settings, most, 1),
          least_(least),
          most_(most),
          is_radau5_(is_radau5),
          error_(pool_.take()) {}

    void start(double t, double t_end, double h) override {
        reset(t, t_end);
        square_accepted_ = 0;
        configure(is_radau5_ ? 3 : settings_.first_stages);
        eta_ = Eta(settings_.uround);
        order_ = {};
        newton_ = {};
        // A retry just after a rise in order extrapolates blocks that no step of this run has written.
        if (least_ < most_) std::fill_n(v_.dense, (most_ + 1) * stride_, 0.0);

        plan_legacy_first_step(h, 1.0001);
        state.h_return = state.dense.h = state.h;
    }

    Outcome step() override {
        if (state.first()) compute_weights();
        if (!evaluate_f0()) return dead_end();
        if (!state.first()) plan_next();
        rho_ = state.h;

        for (;;) {
            if (state.entry == Entry::jacobian && !refresh_jacobian()) return dead_end();
            if (state.entry != Entry::solve) {
                if (least_ < most_) select_order();
                set_shifts();
                if (!factor()) {
                    note_retry(0.5);
                    if (const auto end = retry_singular(kMostSingularities)) return *end;
                    continue;
                }
            }
            if (++state.counters.steps > settings_.max_steps) return Outcome::too_many_steps;
            if (step_is_too_small()) return Outcome::step_too_small;

            weight_by_index(rho_);
            predict(state.first() || settings_.start_from_zero || order_.changed);
            const Setback setback = solve_stages(rule_, newton_);
            Verdict verdict{setback, newton_.ratio};
            if (verdict.setback != Setback::none)
                note_retry(verdict.ratio);
            else if (settings_.fixed_step == 0)
                verdict = test_error();

            if (verdict.setback == Setback::none) {
                const Outcome outcome = advance(newton_.iterations);
                compute_weights();
                return outcome;
            }
            if (const auto end = retry(verdict.setback, verdict.ratio, newton_.iterations)) return *end;
        }
    }

  private:
    struct Verdict {
        Setback setback;
        double ratio;  ///< after a setback: what to multiply h by
    };

    /// The estimate has order s + 1 and the method order 2 s, so the tolerances are raised to (s + 1) / (2
    /// s).
    void configure(int s) {
        constexpr std::array kExtraPasses{-3, 0, 5, 10};
        use_stages(s);
        const double exponent = (s + 1.0) / (2 * s);
        load_tolerances(exponent);
        const double rtol = rtol_[is_radau5_ ? 0 : n_ - 1];
        const double wanted = s == 3 ? std::sqrt(rtol) : std::pow(rtol, 1 / exponent - 1);
        const double kappa = std::max(10 * settings_.uround / rtol, std::min(0.03, wanted));
        rule_ = {.limit = std::max(1, settings_.max_newton + kExtraPasses[s / 2]),
                 .per_kappa = 1 / (settings_.newton_tolerance > 0 ? settings_.newton_tolerance : kappa),
                 .theta = std::abs(settings_.keep_jacobian)};
        least_quotient_ = 1 / settings_.max_ratio;
        most_quotient_ = 1 / settings_.min_ratio;
        least_root_ = error_root(kLeastRememberedSquare, s + 1);
        root_accepted_ = square_accepted_ > 0 ? error_root(square_accepted_, s + 1) : 0;
    }

    void select_order() {
        const int s =
            order_.choose(stages(), least_, most_, newton_, state.h / state.dense.h, settings_.order_rule);
        if (!order_.changed) return;
        configure(s);
        compute_weights();
    }

    /// After a singular matrix or a failed iteration.
    void note_retry(double ratio) {
        rho_ = settings_.fixed_step > 0 ? 1 : ratio;
        order_.trouble = order_.trouble || ratio <= 0.5;
    }

    /// e = (g/h M - J)^-1 (f - M u'(0)), and its squared norm. With f = f0 this is (8.19), ESTRAD.
    [[gnu::always_inline]] double estimate_error(const double* f) {
        stage_.start_slope(v_, -per_h_, mass_ ? nullptr : f, error_);
        return filtered_error(times_mass(error_, mass_w_, 1), mass_ ? f : nullptr, error_);
    }

    /// Estimates the error, and sets h_new_ by the controller.
    Verdict test_error() {
        const double negative = end_negativity();
        double error_square = estimate_error(f0_);
        if (error_square >= 1 && (state.first() || state.rejected)) {
            // (8.19) tends to -1 for h lambda -> infinity. One more pass, from f(t, y + e), makes it vanish
            // (8.20).
            add(state.y, error_, error_);
            if (const Setback setback = evaluate(state.t, error_, v_.f); setback != Setback::none)
                return {setback, rho_ = 0.5};
            error_square = estimate_error(v_.f);
        }
        if (std::isnan(error_square)) return {blame(v_.f, 1), rho_ = 0.5};
        error_square = std::max(error_square, std::max(negative, kLeastErrorSquare));

        const double root = error_root(error_square, stages() + 1);
        double quotient = root * caution<double>(newton_.iterations, rule_.limit, settings_.safety);
        if (error_square >= 1) {
            if (!state.first()) ++state.counters.rejected;
            rho_ = state.first() ? 0.1 : 1 / limited(quotient, least_quotient_, most_quotient_);
            return {std::isfinite(error_square) ? Setback::error_test : blame(v_.f, 1), rho_};
        }
        if (settings_.predictive && !order_.changed) {
            if (root_accepted_ > 0)
                quotient = std::max(quotient, predictive_quotient(root, state.h, root_accepted_, h_accepted_,
                                                                  settings_.safety));
            h_accepted_ = state.h;
            square_accepted_ = std::max(error_square, kLeastRememberedSquare);
            root_accepted_ = std::max(root, least_root_);
        }
        h_new_ = state.h / limited(quotient, least_quotient_, most_quotient_);
        return {Setback::none, 1};
    }

    void plan_next() {
        double size = std::min(std::abs(h_new_), state.h_max);
        state.h_return = std::min(state.h, state.direction * size);
        if (state.rejected) size = std::min(size, std::abs(state.h));
        state.rejected = false;
        plan_step(state.direction * size, newton_.theta);
        if (least_ < most_ && state.entry == Entry::solve && ++order_.age >= OrderSelection::kLeastAge &&
            stages() < most_)
            state.entry = Entry::factor;
    }

    const int least_;
    const int most_;
    const bool is_radau5_;
    double* const error_;

    NewtonRule rule_{};
    NewtonResult newton_;  ///< of the latest attempt
    OrderSelection order_;
    double rho_ =
        0;  ///< HHFAC: the step, or after a retry the factor on it; scales the variables of index 2 and 3
    double h_new_ = 0;
    double least_quotient_ = 0;
    double most_quotient_ = 0;
    double least_root_ = 0;
    double h_accepted_ = 0;       ///< HACC
    double square_accepted_ = 0;  ///< ERRACC^2; 0 until the controller has a memory
    double root_accepted_ = 0;    ///< ERRACC^(1 / (s + 1))
};

}  // namespace

std::unique_ptr<Stepper> make_radau5(const Problem& problem, const Settings& settings) {
    return std::make_unique<ClassicStepper>(problem, settings, 3, 3, true);
}

std::unique_ptr<Stepper> make_radau(const Problem& problem, const Settings& settings, int least_stages,
                                    int most_stages) {
    return std::make_unique<ClassicStepper>(problem, settings, least_stages, most_stages, false);
}

}  // namespace stiffrk
