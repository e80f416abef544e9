#include "step/stepper.hpp"

#include <algorithm>
#include <cmath>

namespace stiffrk {
namespace {

/// The attempts from one point may shorten h by this factor. Near t = 0 nothing else would end them.
constexpr double kDeepestFall = 1e-60;
/// y, rtol, atol, weights and f0.
constexpr Index kCommonVectors = 5;

}  // namespace

Stepper::Stepper(const Problem& problem, const Settings& settings, int reals, int pairs, Index extra_vectors)
    : problem_(problem),
      system_(*problem.system),
      settings_(settings),
      n_(problem.pencil.size()),
      m1_(problem.pencil.m1()),
      stride_(problem.pencil.stride()),
      per_n_(1.0 / static_cast<double>(n_)),
      kernels_(vector_kernels(n_, stride_)),
      pool_(kCommonVectors + extra_vectors, stride_),
      rtol_(pool_.take()),
      atol_(pool_.take()),
      weights_(pool_.take()),
      f0_(pool_.take()),
      linear_((state.y = pool_.take(), make_solver(reals, pairs))),
      inverses_(kernels_.filter != nullptr ? linear_->inverses() : nullptr) {
    std::fill(atol_ + n_, atol_ + stride_, INFINITY);
    if (problem.pencil.mass.exists()) mass_.emplace(problem.pencil.mass);
}

std::unique_ptr<LinearSolver> Stepper::make_solver(int reals, int pairs) const {
    return make_linear_solver(problem_.pencil,
                              {reals, pairs, problem_.threads, problem_.hessenberg, {state.y, rtol_, atol_}});
}

void Stepper::reset(double t, double t_end) {
    State fresh;
    fresh.y = state.y;
    fresh.counters = state.counters;
    fresh.t = fresh.t_start = t;
    fresh.t_end = t_end;
    fresh.direction = t_end < t ? -1.0 : 1.0;
    fresh.h_max = std::min(settings_.max_step, std::abs(t_end - t));
    fresh.dense = {.t_old = t, .blocks = state.y, .stride = stride_};
    state = fresh;
    std::fill(state.y + n_, state.y + stride_, 0.0);
    std::fill_n(f0_, stride_, 0.0);
    if (mass_) mass_->load();
    linear_->reset();
}

void Stepper::load_tolerances(std::optional<double> exponent) {
    const Index rtol_step = settings_.rtol.size() > 1 ? 1 : 0;
    const Index atol_step = settings_.atol.size() > 1 ? 1 : 0;
    double given = NAN;
    double used = 0;
    double proportion = 1;
    for (Index i = 0; i < n_; ++i) {
        if (const double rtol = settings_.rtol.data()[i * rtol_step]; rtol != given) {
            given = used = rtol;
            if (exponent) {
                used = 0.1 * std::pow(rtol, *exponent);
                proportion = used / rtol;
            }
        }
        rtol_[i] = used;
        atol_[i] = proportion * settings_.atol.data()[i * atol_step];
    }
}

void Stepper::borrow_scales() {
    constexpr double kLargestWeight = 1e290;
    double largest = 0;
    for (Index i = 0; i < n_; ++i) largest = std::max(largest, std::abs(state.y[i]));
    const double scale = 1e-6 * (largest > 0 ? largest : 1);
    for (Index i = 0; i < n_; ++i)
        if (!(weights_[i] < kLargestWeight)) weights_[i] = std::min(kLargestWeight, 1 / (rtol_[i] * scale));
}

Setback Stepper::blame(const double* f, int count) const {
    if (!all_finite(f0_, n_)) return Setback::rhs_not_finite;
    const Pencil& pencil = problem_.pencil;
    if (!pencil.jacobian.is_finite() ||
        !std::all_of(pencil.couplings.begin(), pencil.couplings.end(),
                     [](const MatrixView& block) { return block.is_finite(); }))
        return Setback::jacobian_not_finite;
    return all_finite(f, count * stride_) ? Setback::newton : Setback::rhs_not_finite;
}

void Stepper::plan_legacy_first_step(double h, double stretch) {
    state.h =
        state.direction * std::min(std::abs(h) <= 10 * settings_.uround ? 1e-6 : std::abs(h), state.h_max);
    if (settings_.fixed_step > 0)
        plan_fixed_step();
    else if (reaches_end(stretch * state.h))
        aim_at_end();
}

void Stepper::plan_fixed_step() {
    // The step may be t_end - t_start divided by a count, and rounded.
    constexpr double kSlack = 1 + 1e-6;
    state.h = state.h_return = state.direction * settings_.fixed_step;
    if (reaches_end(kSlack * state.h)) aim_at_end();
}

std::optional<Outcome> Stepper::retry(Setback setback, double ratio, int newton_iterations) {
    state.setback = setback;
    if (setback == Setback::stopped) return Outcome::stopped;
    report(setback, newton_iterations);

    const bool fixed = settings_.fixed_step > 0;
    const bool unusable = setback == Setback::rhs_not_finite || setback == Setback::refused;
    if (state.h_failed == 0) state.h_failed = std::abs(state.h);
    if (std::abs(state.h) < kDeepestFall * state.h_failed || (unusable && !all_finite(f0_, n_)))
        return Outcome::step_too_small;
    if (state.jacobian_is_fresh && (fixed || setback == Setback::jacobian_not_finite))
        return setback == Setback::singular ? Outcome::singular : Outcome::step_too_small;

    if (!fixed) {
        state.h *= ratio;
        state.last = false;
    }
    state.rejected = true;
    state.entry = state.jacobian_is_fresh ? Entry::factor : Entry::jacobian;
    return std::nullopt;
}

std::optional<Outcome> Stepper::retry_singular(int limit) {
    if (++state.singularities < limit) return retry(Setback::singular, 0.5, 0);
    state.setback = Setback::singular;
    return Outcome::singular;
}

const char* describe(Setback setback) {
    switch (setback) {
        case Setback::newton:
            return "the Newton iteration did not converge";
        case Setback::singular:
            return "the iteration matrix is singular";
        case Setback::rhs_not_finite:
            return "f returned a value that is not finite";
        case Setback::jacobian_not_finite:
            return "the Jacobian has an entry that is not finite";
        case Setback::refused:
            return "a callback kept asking for a smaller step";
        case Setback::stopped:
            return "a callback asked to stop";
        case Setback::none:
        case Setback::error_test:
            break;
    }
    return "the error test allows no larger step";
}

}  // namespace stiffrk
