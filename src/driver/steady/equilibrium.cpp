#include "driver/steady/equilibrium.hpp"

#include <utility>

namespace stiffrk {
namespace {

constexpr double kRung = 1e3;
/// In units of time, and of the fastest mode's.
constexpr double kEndlessLength = 1e24;
constexpr int kMostRounds = 64;
/// In tolerances: the noise that H may gather, and a correction that is not worth making.
constexpr double kMostNoise = 0.1;
constexpr double kNegligible = 1e-3;
/// The errors of J times H may reach this. Beyond, they would hide M / H.
constexpr double kMostBlur = 1e-2;
/// Of a correction that is followed by another with the same H.
constexpr double kLeastContraction = 0.3;

/// Of those for the sensitivities, which are extrapolated.
constexpr double kPrecisionOfDifferences = 1e-12;

Config for_newton(Config config) {
    config.nonnegative.clear();
    config.user_solver = {};
    if (config.linear.library == LinearLibrary::gmres) config.linear.library = LinearLibrary::automatic;
    return config;
}

const Problem& with_direct_solver(Problem& problem) {
    problem.linear.may_iterate = false;
    return problem;
}

bool passes(int code, double t) {
    if (code < 0) refuse(STIFFRK_STOPPED, "after t = %.16g, a callback asked to stop", t);
    return code == 0;
}

double largest_entry(const MatrixView& matrix) {
    double largest = 0;
    matrix.for_each_entry([&](Index, Index, double value) { largest = std::max(largest, std::abs(value)); });
    return largest > 0 ? largest : 1;
}

}  // namespace

Equilibrium::Equilibrium(const Config& config)
    : config_(for_newton(config)),
      system_(config_),
      settings_(config_.settings()),
      work_(with_direct_solver(system_.problem), settings_, {1, 0, 4}),
      correction_(work_.pool.take()),
      moved_(work_.pool.take()),
      sample_(work_.pool.take()),
      unmade_(work_.pool.take()),
      events_(2 * config.event_rules.size()) {
    if (config.sensitivities.columns > 0) variation_.emplace(config_, system_);
    load_tolerances(work_);
    work_.linear->reset();
    if (work_.residual.mass) work_.residual.mass->load();
}

bool Equilibrium::linearise(double t) {
    compute_weights(work_);
    borrow_scales(work_);
    if (!passes(system_.rhs(t, work_.y, nullptr, work_.f0), t_) || !all_finite(work_.f0, work_.n))
        return false;
    const int code = system_.jacobian({t, work_.y, nullptr, work_.f0, work_.weights, longest_});
    work_.linear->jacobian_changed();
    return passes(code, t_) && system_.problem.pencil.jacobian.is_finite();
}

bool Equilibrium::factor(double length) {
    return work_.linear->factor({.reals = 1, .values = {1 / length}}) == Factored::ok;
}

/// Returns the largest component of the solution, in tolerances.
double Equilibrium::solve(double* v) {
    work_.linear->solve_real(0, v);
    const Index i = worst_component(work_, v);
    return std::isfinite(v[i]) ? std::abs(v[i]) * work_.weights[i] : HUGE_VAL;
}

/// That of f is what it does, beyond J's prediction, when y moves by a few rounding errors.
Equilibrium::Noise Equilibrium::find_noise(double t) {
    const MatrixView& jacobian = system_.problem.pencil.jacobian;
    const Index n = work_.n;
    Noise noise{};
    for (Index seed = 0; seed < 3; ++seed) {
        for (Index i = 0; i < n; ++i)
            moved_[i] = work_.y[i] * (1 + 8 * kEpsilon * signed_share(i + seed * n));
        if (!passes(system_.rhs(t, moved_, nullptr, sample_), t_) || !all_finite(sample_, n)) continue;
        for (Index i = 0; i < n; ++i) sample_[i] -= work_.f0[i];
        jacobian.for_each_entry(
            [&](Index i, Index j, double value) { sample_[i] -= value * (moved_[j] - work_.y[j]); });
        noise.of_f = std::max(noise.of_f, solve(sample_));
    }
    std::fill_n(sample_, n, 0.0);
    jacobian.for_each_entry([&](Index i, Index j, double value) {
        sample_[i] += std::abs(value * work_.y[j]) * irregular_share(i);
    });
    noise.of_terms = solve(sample_) * std::ranges::max(settings_.rtol);
    return noise;
}

/// Whether an event function will have changed its sign by then.
bool Equilibrium::awaits_event(double t) {
    const Index count = std::ssize(events_) / 2;
    double* const g = events_.data();
    return count > 0 &&
           !(passes(system_.events(t_, work_.y, g, false), t_) &&
             passes(system_.events(t, work_.y, g + count, false), t_) &&
             std::equal(g, g + count, g + count, [](double now, double then) { return !(now * then < 0); }));
}

/// f is taken at t + H, so that what t still brings is seen.
bool Equilibrium::find(double t, double elapsed, const double* y, double reach) {
    const Pencil& pencil = system_.problem.pencil;
    const double precision = system_.problem.differences ? kRootEpsilon : kEpsilon;
    std::copy_n(y, work_.n, work_.y);
    t_ = t;
    horizon_ = INFINITY;
    longest_ = elapsed > 0 ? elapsed : 1;
    if (!linearise(t)) return false;
    rate_ = largest_entry(pencil.jacobian) / largest_entry(pencil.mass);
    const double endless = std::max(kEndlessLength * std::max(1.0, 1 / rate_), kRung * kRung * elapsed);
    shortest_ = longest_ = std::max(kRung * elapsed, kRung / rate_);

    double good = 0;  // the rung before
    double before = INFINITY;
    bool is_last = false;
    for (int round = 0; round < kMostRounds; ++round) {
        if (!linearise(t + longest_) || awaits_event(t + longest_)) return false;
        const Noise noise = factor(longest_) ? find_noise(t + longest_) : Noise{HUGE_VAL, HUGE_VAL};
        const auto excess = [&](double error) {
            return std::max(noise.of_f / kMostNoise, error * noise.of_terms / kMostBlur);
        };
        if (excess(precision) > 1 && !std::exchange(is_last, true)) {
            horizon_ = longest_ / std::min(excess(kEpsilon), kRung * kRung);
            longest_ = std::max(good, longest_ / std::min(excess(precision), kRung * kRung));
            shortest_ = std::min(shortest_, longest_);
            continue;
        }
        std::copy_n(work_.f0, work_.n, correction_);
        const double size = std::isfinite(noise.of_f) ? solve(correction_) : HUGE_VAL;
        std::copy_n(correction_, work_.n, unmade_);
        const bool counts = size > 4 * noise.of_f;
        if (std::isinf(size) || (counts && (reach -= size) < 0)) return false;
        if (counts && (size > kNegligible || good == 0)) add(work_, work_.y, correction_, work_.y);
        const bool is_done = !counts || size <= kNegligible;
        if (!is_done && size < kLeastContraction * std::exchange(before, size)) continue;
        // At a degenerate equilibrium, or beside a slower mode, the iteration contracts little.
        if (is_last || longest_ >= endless) return is_done || size <= kMostNoise;
        good = longest_;
        longest_ *= kRung;
        before = INFINITY;
    }
    return false;
}

void Equilibrium::weigh(const double* column) {
    for (Index i = 0; i < work_.n; ++i) {
        const double size = std::abs(work_.y[i]) + std::abs(column[i]);
        work_.weights[i] = 1 / std::max(work_.atol[i] + work_.rtol[i] * size, 1e-290);
    }
}

/// Iterates with the present factors for as long as that helps, and returns the last correction, in
/// tolerances.
double Equilibrium::settle_column(Index column) {
    double* const values = variation_->values + column * work_.stride;
    for (double before = INFINITY;;) {
        weigh(values);
        if (!passes(variation_->apply(0, column, values, moved_, false, correction_), t_)) return HUGE_VAL;
        const double size = solve(correction_);
        if (!(size < kLeastContraction * std::exchange(before, size))) return size;
        add(work_, values, correction_, values);
        if (size <= kNegligible) return size;
    }
}

/// What the rounding of J S, and the correction that y still lacks, would do to a column, in tolerances.
/// Among equilibria that form a curve, the latter leaves J a tiny eigenvalue, which a long H would take for
/// decay.
double Equilibrium::find_doubt(Index column) {
    const double* const values = variation_->values + column * work_.stride;
    weigh(values);
    if (!passes(variation_->apply(0, column, values, moved_, false, correction_), t_) ||
        !passes(variation_->apply(1, column, values, moved_, false, sample_), t_))
        return HUGE_VAL;
    for (Index i = 0; i < work_.n; ++i) sample_[i] -= correction_[i];
    system_.problem.pencil.jacobian.for_each_entry([&](Index i, Index j, double value) {
        sample_[i] += kEpsilon * std::abs(value * values[j]) * irregular_share(i);
    });
    return solve(sample_);
}

/// The equations are linear, so the columns may be far from their limits. The noise of J S has no terms that
/// cancel, and so ends the ladder sooner than that of f.
bool Equilibrium::settle(double* sensitivities) {
    UserVariation& variation = *variation_;
    const Index n = work_.n;
    const bool is_exact = !system_.problem.differences && (config_.sensitivities.by_parameters != nullptr ||
                                                           config_.sensitivities.varied() == 0);
    const double precision = is_exact ? kEpsilon : kPrecisionOfDifferences;
    variation.start(work_.y);
    for (Index k = 0; k < n * variation.columns; ++k)
        variation.values[k / n * work_.stride + k % n] = sensitivities[k] * variation.about[k / n].unit;
    for (Index i = 0; i < n; ++i) sample_[i] = std::abs(work_.y[i]);
    add(work_, work_.y, unmade_, unmade_);
    variation.place(0, t_ + longest_, work_.y, moved_);
    variation.place(1, t_ + longest_, unmade_, moved_);
    if (!passes(variation.linearise(2, sample_), t_)) return false;

    double worst = 0;
    for (double length = shortest_, good = 0;;) {
        compute_weights(work_);
        borrow_scales(work_);
        if (!factor(length)) return false;
        double excess =
            precision * find_noise(t_ + longest_).of_terms / std::ranges::max(settings_.rtol) / kMostNoise;
        for (Index c = 0; c < variation.columns; ++c) excess = std::max(excess, find_doubt(c) / kMostNoise);
        if (excess > 1 && !factor(length = std::max(good, length / std::min(excess, kRung * kRung))))
            return false;
        worst = 0;
        for (Index c = 0; c < variation.columns; ++c) worst = std::max(worst, settle_column(c));
        if (excess > 1 || length == longest_) break;
        good = std::exchange(length, std::min(length * kRung, longest_));
    }
    for (Index k = 0; k < n * variation.columns; ++k)
        sensitivities[k] = variation.values[k / n * work_.stride + k % n] / variation.about[k / n].unit;
    return worst <= 1;
}

}  // namespace stiffrk
