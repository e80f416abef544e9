// What all methods share: the state of a run, and the phases of a step that do not depend on the method.
// [HW] is Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.8.
#pragma once

#include <cmath>
#include <cstdint>
#include <memory>
#include <optional>

#include "linalg/multiplier.hpp"
#include "step/dense_output.hpp"
#include "step/problem.hpp"
#include "step/vector_kernels.hpp"

namespace stiffrk {

inline constexpr double kUnitRoundoff = 0x1p-53;

enum class Outcome : uint8_t {
    accepted,  ///< one step was taken, and more remain
    finished,  ///< one step was taken, and t is exactly t_end
    stopped,   ///< by a callback
    too_many_steps,
    step_too_small,  ///< or no step size can help; State::setback names the cause
    singular,        ///< repeatedly
};

struct Counters {
    int64_t rhs = 0;             ///< NFCN, without the calls for differences
    int64_t jacobians = 0;       ///< NJAC
    int64_t steps = 0;           ///< NSTEP
    int64_t accepted = 0;        ///< NACCPT
    int64_t rejected = 0;        ///< NREJCT: by the error test, after the first accepted step
    int64_t factorisations = 0;  ///< NDEC
    int64_t solves = 0;          ///< NSOL
};

/// Where an attempt begins. Each entry includes the later ones.
enum class Entry : uint8_t { jacobian, factor, solve };

/// Only acceptance moves t and y, so after any failure they are the last accepted point.
struct State {
    double t = 0;
    double* y = nullptr;              ///< a padded work vector; may be changed between steps
    double h = 0;                     ///< the step being tried, or just taken; signed
    double h_return = 0;              ///< a good first step for a run that goes on from t_end
    int order = 0;                    ///< of the method in use
    DenseOutput dense;                ///< of the last accepted step; intact after a failure
    Counters counters;                ///< the door resets them; `start` does not
    Setback setback = Setback::none;  ///< the latest, until a step passes at its first attempt

    double t_start = 0;
    double t_end = 0;
    double direction = 1;
    double h_max = 0;
    int64_t taken = 0;      ///< accepted steps since the start
    double h_failed = 0;    ///< the length of the first attempt from this point, once that has failed
    int singularities = 0;  ///< NSING
    Entry entry = Entry::jacobian;
    bool last = false;               ///< the step being tried ends at t_end
    bool rejected = false;           ///< it is not the first attempt from this point
    bool jacobian_is_fresh = false;  ///< CALJAC: J was evaluated at this point

    bool first() const { return taken == 0; }
};

/// A method. `start`, then call `step` while it returns Outcome::accepted.
/// Only the constructor allocates. The problem and the settings must outlive the stepper.
class Stepper {
  public:
    Stepper(const Stepper&) = delete;
    Stepper& operator=(const Stepper&) = delete;
    virtual ~Stepper() = default;

    /// Begins a run from state.y towards t_end != t, and calls no callback. Only the size of h counts, and
    /// h = 0 leaves the choice to the method. Nothing of an earlier run has any effect, bar the counters.
    virtual void start(double t, double t_end, double h) = 0;
    /// Makes attempts until one is accepted or the run fails.
    virtual Outcome step() = 0;

    State state;

  protected:
    /// Leaves `extra_vectors` work vectors in the pool for the method.
    Stepper(const Problem& problem, const Settings& settings, int reals, int pairs, Index extra_vectors);

    /// A further solver for the pencil, with room for so many real and complex shifts.
    std::unique_ptr<LinearSolver> make_solver(int reals, int pairs) const;

    /// Resets the state and the linear algebra, and reads M. Sets h_max, but not h.
    void reset(double t, double t_end);
    /// Fills rtol_ and atol_ from the settings, as 0.1 rtol^exponent and in proportion if an exponent is
    /// given.
    void load_tolerances(std::optional<double> exponent = {});

