// The method `auto`: the Radau step with an error estimate and decisions of its own. radau/planner.hpp makes
// those that bear only on cost.
#include <algorithm>
#include <cmath>
#include <utility>

#include "radau/edge.hpp"
#include "radau/planner.hpp"
#include "radau/radau.hpp"
#include "radau/radau_step.hpp"
#include "radau/stagnation.hpp"
#include "radau/waiver.hpp"
#include "step/blind_spots.hpp"

namespace stiffrk {
namespace {

/// So many zero pivots in a row end the run.
constexpr int kMostSingularities = 12;

/// No relative tolerance below this can be met.
constexpr double kLeastRtol = 100 * kUnitRoundoff;
/// Tighter tolerances shorten the steps, and so make the variables of index 2 and 3 worse.
constexpr double kLeastRtolOfHigherIndex = 1e-11;

/// The contraction that is assumed where the corrections were too small to show one.
constexpr double kIdleTheta = 1e-3;

/// Single precision pays from this size on.
constexpr Index kLeastRoughSize = 32;

class AutoStepper final : public RadauStep {
  public:
    AutoStepper(const Problem& problem, const Settings& settings)
        : RadauStep(problem, settings, kMostStages, 5 + kMostStages + StagnationCheck::kVectors),
          planner_(problem),
          stagnation_(problem, *linear_, state.counters, pool_),
          waiver_(problem, settings),
          error_(pool_.take()),
          end_slope_(pool_.take()),
          next_slope_(pool_.take()),
          y_start_(pool_.take()) {
        v_.f_before = pool_.take(kMostStages);
        v_.end_before = pool_.take();
        shifts_.rough = n_ >= kLeastRoughSize;
    }

    void start(double t, double t_end, double h) override {
        reset(t, t_end);
        load_tolerances();
        least_rtol_ = 1;
        purely_relative_ = false;
        higher_index_ = !settings_.index2.empty() || !settings_.index3.empty();
        const double floor = higher_index_ ? kLeastRtolOfHigherIndex : kLeastRtol;
        if (higher_index_) raise_unreachable_atols();
        for (Index i = 0; i < n_; ++i) {
            rtol_[i] = std::max(rtol_[i], floor);
            least_rtol_ = std::min(least_rtol_, rtol_[i]);
            purely_relative_ = purely_relative_ || atol_[i] == 0;
        }

        change_stages(least_rtol_ < 2.4e-7 ? 5 : kLeastAutoStages);
        planner_.reset();
        std::fill_n(end_slope_, stride_, 0.0);
        stagnation_.reset();
        std::copy_n(state.y, stride_, y_start_);
        has_moved_ = false;
        spells_ = {};
        h_given_ = std::abs(h);
        newton_ = {};
        noise_ = 0;
        edge_steps_ = 0;
        strictness_ = 1;
        // A small theta may only mean that the first pass removed a large linear error. With a loose
        // tolerance, what it leaves can be beyond the reach of J, so the last correction also has to be small
        // beside y.
        largest_correction_ = 1e-3 / least_rtol_;
        rounding_ = kUnitRoundoff / least_rtol_;
        look_ahead_ = false;
        suspect_until_ = t;
        state.h = state.h_return = state.direction * std::min(std::abs(h), state.h_max);
    }

