// The method `auto`: the Radau step with an error estimate and decisions of its own. radau/planner.hpp makes
// those that bear only on cost.
#include <algorithm>
#include <cmath>
#include <utility>

#include "radau/planner.hpp"
#include "radau/radau.hpp"
#include "radau/radau_step.hpp"
#include "step/controller.hpp"

namespace stiffrk {
namespace {

/// So many zero pivots in a row end the run.
constexpr int kMostSingularities = 12;
constexpr double kUnitRoundoff = 0x1p-53;
/// No relative tolerance below this can be met.
constexpr double kLeastRtol = 100 * kUnitRoundoff;
/// Tighter tolerances shorten the steps, and so make the variables of index 2 and 3 worse.
constexpr double kLeastRtolOfHigherIndex = 1e-11;
/// Rounding errors in y and t are taken to reach the stages magnified by at most this.
constexpr double kLargestMagnification = 1e7;

class AutoStepper final : public RadauStep {
  public:
    AutoStepper(const Problem& problem, const Settings& settings)
        : RadauStep(problem, settings, kMostStages, 3),
          planner_(problem),
          error_(pool_.take()),
          end_slope_(pool_.take()),
          next_slope_(pool_.take()) {}

    void start(double t, double t_end, double h) override {
        reset(t, t_end);
        load_tolerances();
        least_rtol_ = 1;
        purely_relative_ = false;
        higher_index_ = !settings_.index2.empty() || !settings_.index3.empty();
        const double floor = higher_index_ ? kLeastRtolOfHigherIndex : kLeastRtol;
        for (Index i = 0; i < n_; ++i) {
            if (higher_index_ && rtol_[i] > 0 && rtol_[i] < floor)
                atol_[i] *= std::min(floor / rtol_[i], floor / kLeastRtol);
            rtol_[i] = std::max(rtol_[i], floor);
            least_rtol_ = std::min(least_rtol_, rtol_[i]);
            purely_relative_ = purely_relative_ || atol_[i] == 0;
        }

        use_stages(least_rtol_ < 2e-6 ? 5 : kLeastAutoStages);
        planner_.reset();
        std::fill_n(end_slope_, stride_, 0.0);
        eta_ = {};
        newton_ = {};
        root_accepted_ = noise_ = 0;
        look_ahead_ = false;
        state.h = state.h_return = state.direction * std::min(std::abs(h), state.h_max);
    }

    Outcome step() override {
        weigh();
        if (state.first()) {
            if (!evaluate_f0()) return dead_end();
            choose_first_step();
        } else {
            plan_next();
        }
        // The weighted size of y, where it can matter. A zero rtol counts as the least one.
        rounding_ = kUnitRoundoff * (least_rtol_ < 1e-8 ? std::sqrt(mean_square(state.y)) : 1 / least_rtol_);

        for (;;) {
            if (higher_index_) {
                weigh();
                weight_by_index(std::min(1.0, 0.5 * std::abs(state.h)));
            }
            set_shifts();
            start_stages();
            if (state.entry == Entry::jacobian && !renew_jacobian()) return dead_end();
            if (state.entry != Entry::solve) {
                if (!factor()) {
                    look_ahead_ = false;
                    if (const auto end = retry_singular(kMostSingularities)) return *end;
                    continue;
                }
                planner_.factors_renewed(*linear_);
            }
            if (++state.counters.steps > settings_.max_steps) return Outcome::too_many_steps;
            if (step_is_too_small()) return Outcome::step_too_small;

            Setback setback = iterate();
            double ratio = newton_.ratio;
            if (setback == Setback::none && settings_.fixed_step == 0) setback = test_error(ratio);
            if (setback == Setback::none) {
                std::swap(end_slope_, next_slope_);
                state.singularities = 0;
                return advance(newton_.iterations);
            }
            if (const auto end = try_again(setback, ratio)) return *end;
        }
    }