    /// weights = 1 / (atol + rtol |y|)
    void compute_weights() { kernels_.weights(stride_, state.y, rtol_, atol_, weights_); }
    /// Gives a component that is zero and has no absolute tolerance a scale from the others, for one step.
    void borrow_scales();
    /// Multiplies the weights of the variables of index 2 by rho, and those of index 3 by rho^2.
    void weight_by_index(double rho) {
        for (const Index i : settings_.index2) weights_[i] *= rho;
        for (const Index i : settings_.index3) weights_[i] *= rho * rho;
    }
    /// The mean of (v_i weights_i)^2.
    double mean_square(const double* v) const {
        return kernels_.sum_of_squares(stride_, v, weights_) * per_n_;
    }
    /// out = base + scale * sum of factors[k] v_k over `count` consecutive work vectors. A null base is zero.
    void combine(int count, const double* factors, double scale, const double* v, const double* base,
                 double* out) const {
        kernels_.combine(stride_, count, factors, scale, v, base, out);
    }
    /// out = a + b
    void add(const double* a, const double* b, double* out) const { kernels_.add(stride_, a, b, out); }
    /// Sets e = (lambda M - J)^-1 (a + b) for the first real shift, and returns its `mean_square`. Without b,
    /// a is e.
    [[gnu::always_inline]] double filtered_error(const double* a, const double* b, double* e) const {
        if (inverses_ != nullptr) return kernels_.filter(inverses_, a, b, weights_, e) * per_n_;
        if (b != nullptr) add(a, b, e);
        linear_->solve_real(0, e);
        return mean_square(e);
    }
    /// Returns M v for `count` consecutive vectors: in `room`, or v itself if M is the identity.
    const double* times_mass(const double* v, double* room, int count) const {
        if (!mass_) return v;
        for (int k = 0; m1_ > 0 && k < count; ++k) std::copy_n(v + k * stride_, m1_, room + k * stride_);
        mass_->apply(v + m1_, room + m1_, count, stride_);
        return room;
    }
    /// The square of the largest weighted amount by which y_new is negative where it should not be.
    double negativity(const double* y_new) const {
        double worst = 0;
        for (const Index i : settings_.nonnegative)
            worst = std::max(worst, -y_new[i] * std::abs(weights_[i]));
        return worst * worst;
    }

    UserTime user_time(double t) const { return {system_.clock.time(t)}; }
    /// Evaluates and counts f at `count` points, or at one.
    [[gnu::always_inline]] Setback evaluate(int count, const UserTime* t, double* y, double* f) {
        state.counters.rhs += count;
        return setback_of(system_.rhs(count, t, y, f, stride_));
    }
    [[gnu::always_inline]] Setback evaluate(double t, double* y, double* f) {
        ++state.counters.rhs;
        return setback_of(system_.rhs(t, y, f));
    }
    /// Evaluates f0 = f(t, y). On false, return `dead_end()`.
    bool evaluate_f0() { return succeeded(evaluate(state.t, state.y, f0_)); }
    /// Evaluates J at a point where f is known, if differences need it.
    Setback evaluate_jacobian(double t, double* y, const double* f) {
        ++state.counters.jacobians;
        const Setback setback = setback_of(system_.jacobian({t, y, f, weights_, state.h}));
        linear_->jacobian_changed();
        return setback;
    }
    /// Evaluates J at (t, y); differences need a current f0. On false, return `dead_end()`.
    bool refresh_jacobian() {
        state.jacobian_is_fresh = true;
        return succeeded(evaluate_jacobian(state.t, state.y, f0_));
    }
    /// The outcome after a callback failed at the accepted point, where a smaller step changes nothing.
    Outcome dead_end() const {
        return state.setback == Setback::stopped ? Outcome::stopped : Outcome::step_too_small;
    }
    /// Names the cause of a norm that is not finite. f holds the `count` values last evaluated.
    Setback blame(const double* f, int count) const;