    Outcome step() override {
        weigh();
        failures_ = rejections_ = 0;
        broke_down_ = false;
        if (state.first()) {
            if (!evaluate_f0()) return dead_end();
            choose_first_step();
        } else {
            plan_next();
        }
        // The bound from rtol alone is good enough while it is far below kappa.
        if (least_rtol_ < 1e-8) rounding_ = kUnitRoundoff * std::sqrt(mean_square(state.y));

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
            if (setback == Setback::none) setback = check_stages();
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
    /// Rounding reaches a variable of index 2 or 3 from all the others, also while it passes zero. Where its
    /// rtol is raised, so is an atol below that share of y, but by no more than the same factor.
    void raise_unreachable_atols() {
        double largest = 0;
        for (Index i = 0; i < n_; ++i) largest = std::max(largest, std::abs(state.y[i]));
        for (const auto variables : {settings_.index2, settings_.index3})
            for (const Index i : variables)
                if (rtol_[i] > 0)
                    atol_[i] =
                        std::max(atol_[i], kLeastRtolOfHigherIndex * std::min(largest, atol_[i] / rtol_[i]));
    }

    Edge edge() const { return {n_, state.y, y_start_, atol_}; }

    void weigh() {
        compute_weights();
        if (purely_relative_) borrow_scales();
    }

    /// A bold step: if it fails, its error tells the right one.
    void choose_first_step() {
        if (settings_.fixed_step > 0) return plan_fixed_step();
        const double span = horizon(std::abs(state.t_end - state.t), 0);
        double size = std::abs(state.h);
        if (size == 0) {
            // The time in which a component changes by its own size, or by 300 tolerances if it is small.
            double rate = 0;
            for (Index i = 0; i < n_; ++i)
                rate = std::max(rate, std::abs(f0_[i]) / (300 / weights_[i] + std::abs(state.y[i])));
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
        constexpr double kFarthestExtrapolation = 20;
        const DenseOutput& dense = state.dense;
        const bool from_zero = state.first() || edge_steps_ > 0 ||
                               std::abs(state.h) > kFarthestExtrapolation * std::abs(dense.h);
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

    /// Newton contracts by how far J is from the Jacobians at the stages, so J is taken at a predicted stage
    /// in the later part of the step, where the prediction needs most correction. If anything goes wrong with
    /// that, it is taken at (t, y).
    bool renew_jacobian() {
        planner_.jacobian_renewed();
        if (look_ahead_ || edge_steps_ > 0) {
            const int stage = stages() / 2 + (stages() > 3 ? 1 : 0);
            double t = state.t + method_->c[stage] * state.h;
            double* y = v_.g + stage * stride_;
            if (edge_steps_ > 0) {
                t = state.t;
                edge().move_inside(y = error_);
                state.jacobian_is_fresh = false;
            }
            Setback setback = problem_.differences ? evaluate(t, y, v_.f) : Setback::none;
            if (setback == Setback::none) setback = evaluate_jacobian(t, y, v_.f);
            if (setback == Setback::none) return true;
            state.setback = setback;
            if (setback == Setback::stopped) return false;
        }
        return (!problem_.differences || state.first() || evaluate_f0()) && refresh_jacobian();
    }

    Setback iterate() {
        // With a higher index, the rate swings from pass to pass, and what is left of the constraints' error
        // comes back in the next step divided by powers of h. So little trust is put in theta.
        const double largest_last = higher_index_ ? 30 : 3e4;
        const double magnification = higher_index_ ? 1e4 : kLargestMagnification;
        // Only algebraic variables may stall above their tolerance.
        const double largest_noise = !problem_.algebraic ? 1 : higher_index_ ? 300 : HUGE_VAL;
        const double kappa = kappa_in_use_ = std::max({strictness_ * kappa_, 10 * rounding_, noise_});
        const double per_kappa = 1 / kappa;
        // With an old J, an iteration that stalls says more about J than about rounding.
        const double band = edge_steps_ > 0 ? kEdgeBand : 0;
        const double noise = planner_.jacobian_age() > 0
                                 ? 0
                                 : std::max(band, std::min(largest_noise, magnification * rounding_));
        const Setback setback =
            solve_stages<true>({.limit = std::max(settings_.max_newton, 7 + stages()),
                                .per_kappa = per_kappa,
                                .theta = kIdleTheta,
                                .largest_last = std::min(largest_last, largest_correction_ * per_kappa),
                                .noise = noise * per_kappa,
                                // The first rate says little, and the first corrections of a variable of
                                // index k may grow k - 1 times.
                                .grace = higher_index_ ? 3 : 2},
                               newton_);
        if (edge_steps_ > 0 && newton_.stalled_at > 0) edge_steps_ = kStepsAtEdge;
        noise_ = std::max(noise_ > 1e-6 ? 0.9 * noise_ : 0, newton_.stalled_at * kappa);
        return setback;
    }

    Setback check_stages() {
        return stagnation_.run({*method_, stage_, v_, times_mass(v_.w, mass_w_, stages()),
                                shifts_.values.data(), state.t, state.h, kappa_in_use_,
                                kappa_in_use_ * std::sqrt(newton_.moved_square), rounding_});
    }

    /// Sets error_ and its squared norm from the defect d(x) = f(u(x)) - M u'(x) / h of the collocation
    /// polynomial:
    ///     e = (g/h M - J)^-1 (d(probe) + c_1 g d(0)).
    /// In a stiff or algebraic component the first term is the largest error of the dense output, which
    /// (8.19) does not see. In the others both terms are multiples of that error, with one sign. The second
    /// term is (8.19), with the last step's final slope standing in for f0; it catches a jump of f before
    /// c_1.
    Setback estimate_error(double& square) {
        const double share = method_->c[0] * method_->eigenvalues[0];
        const double t = state.t + method_->probe * state.h;
        stage_.probe(v_, per_h_, share, end_slope_, next_slope_);
        if (const Setback setback = evaluate(t, v_.g, v_.f); setback != Setback::none) return setback;
        double* const rest = v_.g + stride_;
        if (state.first()) {
            combine(1, &share, 1, f0_, times_mass(rest, mass_w_, 1), error_);
            square = filtered_error(error_, v_.f, error_);
        } else {
            square = filtered_error(times_mass(rest, mass_w_, 1), v_.f, error_);
        }
        // y hardly changes by more than its own size in a step, or by 1e4 tolerances if it passes zero.
        const double spacing = 2 * kUnitRoundoff * std::abs(system_.clock.origin + t);
        const bool may_be_noise = spacing > 1e-6 * least_rtol_ * std::abs(state.h) && square > 1e-4;
        return may_be_noise ? discount_rounding_of_time(t, spacing, square) : Setback::none;
    }

    /// Takes from each component of the error what the rounding of t can explain. That is measured, by f at
    /// the next time that exists, and is at most what y moves in that time.
    [[gnu::noinline]] Setback discount_rounding_of_time(double t, double spacing, double& square) {
        const double gain = kTimeNoiseGain * spacing;
        if (gain * gain * mean_square(next_slope_) < 0.1 * square) return Setback::none;
        const double seen = user_time(t).value;
        const UserTime next{std::nextafter(seen, seen < system_.clock.latest ? INFINITY : -INFINITY)};
        double* const noise = v_.f + stride_;
        if (next.value < system_.clock.earliest) return Setback::none;
        if (const Setback setback = evaluate(1, &next, v_.g, noise); setback != Setback::none) return setback;
        if (std::equal(noise, noise + n_, v_.f)) return Setback::none;
        for (Index i = 0; i < n_; ++i) noise[i] -= v_.f[i];
        linear_->solve_real(0, noise);
        for (Index i = 0; i < n_; ++i) {
            const double drift = gain * std::max(std::abs(end_slope_[i]), std::abs(next_slope_[i]));
            const double explained = std::min(kTimeNoiseGain * std::abs(noise[i]), drift);
            error_[i] -= std::clamp(error_[i], -explained, explained);
        }
        square = mean_square(error_);
        return Setback::none;
    }

    /// An error far above what the last step promised may come from a jump of f. Every step is then suspect
    /// until the place is passed.
    bool may_hold_jump(double square, double understatement) {
        constexpr double kSurprise = 4.5;  // bits
        if ((suspect_until_ - state.t) * state.direction > 0) return true;
        if (understatement * square < 1 || state.first() || state.rejected ||
            0.5 * rough_log2(square) < promised_ + kSurprise)
            return false;
        suspect_until_ = state.t + state.h;
        return true;
    }

    /// error_ without its algebraic parts: each product with (g/h M - J)^-1 g/h M removes those of one index.
    const double* projected_error() {
        for (int index = 0; index < 3; ++index) {
            combine(1, shifts_.values.data(), 1, times_mass(index == 0 ? error_ : v_.g, mass_w_, 1), nullptr,
                    v_.g);
            linear_->solve_real(0, v_.g);
        }
        return v_.g;
    }

    /// The squared error that the step is judged by. The estimate understates the effect of a jump of f up
    /// to 1.5 s times. In an algebraic variable it also holds what no step size can reduce: rounding, and a
    /// jump or an inconsistency, which shows when h has fallen far below the recent steps to no avail.
    double judged_error(double square) {
        const double understatement = 2.25 * stages() * stages();
        const bool suspect = may_hold_jump(square, understatement);
        const double factor = suspect ? understatement : 1;
        if (!problem_.algebraic) return factor * square;
        const double noise = std::max(algebraic_noise(rounding_), noise_);
        const bool futile =
            square >= 1 &&
            (broke_down_ || std::abs(state.h) < (higher_index_ ? 1e-2 : kFutileShare) * usual_step_);
        if (!suspect && !futile && noise == 1) return square;
        const double* const projected = higher_index_ ? projected_error() : nullptr;
        return std::max(factor * waiver_.differential_square(error_, projected, weights_),
                        futile ? 0 : square / (noise * noise));
    }

    /// Sets log_growth_, or after a setback `ratio`.
    Setback test_error(double& ratio) {
        constexpr double kLeastSquare = 1e-30;
        constexpr double kLogBoldSafety = -0.3;
        // Where the steps have to shrink, they usually have to shrink ever faster.
        constexpr double kTrendWeight = 1.35;
        constexpr double kLeastLogGrowth = -2.3;
        constexpr double kLeastRememberedLog = -10;
        const double negative = end_negativity();
        double square = 0;
        if (const Setback setback = estimate_error(square); setback != Setback::none) return setback;
        const double estimate = judged_error(square);
        if (std::isnan(estimate)) return blame(v_.f, 1);

        log_error_ = 0.5 * rough_log2(std::max({estimate, negative, kLeastSquare}));
        // The controllers of step/controller.hpp, in logarithms: the shortest way from the error to the next
        // h.
        const double log_root = log_error_ * per_order_;
        if (estimate >= 1 || negative >= 1) {
            if (!state.first()) ++state.counters.rejected;

            ratio = rough_exp2(std::max(kLogBoldSafety - log_root, state.first() ? -10 : kLeastLogGrowth));
            if (state.rejected) ratio = std::min(ratio, 0.3);
            return std::isfinite(estimate) ? Setback::error_test : blame(v_.f, 1);
        }
        // Near the rounding level the estimate is partly noise. A low aim, or a trend, would make h sink
        // without end.
        const bool noisy = rounding_ > 1e-5 || edge_steps_ > 0;
        double log_quotient = log_root;
        if (h_accepted_ != 0 && !noisy)
            log_quotient += kTrendWeight *
                            std::max(0.0, log_root + (rough_log2(h_accepted_ * per_h_) - log_root_accepted_));
        h_accepted_ = state.h;
        log_root_accepted_ = std::max(log_error_, kLeastRememberedLog) * per_order_;
        // The first steps make up for a timid start. Variables of higher index take changes of h badly.
        log_growth_ = std::clamp((noisy ? kLogBoldSafety : kLogAutoSafety) - log_quotient, kLeastLogGrowth,
                                 higher_index_     ? 1.6
                                 : state.taken < 4 ? 8
                                                   : 3);
        return Setback::none;
    }

    std::optional<Outcome> try_again(Setback setback, double ratio) {
        const bool stale = planner_.jacobian_age() > 0;
        const bool blame_age = setback == Setback::newton && stale;
        if (const auto end = retry(setback, blame_age ? std::max(ratio, 0.55) : ratio, newton_.iterations))
            return end;
        look_ahead_ = look_ahead_ && (setback == Setback::error_test || blame_age);
        if (setback == Setback::error_test && !stale) state.entry = Entry::factor;
        if (setback == Setback::error_test) return ++rejections_, std::nullopt;
        if (setback == Setback::newton && problem_.algebraic && rejections_ >= kFutileRejections &&
            !std::exchange(broke_down_, true))
            state.h = state.direction * std::max(std::abs(state.h), kShareAfterBreakdown * state.h_failed);
        ++failures_;
        const bool enters = failures_ == kFailuresAtEdge && edge_steps_ == 0 && !higher_index_ &&
                            edge().is_crossed(v_.g, stages(), stride_);
        if (enters || (failures_ == 2 * kFailuresAtEdge && edge_steps_ > 0)) {
            edge_steps_ = enters ? kStepsAtEdge : 0;
            state.entry = Entry::jacobian;
        }
        if (failures_ == kFailuresBeforeRestoring && settings_.restore != nullptr && !state.first()) {
            strictness_ = stricter(strictness_);
            if (settings_.restore(state.t, state.y, settings_.context) == Setback::stopped)
                return Outcome::stopped;
            state.entry = Entry::jacobian;
            look_ahead_ = false;
        }
        return std::nullopt;
    }

    /// The rules of step/blind_spots.hpp. A first step that the user has given is taken to be safe.
    double limit_at_rest(double size) {
        constexpr double kLogErrorOfMotion = -6;  // an error above kRestingMove needs a move as large
        const double elapsed = std::abs(state.t - state.t_start);
        const bool moves = log_error_ > kLogErrorOfMotion ||
                           state.h * state.h * mean_square(end_slope_) > kRestingMove * kRestingMove * per_n_;
        if (moves) spells_.note_motion(std::abs(state.dense.t_old - state.t_start), elapsed);
        if (!has_moved_) {
            constexpr double kMinusOne = -1;
            combine(1, &kMinusOne, 1, y_start_, state.y, error_);
            has_moved_ = mean_square(error_) > per_n_;
        }
        if (has_moved_ && moves && size < kBlindGrowth * std::abs(state.h)) return size;
        const double whole = horizon(settings_.span, elapsed);
        const double limit =
            has_moved_ ? std::min(whole / kStepsAtRest, moves ? whole : spells_.longest_step(elapsed))
                       : whole / kStepsAtStart;
        return std::min(size, std::max({limit, h_given_, settings_.min_step}));
    }

    void plan_next() {
        const bool troubled = std::exchange(state.rejected, false);
        look_ahead_ = true;
        edge_steps_ = std::max(0, edge_steps_ - 1);
        usual_step_ = std::max(kUsualStepFading * usual_step_, std::abs(state.h));
        if (settings_.fixed_step > 0) return plan_step(state.h, newton_.theta);

        const int s = stages();
        const double lower = planner_.reviews_order() ? mean_square(v_.dense + (s - 1) * stride_) : 0;
        const Plan plan =
            planner_.plan({s, log_error_, log_growth_, newton_.theta, newton_.first_square, troubled, lower});
        if (plan.stages != s) change_stages(plan.stages);

        const double old_size = std::abs(state.h);
        double wanted = std::min(std::max(old_size * plan.growth, settings_.min_step), state.h_max);
        state.h_return = state.direction * wanted;
        wanted = limit_at_rest(wanted);
        const double remainder = std::abs(state.t_end - state.t);
        double size = plan.entry == Entry::solve ? old_size : wanted;
        if (reaches_end(state.direction * std::min(std::max(size, 1.05 * wanted), state.h_max))) {
            size = remainder;
            state.last = true;
        } else if (plan.entry != Entry::solve && remainder < 2 * size) {
            size = std::max(remainder / 2, settings_.min_step);  // two even steps, not a long one and a stub
        }
        promised_ = std::min(log_error_ + (s + 1) * rough_log2(size / old_size), (s + 1) * kLogAutoSafety);
        state.h = state.direction * size;
        state.entry = plan.entry == Entry::jacobian       ? Entry::jacobian
                      : size == old_size && stages() == s ? Entry::solve
                                                          : Entry::factor;
    }

    void change_stages(int s) {
        constexpr std::array kKappa{0.0, 3.4e-3, 1e-3, 1.85e-4};
        constexpr double kLargestRelativeKappa = 1e-4;
        use_stages(s);
        planner_.order_changed();
        h_accepted_ = 0;
        per_order_ = 1.0 / (s + 1);
        // The error at the end of a step has order 2 s, far below the tolerance that the dense output is held
        // to, and Newton's error should not swamp it. So the higher the order, the smaller kappa.
        kappa_ = settings_.newton_tolerance > 0 ? settings_.newton_tolerance
                                                : std::min(kKappa[s / 2] * (higher_index_ ? 0.03 : 1),
                                                           kLargestRelativeKappa / least_rtol_);
    }

    Planner planner_;
    StagnationCheck stagnation_;
    Waiver waiver_;
    double* const error_;
    double* end_slope_;  ///< y' at the end of the last accepted step; zero before the first
    double* next_slope_;
    double* const y_start_;

    double least_rtol_ = 0;
    bool purely_relative_ = false;
    bool has_moved_ = false;  ///< y has left its start
    Spells spells_;
    double h_given_ = 0;
    bool higher_index_ = false;

    NewtonResult newton_;
    int edge_steps_ = 0;             ///< for how many more the rules of radau/edge.hpp hold
    int failures_ = 0;               ///< of the iteration, from this point
    int rejections_ = 0;             ///< by the error test, alike
    bool broke_down_ = false;        ///< see kFutileRejections
    bool look_ahead_ = false;        ///< the next J may be taken at a predicted point
    double rounding_ = 0;            ///< the rounding error of y, in tolerances
    double noise_ = 0;               ///< the size, in tolerances, at which Newton has lately stalled
    double usual_step_ = 0;          ///< the longest recent step
    double suspect_until_ = 0;       ///< f may jump before this time
    double promised_ = 0;            ///< log2 of the error that a smooth solution would give
    double largest_correction_ = 0;  ///< in tolerances
    double kappa_ = 0;
    double strictness_ = 1;    ///< the share of kappa in use; see `stricter`
    double kappa_in_use_ = 0;  ///< raised to the level of rounding and noise
    double per_order_ = 0;     ///< 1 / (s + 1)
    double log_error_ = 0;
    double log_growth_ = 0;
    double h_accepted_ = 0;  ///< 0 until the predictive controller has a memory
    double log_root_accepted_ = 0;
};

}  // namespace

std::unique_ptr<Stepper> make_auto(const Problem& problem, const Settings& settings) {
    return std::make_unique<AutoStepper>(problem, settings);
}

}  // namespace stiffrk
