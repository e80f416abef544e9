// The method `auto`: the Radau step with decisions of its own.
#include <algorithm>
#include <cmath>
#include <utility>

#include "radau/radau.hpp"
#include "radau/radau_step.hpp"
#include "step/controller.hpp"

namespace stiffrk {
namespace {

constexpr int kLeastStages = 3;
constexpr int kMostSingularities = 12;
constexpr double kUnitRoundoff = 0x1p-53;
/// No relative tolerance below this can be met.
constexpr double kLeastRtol = 20 * kUnitRoundoff;
constexpr double kSafety = 0.9;
constexpr double kLeastQuotient = 1.0 / 8;
constexpr double kMostQuotient = 5;

class AutoStepper final : public RadauStep {
  public:
    AutoStepper(const Problem& problem, const Settings& settings)
        : RadauStep(problem, settings, kMostStages, 2), error_(pool_.take()), end_slope_(pool_.take()) {}

    void start(double t, double t_end, double h) override {
        reset(t, t_end);
        load_tolerances();
        least_rtol_ = 1;
        purely_relative_ = false;
        for (Index i = 0; i < n_; ++i) {
            rtol_[i] = std::max(rtol_[i], kLeastRtol);
            least_rtol_ = std::min(least_rtol_, rtol_[i]);
            purely_relative_ = purely_relative_ || atol_[i] == 0;
        }
        use_stages(kLeastStages);
        eta_ = {};
        root_accepted_ = 0;
        order_age_ = 0;
        state.h = state.h_return = state.direction * std::min(std::abs(h), state.h_max);
    }

    Outcome step() override {
        if (state.first()) {
            weigh();
            if (!evaluate_f0()) return dead_end();
            choose_first_step();
        } else {
            plan_next();
        }
        bool have_f0 = state.first();
        for (;;) {
            weigh();
            if (state.entry == Entry::jacobian) {
                if (problem_.differences && !std::exchange(have_f0, true) && !evaluate_f0())
                    return dead_end();
                if (!refresh_jacobian()) return dead_end();
            }
            weight_by_index(std::min(1.0, std::abs(state.h)));
            set_shifts();
            if (state.entry != Entry::solve && !factor()) {
                if (const auto end = retry_singular(kMostSingularities)) return *end;
                continue;
            }
            if (++state.counters.steps > settings_.max_steps) return Outcome::too_many_steps;
            if (step_is_too_small()) return Outcome::step_too_small;

            start_stages();
            newton_ = solve_stages(newton_rule());
            Setback setback = newton_.setback;
            double ratio = newton_.ratio;
            if (setback == Setback::none && settings_.fixed_step == 0) setback = test_error(ratio);
            if (setback == Setback::none) {
                combine_stages(method_->end_slope, per_h_, nullptr, end_slope_);
                state.singularities = 0;
                return advance(newton_.iterations);
            }
            if (const auto end = retry(setback, ratio, newton_.iterations)) return *end;
            if (setback == Setback::newton && ratio <= 0.5 && settings_.fixed_step == 0)
                change_stages(std::max(kLeastStages, stages() - 2));
        }
    }

  private:
    /// A component that is zero and has no absolute tolerance borrows a scale from the others for one step.
    void weigh() {
        compute_weights();
        if (!purely_relative_) return;
        double largest = 0;
        for (Index i = 0; i < n_; ++i) largest = std::max(largest, std::abs(state.y[i]));
        for (Index i = 0; i < n_; ++i)
            if (!(weights_[i] < 1e290))
                weights_[i] = std::min(1e290, 1e6 / (rtol_[i] * (largest > 0 ? largest : 1)));
    }

    /// A step over which y changes by about a hundredth of itself, or by a tolerance if it is zero.
    void choose_first_step() {
        if (settings_.fixed_step > 0) return plan_fixed_step();
        const double span = std::abs(state.t_end - state.t);
        double size = std::abs(state.h);
        if (size == 0) {
            double rate = 0;
            for (Index i = 0; i < n_; ++i)
                rate = std::max(rate, std::abs(f0_[i]) / (1 / weights_[i] + 0.01 * std::abs(state.y[i])));
            size = std::min(1e-3 * span, 1 / rate);
            if (mass_ || !(size > 0)) size = 1e-6 * span;
        }
        // Rounding errors reach a variable of index k divided by h^(k-1), and so set a least step.
        const double noise = std::min(1e-2, 100 * kUnitRoundoff / least_rtol_);
        if (!settings_.index2.empty()) size = std::max(size, noise * std::min(1.0, span));
        if (!settings_.index3.empty())
            size = std::max(size, std::min(1e-2, std::sqrt(noise)) * std::min(1.0, span));
        size = std::max({size, settings_.min_step, 100 * kUnitRoundoff * std::abs(state.t)});
        state.h = state.h_return = state.direction * std::min(size, state.h_max);
        if (reaches_end(state.h)) aim_at_end();
    }