    /// The test of phase S: t + h can hardly be told from t.
    bool below_rounding(double t, double h) const {
        return 0.1 * std::abs(h) <= settings_.uround * std::abs(t);
    }
    /// A last step is always tried, however short the remainder.
    bool step_is_too_small() const {
        return !state.last && (below_rounding(state.t, state.h) || std::abs(state.h) < settings_.min_step);
    }
    /// Whether a step h reaches t_end, or leaves a remainder too small to step over.
    bool reaches_end(double h) const {
        const double remainder = state.t_end - (state.t + h);
        return remainder * state.direction <= 0 || below_rounding(state.t + h, remainder);
    }
    /// Makes the next step the last.
    void aim_at_end() {
        state.h = state.t_end - state.t;
        state.last = true;
    }
    /// The first step of the legacy codes: h, or 1e-6 if that is next to nothing. It is stretched to the end
    /// if `stretch` times it would get there.
    void plan_legacy_first_step(double h, double stretch);
    /// Sets h for Settings::fixed_step.
    void plan_fixed_step();
    /// The three cases after an accepted step: go to the end, keep h and the factors (8.22), or take h_new.
    /// theta is the contraction that Newton showed.
    void plan_step(double h_new, double theta) {
        const bool keep_jacobian = theta <= settings_.keep_jacobian;
        state.entry = keep_jacobian ? Entry::factor : Entry::jacobian;
        if (settings_.fixed_step > 0) {
            plan_fixed_step();
            if (keep_jacobian && !state.last) state.entry = Entry::solve;
        } else if (reaches_end(h_new / settings_.keep_step_low)) {
            aim_at_end();
        } else if (const double ratio = h_new / state.h;
                   keep_jacobian && ratio >= settings_.keep_step_low && ratio <= settings_.keep_step_high) {
            state.entry = Entry::solve;
        } else {
            state.h = h_new;
        }
    }

    /// Gives up the attempt and prepares another with h * ratio. Returns an outcome if there is to be none.
    std::optional<Outcome> retry(Setback setback, double ratio, int newton_iterations);
    /// `retry` after a zero pivot, which ends the run once it has happened `limit` times.
    std::optional<Outcome> retry_singular(int limit);
    /// Moves t. The method moves y and fills the blocks of the dense output.
    Outcome accept(int newton_iterations) {
        report(Setback::none, newton_iterations);
        state.dense.t_old = state.t;
        state.dense.h = state.h;
        ++state.taken;
        ++state.counters.accepted;
        state.h_failed = 0;
        state.jacobian_is_fresh = false;
        if (!state.rejected) state.setback = Setback::none;
        // A step that was kept or retried may end within rounding of t_end without being aimed at it.
        if (state.last || reaches_end(state.h)) {
            state.t = state.t_end;
            return Outcome::finished;
        }
        state.t = settings_.fixed_step > 0 ? state.t_start + static_cast<double>(state.taken) * state.h
                                           : state.t + state.h;
        return Outcome::accepted;
    }

    const Problem& problem_;
    System& system_;
    const Settings& settings_;
    const Index n_;
    const Index m1_;
    const Index stride_;
    const double per_n_;  ///< 1 / n
    const VectorKernels kernels_;
    std::optional<Multiplier> mass_;
    VectorPool pool_;
    double* const rtol_;
    double* const atol_;
    double* const weights_;  ///< 1 / sc; zero in the padding
    double* const f0_;
    const std::unique_ptr<LinearSolver> linear_;
    const double* const inverses_;  ///< LinearSolver::inverses, if the system fits in two vectors

  private:
    bool succeeded(Setback setback) {
        if (setback == Setback::none) return true;
        state.setback = setback;
        return false;
    }
    void report(Setback setback, int newton_iterations) const {
        if (settings_.observe_attempt != nullptr)
            settings_.observe_attempt({state.t, state.h, state.order, newton_iterations, setback},
                                      settings_.context);
    }
};

/// A phrase for messages, such as "f returned a value that is not finite".
const char* describe(Setback setback);

}  // namespace stiffrk
