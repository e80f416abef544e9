// The phases of one Radau IIA step, for any odd stage count [HW, IV.8]. The steppers of RADAU5, RADAU and
// `auto` put them together, and differ in what they decide between them.
#pragma once

#include <array>
#include <utility>

#include "radau/coefficients.hpp"
#include "radau/stage_kernels.hpp"
#include "step/newton.hpp"
#include "step/stepper.hpp"

namespace stiffrk {

/// When Newton's iteration stops.
struct NewtonRule {
    int limit;                       ///< NIT
    double per_kappa;                ///< 1 / FNEWT
    double theta;                    ///< reported if the iteration ends before it has measured a contraction
    double largest_last = INFINITY;  ///< no larger correction, in units of kappa, is trusted to be the last
    double noise = 0;  ///< corrections up to this size may be rounding errors, and need not contract
    int grace = 1;     ///< the passes that need not contract either
};

class RadauStep : public Stepper {
  protected:
    RadauStep(const Problem& problem, const Settings& settings, int most_stages, Index extra_vectors)
        : Stepper(problem, settings, 1, most_stages / 2,
                  (problem.pencil.mass.exists() ? 5 : 4) * Index{most_stages} + 1 + extra_vectors),
          v_{stride_,
             state.y,
             weights_,
             pool_.take(most_stages),
             pool_.take(most_stages),
             pool_.take(most_stages),
             pool_.take(most_stages + 1)},
          mass_w_(mass_ ? pool_.take(most_stages) : nullptr) {
        for (int s = 1; s <= most_stages; s += 2) all_kernels_[s / 2] = stage_kernels(s, n_, stride_);
    }

    int stages() const { return method_->stages; }
    void use_stages(int s) {
        method_ = &radau_method(s);
        stage_ = all_kernels_[s / 2];
        shifts_.reals = 1;
        shifts_.pairs = s / 2;
        state.order = 2 * s - 1;
        per_stage_entry_ = per_n_ / s;
    }

    /// Sets Lambda / h for the step in hand.
    void set_shifts() {
        per_h_ = 1 / state.h;
        for (int k = 0; k < 3; ++k) shifts_.values[k] = method_->eigenvalues[k] * per_h_;
        for (int k = 3; stages() > 3 && k < kMostStages; ++k)
            shifts_.values[k] = method_->eigenvalues[k] * per_h_;
    }

    /// DECOMR and DECOMC: factors g/h M - J, and (a + ib)/h M - J for each pair.
    bool factor() {
        if (!linear_->factor(shifts_)) return false;
        ++state.counters.factorisations;
        return true;
    }

    /// Starts from the last step's polynomial (8.5'), which must have this stage count, or from zero.
    void predict(bool from_zero) { stage_.predict(v_, from_zero ? 0.0 : state.h / state.dense.h); }

    /// The simplified Newton iteration (8.13a), SLVRAD, with the stopping rule of step/newton.hpp.
    /// Afterwards the group g holds the stage values.
    ///
    /// With kChecked, the caller will test the result against f (radau/stagnation.hpp). That needs two
    /// passes, so no theta is carried over, and StageVectors keeps what the test needs. In return, a
    /// correction within kappa ends the iteration whatever the rate, which at that size may be rounding.
    template <bool kChecked = false>
    [[gnu::always_inline]] Setback solve_stages(const NewtonRule& rule, NewtonResult& result) {
        const int s = stages();
        std::array<UserTime, kMostStages> times;
        for (int i = 0; i < s; ++i) times[i] = user_time(state.t + method_->c[i] * state.h);
        const double per_count = per_stage_entry_ * rule.per_kappa * rule.per_kappa;
        result = {.theta = rule.theta};
        if (!kChecked) eta_.relax();
        double per_previous_square = 0;
        double previous_rate_square = 0;
        for (int k = 1; k <= rule.limit; ++k) {
            if (kChecked) std::swap(v_.f, v_.f_before);
            if (const Setback setback = evaluate(s, times.data(), v_.g, v_.f); setback != Setback::none)
                return setback;

            if (kChecked && k > 1) kernels_.copy(stride_, v_.g + (s - 1) * stride_, v_.end_before);
            ++state.counters.solves;
            result.iterations = k;
            const double square = newton_pass(s) * per_count;
            if (!(square < INFINITY)) return blame(v_.f, s);

            if (k == 1) {
                result.first_square = square;
                if (!kChecked && eta_.allows(square)) return Setback::none;
            }
            if (k == rule.limit) {
                // The last pass measures no theta of its own.
                const bool converged =
                    k > 2 ? newton_has_converged(result.theta * result.theta, std::sqrt(square))
                          : k == 2 && eta_.allows(square);
                return converged ? Setback::none : Setback::newton;
            }
            if (k > 1) {
                // theta is the geometric mean of the last two rates.
                const double rate_square = square * per_previous_square;
                const double theta_fourth = rate_square * (k == 2 ? rate_square : previous_rate_square);
                const NewtonPass pass{square, theta_fourth,
                                      std::sqrt(k == 2 ? rate_square : std::sqrt(theta_fourth))};
                const double theta_before = std::exchange(result.theta, pass.theta);
                previous_rate_square = rate_square;
                if (pass.contracts()) {
                    if (!kChecked) eta_.set_from(pass.theta);
                    if (pass.has_converged() && square <= rule.largest_last * rule.largest_last)
                        return Setback::none;
                }
                if (kChecked && (square <= 1 || (square <= rule.noise * rule.noise && rate_square > 0.25))) {
                    result.stalled_at = square > 1 ? pass.size() : 0;
                    result.theta = theta_before;
                    return Setback::none;
                }
                const int passes_left = rule.limit - 1 - k;
                if (k > rule.grace && !pass.contracts()) return Setback::newton;
                if (k > rule.grace && pass.is_too_slow(passes_left)) {
                    result.ratio =
                        0.8 * std::pow(std::min(pass.forecast(passes_left), 20.0), -1.0 / (4 + passes_left));
                    return Setback::newton;
                }
            }
            result.moved_square = square;
            const double least = settings_.uround * rule.per_kappa;
            per_previous_square = 1 / std::max(square, least * least);
        }
        return Setback::newton;
    }

    /// What the stage values say about Settings::nonnegative, as a squared error.
    double end_negativity() const { return negativity(v_.g + (stages() - 1) * stride_); }

    /// Accepts the step: moves t and y, and builds the dense output.
    Outcome advance(int newton_iterations) {
        stage_.advance(v_);
        state.dense.degree = stages();
        state.dense.nodes = method_->nodes.data();
        state.dense.blocks = v_.dense;
        return accept(newton_iterations);
    }

    StageVectors v_;
    double* const mass_w_;  ///< group: M W
    const RadauMethod* method_ = &radau_method(3);
    StageKernels stage_{};
    Shifts shifts_;
    double per_h_ = 0;
    Eta eta_;

  private:
    /// Corrects W from f at the stages, and returns the weighted sum of squares of the correction.
    [[gnu::always_inline]] double newton_pass(int s) {
        const double* mass_w = times_mass(v_.w, mass_w_, s);
        if (inverses_ != nullptr && stage_.whole_pass != nullptr)
            return stage_.whole_pass(v_, mass_w, shifts_.values.data(), inverses_);
        stage_.residual(v_, mass_w, shifts_.values.data());
        linear_->solve(v_.g);
        return stage_.correct(v_);
    }

    double per_stage_entry_ = 0;  ///< 1 / (s n)
    std::array<StageKernels, kRadauMethods.size()> all_kernels_{};
};

}  // namespace stiffrk