  private:
    /// A component that is zero and has no absolute tolerance borrows a scale from the others for one step.
    void weigh() {
        constexpr double kLargestWeight = 1e290;
        compute_weights();
        if (!purely_relative_) return;
        double largest = 0;
        for (Index i = 0; i < n_; ++i) largest = std::max(largest, std::abs(state.y[i]));
        const double scale = 1e-6 * (largest > 0 ? largest : 1);
        for (Index i = 0; i < n_; ++i)
            if (!(weights_[i] < kLargestWeight))
                weights_[i] = std::min(kLargestWeight, 1 / (rtol_[i] * scale));
    }

    /// A bold step: if it fails, its error tells the right one.
    void choose_first_step() {
        if (settings_.fixed_step > 0) return plan_fixed_step();
        const double span = std::abs(state.t_end - state.t);
        double size = std::abs(state.h);
        if (size == 0) {
            // The time in which a component changes by its own size, or by 200 tolerances if it is small.
            double rate = 0;
            for (Index i = 0; i < n_; ++i)
                rate = std::max(rate, std::abs(f0_[i]) / (200 / weights_[i] + std::abs(state.y[i])));
            size = std::min(0.01 * span, 1 / rate);
            if (mass_ || !(size > 0)) size = 1e-6 * span;
        }
        // Rounding errors reach a variable of index k divided by h^(k-1), and so set a least step.
        const double noise = std::min(1e-2, 100 * kUnitRoundoff / least_rtol_);
        if (!settings_.index2.empty()) size = std::max(size, noise * std::min(1.0, span));
        if (!settings_.index3.empty())
            size = std::max(size, std::min(1e-2, std::sqrt(noise)) * std::min(1.0, span));
        size = std::max({size, settings_.min_step, 100 * kUnitRoundoff * std::abs(state.t)});
        usual_step_ = std::min(size, state.h_max);
        state.h = state.h_return = state.direction * usual_step_;
        if (reaches_end(state.h)) aim_at_end();
    }