    NewtonRule newton_rule() const {
        double kappa = settings_.newton_tolerance > 0 ? settings_.newton_tolerance : 0.01;
        if (kappa * least_rtol_ < 10 * kUnitRoundoff)
            kappa = std::max(kappa, 10 * kUnitRoundoff * std::sqrt(mean_square(state.y)));
        return {.limit = std::max(settings_.max_newton, 4 + stages()), .per_kappa = 1 / kappa, .theta = 0};
    }

    /// Extrapolates the last polynomial, whatever its degree.
    void start_stages() {
        const DenseOutput& dense = state.dense;
        if (state.first() || dense.degree == stages()) return predict(state.first());
        for (int i = 0; i < stages(); ++i) {
            RadauMethod::Row basis{};
            const double x = 1 + method_->c[i] * state.h / dense.h;
            basis[0] = x - 1;
            for (int k = 1; k < dense.degree; ++k) basis[k] = basis[k - 1] * (x - dense.nodes[k]);
            combine(dense.degree, basis.data(), 1, dense.blocks + stride_, nullptr, v_.g + i * stride_);
        }
        for (int i = 0; i < stages(); ++i)
            combine(stages(), method_->t_inverse[i].data(), 1, v_.g, nullptr, v_.w + i * stride_);
        for (int i = 0; i < stages(); ++i) add(state.y, v_.g + i * stride_, v_.g + i * stride_);
    }

    Setback test_error(double& ratio) {
        const int s = stages();
        const double negative = end_negativity();
        const double jump_share = method_->c[0] * method_->eigenvalues[0];
        const double t = state.t + method_->probe * state.h;
        combine_stages(method_->probe_value, 1, state.y, v_.g);
        if (const Setback setback = evaluate(1, &t, v_.g, v_.f); setback != Setback::none) return setback;

        RadauMethod::Row slopes{};
        for (int k = 0; k < s; ++k)
            slopes[k] = method_->probe_slope[k] + jump_share * method_->start_slope[k];
        combine_stages(slopes, -per_h_, nullptr, v_.g);
        if (!state.first()) combine(1, &jump_share, 1, end_slope_, v_.g, v_.g);
        add(times_mass(v_.g, mass_w_, 1), v_.f, error_);
        if (state.first()) combine(1, &jump_share, 1, f0_, error_, error_);
        linear_->solve_real(0, error_);
        const double estimate = mean_square(error_);
        if (std::isnan(estimate)) return blame(v_.f, 1);

        error_square_ = std::max(estimate, std::max(negative, kLeastErrorSquare));
        const double root = error_root(error_square_, s + 1);
        double quotient = root / kSafety;
        if (error_square_ >= 1) {
            if (!state.first()) ++state.counters.rejected;
            ratio = 1 / std::min(quotient, state.first() ? 1e3 : kMostQuotient);
            if (state.rejected) ratio = std::min(ratio, 0.3);
            return std::isfinite(estimate) ? Setback::error_test : blame(v_.f, 1);
        }
        if (root_accepted_ > 0)
            quotient =
                std::max(quotient, predictive_quotient(root, state.h, root_accepted_, h_accepted_, kSafety));
        h_accepted_ = state.h;
        root_accepted_ = std::max(root, error_root(kLeastRememberedSquare, s + 1));
        growth_ = 1 / limited(quotient, kLeastQuotient, kMostQuotient);
        return Setback::none;
    }

    void change_stages(int s) {
        if (s == stages()) return;
        use_stages(s);
        root_accepted_ = 0;
        order_age_ = 0;
        state.entry = std::min(state.entry, Entry::factor);
    }

    void plan_next() {
        double size = std::clamp(std::abs(state.h) * (state.rejected ? std::min(growth_, 1.0) : growth_),
                                 std::min(settings_.min_step, state.h_max), state.h_max);
        state.rejected = false;
        state.h_return = state.direction * size;
        // Two even steps are better than a long one and a stub.
        const double remainder = std::abs(state.t_end - state.t);
        if (size < remainder && remainder < 1.5 * size) size = std::max(remainder / 2, settings_.min_step);
        plan_step(state.direction * size, newton_.theta);
        if (settings_.fixed_step == 0 && ++order_age_ > 4 && newton_.theta < 0.02 && growth_ < 1.5 &&
            growth_ > 0.7)
            change_stages(std::min(stages() + 2, least_rtol_ < 1e-7 ? 7 : least_rtol_ < 1e-4 ? 5 : 3));
    }

    double* const error_;
    double* const end_slope_;  ///< y' at the end of the last accepted step

    NewtonResult newton_;
    double least_rtol_ = 0;
    bool purely_relative_ = false;
    double error_square_ = 0;
    double growth_ = 1;
    double h_accepted_ = 0;
    double root_accepted_ = 0;
    int order_age_ = 0;
};

}  // namespace

std::unique_ptr<Stepper> make_auto(const Problem& problem, const Settings& settings) {
    return std::make_unique<AutoStepper>(problem, settings);
}

}  // namespace stiffrk
