// SDICOR: the step and the decisions of SDIRK4.
#include <algorithm>
#include <cmath>

#include "sdirk/sdirk.hpp"
#include "sdirk/stage_kernels.hpp"
#include "step/controller.hpp"
#include "step/newton.hpp"

namespace stiffrk {
namespace {

/// The sixth zero pivot ends the run.
constexpr int kMostSingularities = 6;
/// h changes by at most this factor.
constexpr double kLargestQuotient = 4;
constexpr std::array<double, kSdirkDegree> kPowerBasis{};

class SdirkStepper final : public Stepper {
  public:
    SdirkStepper(const Problem& problem, const Settings& settings)
        : Stepper(problem, settings, 1, 0, kSdirkStages + kSdirkDegree + 6),
          v_{stride_,      state.y,      weights_,     pool_.take(kSdirkStages),
             pool_.take(), pool_.take(), pool_.take(), pool_.take(kSdirkDegree + 2)},
          mass_room_(pool_.take()),

          stage_(sdirk_kernels(n_, stride_)) {
        shifts_.reals = 1;
    }

    void start(double t, double t_end, double h) override {
        reset(t, t_end);
        load_tolerances();
        method_ = settings_.gamma_quarter ? &kSdirkQuarter : &kSdirkFourFifteenths;
        const double kappa = settings_.newton_tolerance > 0 ? settings_.newton_tolerance : 0.03;
        per_count_ = per_n_ / (kappa * kappa);
        etas_.fill(Eta(settings_.uround));
        troubled_ = false;
        state.order = 4;
        plan_legacy_first_step(h, 1);
    }

    Outcome step() override {
        if (state.first()) compute_weights();
        // The original counts this evaluation after each accepted step, whether it makes it or not.
        if (!problem_.differences)
            state.counters.rhs += state.first() ? 0 : 1;
        else if (!evaluate_f0())
            return dead_end();
        if (!state.first()) plan_next();

        for (;;) {
            if (state.entry == Entry::jacobian && !refresh_jacobian()) return dead_end();
            if (state.entry != Entry::solve && !factor()) {
                if (const auto end = retry_singular(kMostSingularities)) return *end;
                continue;
            }
            if (state.counters.steps > settings_.max_steps) return Outcome::too_many_steps;
            if (is_too_small()) return Outcome::step_too_small;

            Setback setback = solve_stages();
            double ratio = newton_.ratio;
            if (setback != Setback::none) {
                troubled_ = true;
            } else {
                ++state.counters.steps;
                if (settings_.fixed_step == 0) setback = test_error(ratio);
            }
            if (setback == Setback::none) return advance();
            if (const auto end = retry(setback, ratio, newton_.iterations)) return *end;
        }
    }

  private:
    bool is_too_small() const {
        const double size = std::abs(state.h);
        return !state.last &&
               (state.t + 0.1 * state.h == state.t || size <= settings_.uround || size < settings_.min_step);
    }

    /// Factors E = M / (gamma h) - J.
    bool factor() {
        shifts_.values[0] = 1 / (method_->gamma * state.h);
        if (!linear_->factor(shifts_)) return false;
        ++state.counters.factorisations;
        return true;
    }

    /// z_1 starts from the last step's polynomial, carried on to c_1.
    void begin_first_stage() {
        const double x = 1 + method_->gamma * state.h / state.dense.h;
        const SdirkMethod::Row guess{x, x * x, x * x * x, (x * x) * (x * x), -1};
        stage_.begin_stage(v_, v_.z, state.first() || troubled_ ? 0 : kSdirkDegree + 1, method_->a[0].data(),
                           guess.data(), v_.dense + stride_);
    }

    /// Leaves in newton_ the result of the first stage that fails, or of the last.
    Setback solve_stages() {
        for (Eta& eta : etas_) eta.relax();
        begin_first_stage();
        newton_.ratio = 0.5;
        unmeasured_theta_ = std::abs(settings_.keep_jacobian) * (state.rejected ? 2 : 1);
        for (int i = 0;; ++i) {
            const Setback setback = solve_stage(i, newton_);
            if (setback != Setback::none || i + 1 == kSdirkStages) return setback;
            stage_.begin_stage(v_, v_.z + (i + 1) * stride_, i + 1, method_->a[i + 1].data(),
                               method_->guess[i + 1].data(), v_.z);
        }
    }