    /// Extrapolates the last polynomial, whatever its degree, unless the new step is far longer than the
    /// last.
    void start_stages() {
        constexpr double kFarthestExtrapolation = 14;
        const DenseOutput& dense = state.dense;
        const bool from_zero =
            state.first() || std::abs(state.h) > kFarthestExtrapolation * std::abs(dense.h);
        if (from_zero || dense.degree == stages()) return predict(from_zero);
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

    /// Newton contracts by how far J is from the Jacobians at the stages, so J is taken at the predicted
    /// middle stage, which halves the distance. If anything goes wrong with that, it is taken at (t, y).
    bool renew_jacobian() {
        planner_.jacobian_renewed();
        if (look_ahead_) {
            const int stage = stages() / 2;
            const double t = state.t + method_->c[stage] * state.h;
            double* y = v_.g + stage * stride_;
            Setback setback = problem_.differences ? evaluate(t, y, v_.f) : Setback::none;
            if (setback == Setback::none) setback = evaluate_jacobian(t, y, v_.f);
            if (setback == Setback::none) return true;
            state.setback = setback;
            if (setback == Setback::stopped) return false;
        }
        return (!problem_.differences || state.first() || evaluate_f0()) && refresh_jacobian();
    }

    /// The error at the end of a step has order 2 s, far below the tolerance that the dense output is held
    /// to, and Newton's error should not swamp it. So the higher the order, the smaller kappa.
    Setback iterate() {
        constexpr std::array kKappa{0.0, 4e-3, 8e-4, 1.2e-4};
        constexpr double kLargestRelativeKappa = 6e-5;
        constexpr double kLargestLastCorrection = 6e4;
        constexpr double kLargestNoise = 300;
        double kappa =
            std::min(kKappa[stages() / 2] * (higher_index_ ? 0.03 : 1), kLargestRelativeKappa / least_rtol_);
        if (settings_.newton_tolerance > 0) kappa = settings_.newton_tolerance;
        kappa = std::max({kappa, 10 * rounding_, noise_});
        const double per_kappa = 1 / kappa;
        const double theta = newton_.theta;
        // With an old J, an iteration that stalls says more about J than about rounding.
        const double noise =
            planner_.jacobian_age() > 0 ? 0 : std::min(kLargestNoise, kLargestMagnification * rounding_);
        const Setback setback =
            solve_stages({.limit = std::max(settings_.max_newton, 7 + stages()),
                          .per_kappa = per_kappa,
                          .theta = theta,
                          .largest_last = kLargestLastCorrection,
                          .noise = noise * per_kappa,
                          // The first corrections of a variable of index k may grow k - 1 times.
                          .grace = higher_index_ ? 3 : 1},
                         newton_);
        noise_ = std::max(noise_ > 1e-6 ? 0.9 * noise_ : 0, newton_.stalled_at * kappa);
        if (newton_.stalled_at > 0) newton_.theta = theta;
        return setback;
    }

    /// Sets error_ from the defect d(x) = f(u(x)) - M u'(x) / h of the collocation polynomial:
    ///     e = (g/h M - J)^-1 (d(probe) + c_1 g d(0)).
    /// In a stiff or algebraic component the first term is the largest error of the dense output, which
    /// (8.19) does not see. In the others both terms are multiples of that error, with one sign. The second
    /// term is (8.19), with the last step's final slope standing in for f0; it catches a jump of f before
    /// c_1.
    Setback estimate_error() {
        const double share = method_->c[0] * method_->eigenvalues[0];
        const double t = state.t + method_->probe * state.h;
        stage_.probe(v_, per_h_, share, end_slope_, next_slope_);
        if (const Setback setback = evaluate(t, v_.g, v_.f); setback != Setback::none) return setback;
        add(times_mass(v_.g + stride_, mass_w_, 1), v_.f, error_);
        if (state.first()) combine(1, &share, 1, f0_, error_, error_);
        linear_->solve_real(0, error_);
        return Setback::none;
    }

    /// The squared norm of error_, without what no step size can reduce. That is rounding, and, in an
    /// algebraic variable, a jump or an inconsistency, which shows when h has fallen far below the recent
    /// steps to no avail. Each product with (g/h M - J)^-1 g/h M removes such parts of one index, and keeps
    /// the differential ones.
    double reducible_error() {
        double square = mean_square(error_);
        const double noise = 0.1 * kLargestMagnification * rounding_;
        const bool futile = square >= 1 && std::abs(state.h) < (higher_index_ ? 1e-2 : 1e-6) * usual_step_;
        if (mass_ && (futile || noise > 1)) {
            for (int pass = 0; pass < (higher_index_ && futile ? 3 : 1); ++pass) {
                combine(1, shifts_.values.data(), 1, times_mass(error_, mass_w_, 1), nullptr, error_);
                linear_->solve_real(0, error_);
            }
            square = std::max(mean_square(error_), futile ? 0 : square / (noise * noise));
        }
        return noise_ > 1 ? square / (noise_ * noise_) : square;
    }

    /// Sets growth_, or after a setback `ratio`.
    Setback test_error(double& ratio) {
        constexpr double kLeastSquare = 1e-30;
        constexpr double kMostQuotient = 5;
        const double negative = end_negativity();
        if (const Setback setback = estimate_error(); setback != Setback::none) return setback;
        const double estimate = reducible_error();
        if (std::isnan(estimate)) return blame(v_.f, 1);

        error_square_ = std::max({estimate, negative, kLeastSquare});
        const double root = error_root(error_square_, stages() + 1);
        double quotient = root * (1 / kAutoSafety);
        if (error_square_ >= 1) {
            if (!state.first()) ++state.counters.rejected;
            ratio = 1 / std::min(quotient, state.first() ? 1e3 : kMostQuotient);
            if (state.rejected) ratio = std::min(ratio, 0.3);
            return std::isfinite(estimate) ? Setback::error_test : blame(v_.f, 1);
        }
        if (root_accepted_ > 0)
            quotient = std::max(quotient,
                                predictive_quotient(root, state.h, root_accepted_, h_accepted_, kAutoSafety));
        h_accepted_ = state.h;
        root_accepted_ = std::max(root, kLeastRoot[stages() / 2]);
        // The first steps make up for a timid start. Variables of higher index take changes of h badly.
        const double most_growth = higher_index_ ? 3 : state.taken < 4 ? 90 : 8;
        growth_ = 1 / limited(quotient, 1 / most_growth, kMostQuotient);
        return Setback::none;
    }

    std::optional<Outcome> try_again(Setback setback, double ratio) {
        const bool stale = planner_.jacobian_age() > 0;
        const bool blame_age = setback == Setback::newton && stale;
        if (const auto end = retry(setback, blame_age ? std::max(ratio, 0.8) : ratio, newton_.iterations))
            return end;
        look_ahead_ = look_ahead_ && (setback == Setback::error_test || blame_age);
        if (setback == Setback::error_test && !stale) state.entry = Entry::factor;
        return std::nullopt;
    }

    void plan_next() {
        const bool troubled = std::exchange(state.rejected, false);
        look_ahead_ = true;
        usual_step_ = std::max(0.7 * usual_step_, std::abs(state.h));
        if (settings_.fixed_step > 0) return plan_step(state.h, newton_.theta);

        const int s = stages();
        const double lower = planner_.reviews_order() ? mean_square(v_.dense + (s - 1) * stride_) : 0;
        const Plan plan =
            planner_.plan({s, error_square_, growth_, newton_.theta, newton_.first_square, troubled, lower});
        if (plan.stages != s) {
            use_stages(plan.stages);
            planner_.order_changed();
            root_accepted_ = 0;
        }

        const double old_size = std::abs(state.h);
        const double wanted = std::min(std::max(old_size * plan.growth, settings_.min_step), state.h_max);
        const double remainder = std::abs(state.t_end - state.t);
        double size = plan.entry == Entry::solve ? old_size : wanted;
        state.h_return = state.direction * wanted;
        if (reaches_end(state.direction * std::min(std::max(size, 1.05 * wanted), state.h_max))) {
            size = remainder;
            state.last = true;
        } else if (plan.entry != Entry::solve && remainder < 2 * size) {
            size = std::max(remainder / 2, settings_.min_step);  // two even steps, not a long one and a stub
        }
        state.h = state.direction * size;
        state.entry = plan.entry == Entry::jacobian       ? Entry::jacobian
                      : size == old_size && stages() == s ? Entry::solve
                                                          : Entry::factor;
    }

    /// 0.01^(1 / (s + 1)): the predictive controller remembers no smaller error.
    static constexpr std::array kLeastRoot{0.1, 0.316, 0.464, 0.562};

    Planner planner_;
    double* const error_;
    double* end_slope_;  ///< y' at the end of the last accepted step; zero before the first
    double* next_slope_;

    double least_rtol_ = 0;
    bool purely_relative_ = false;
    bool higher_index_ = false;

    NewtonResult newton_;
    bool look_ahead_ = false;  ///< the next J may be taken at a predicted point
    double rounding_ = 0;      ///< the rounding error of y, in tolerances
    double noise_ = 0;         ///< the size, in tolerances, at which Newton has lately stalled
    double usual_step_ = 0;    ///< the longest recent step
    double error_square_ = 0;
    double growth_ = 1;
    double h_accepted_ = 0;
    double root_accepted_ = 0;
};

}  // namespace

std::unique_ptr<Stepper> make_auto(const Problem& problem, const Settings& settings) {
    return std::make_unique<AutoStepper>(problem, settings);
}

}  // namespace stiffrk