    /// One pass of Newton's iteration for a stage. Sets the square of ||dz|| / kappa.
    [[gnu::always_inline]] Setback pass(double t, double* z, double& square) {
        if (const Setback setback = evaluate(t, v_.g, v_.f); setback != Setback::none) return setback;
        const double* mass_gap = times_mass(v_.gap, mass_room_, 1);
        if (inverses_ != nullptr) {
            square = stage_.whole_pass(v_, z, mass_gap, shifts_.values[0], inverses_) * per_count_;
        } else {
            stage_.residual(v_, mass_gap, shifts_.values[0]);
            linear_->solve_real(0, v_.g);
            square = stage_.correct(v_, z) * per_count_;
        }
        return square < INFINITY ? Setback::none : blame(v_.f, 1);
    }

    [[gnu::always_inline]] Setback solve_stage(int i, NewtonResult& result) {
        const double t = state.t + method_->c[i] * state.h;
        double* z = v_.z + i * stride_;
        double square = 0;
        result.iterations = 1;
        result.theta = unmeasured_theta_;
        if (const Setback setback = pass(t, z, square); setback != Setback::none) return setback;
        ++state.counters.solves;
        if (etas_[i].allows(square)) return Setback::none;

        const int limit = settings_.max_newton;
        double rate_square = 0;
        for (int k = 2; k <= limit; ++k) {
            const double per_previous_square = 1 / square;
            result.iterations = k;
            if (const Setback setback = pass(t, z, square); setback != Setback::none) return setback;
            // The last pass measures no theta of its own.
            if (k < limit) rate_square = square * per_previous_square;
            const NewtonPass latest{square, rate_square * rate_square, std::sqrt(rate_square)};
            if (k < limit) result.theta = latest.theta;
            const bool converged =
                limit == 2 ? etas_[i].allows(square) : latest.contracts() && latest.has_converged();
            if (!converged && k < limit) {
                if (!latest.contracts()) return Setback::newton;
                if (latest.is_too_slow(limit - 1 - k)) {
                    result.ratio =
                        0.8 * std::pow(std::min(latest.forecast(limit - 1 - k), 16.0), -1.0 / (limit - k));
                    return Setback::newton;
                }
            }
            ++state.counters.solves;
            if (converged) {
                if (limit > 2) etas_[i].set_from(result.theta);
                return Setback::none;
            }
        }
        return Setback::newton;
    }

    /// err = || E^-1 M (z_5 - zhat) / (gamma h) ||. Sets h_new_, or after a setback `ratio`.
    Setback test_error(double& ratio) {
        const double negative = negativity(v_.g);
        stage_.gap_of_embedded(v_, *method_, shifts_.values[0]);
        double* error = mass_ ? mass_room_ : v_.g;
        const double estimate = filtered_error(times_mass(v_.g, error, 1), nullptr, error);
        if (std::isnan(estimate)) return blame(v_.f, 1);

        const double error_square = std::max(estimate, std::max(negative, kLeastErrorSquare));
        const double quotient =
            limited(error_root(error_square, 4) *
                        caution<double>(newton_.iterations, settings_.max_newton, settings_.safety),
                    1 / kLargestQuotient, kLargestQuotient);
        h_new_ = state.h / quotient;
        if (error_square < 1) return Setback::none;

        // The next prediction is measured from the rejected embedded solution, as in the original.
        combine(kSdirkStages - 1, method_->embedded().data(), 1, v_.z, nullptr,
                v_.dense + (kSdirkDegree + 1) * stride_);
        if (!state.first()) ++state.counters.rejected;
        ratio = state.first() ? 0.1 : 1 / quotient;
        return Setback::error_test;
    }

    Outcome advance() {
        stage_.advance(v_, *method_);
        compute_weights();
        state.dense.degree = kSdirkDegree;
        state.dense.nodes = kPowerBasis.data();
        state.dense.blocks = v_.dense;
        if (state.first()) state.h_return = state.h;
        return accept(newton_.iterations);
    }

    void plan_next() {
        double size = std::min(std::abs(h_new_), state.h_max);
        state.h_return = state.direction * size;
        if (state.rejected) size = std::min(size, std::abs(state.h));
        state.rejected = troubled_ = false;
        plan_step(state.direction * size, newton_.theta);
    }

    const SdirkVectors v_;
    double* const mass_room_;

    const SdirkKernels stage_;

    const SdirkMethod* method_ = nullptr;
    Shifts shifts_;
    std::array<Eta, kSdirkStages> etas_;
    NewtonResult newton_;          ///< of the latest attempt
    double per_count_ = 0;         ///< 1 / (n kappa^2)
    double unmeasured_theta_ = 0;  ///< reported by a stage that needs one pass
    double h_new_ = 0;
    bool troubled_ = false;  ///< Newton has failed since the last accepted step
};

}  // namespace

std::unique_ptr<Stepper> make_sdirk4(const Problem& problem, const Settings& settings) {
    return std::make_unique<SdirkStepper>(problem, settings);
}

}  // namespace stiffrk
