// The decisions of a step for all lanes of a block: step/newton.hpp and step/controller.hpp, with masks for
// branches. Whatever is skipped because no lane needs it would have changed no lane.
#if defined(STIFFRK_ENSEMBLE_CONTROL_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_ENSEMBLE_CONTROL_INL
#undef STIFFRK_ENSEMBLE_CONTROL_INL
#else
#define STIFFRK_ENSEMBLE_CONTROL_INL
#endif

#include "methods/radau/auto/noise_floor.hpp"
#include "methods/radau/auto/stagnation.hpp"
#include "methods/radau/lanes/real-inl.hpp"
#include "step/blind_spots.hpp"
#include "step/controller.hpp"
#include "step/newton.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

HWY_INLINE V code_of(Setback setback) { return all(static_cast<double>(setback)); }

/// t + x h, as the callbacks see it.
HWY_INLINE V time_in_step(const Lanes& lanes, Rows s, double x) {
    const V t = hn::MulAdd(all(x), s[row::h], all(lanes.origin) + s[row::t]);
    return x == 1 ? select(s.is(row::last, 1), all(lanes.t_last), t) : t;
}

/// The longest next step that step/blind_spots.hpp allows at t, after an accepted one that proposes `size`.
HWY_INLINE V limit_at_rest(const Lanes& lanes, Rows s, Mask accepted, V t, V size, V error_square) {
    s.set(row::travel, accepted, s[row::travel] + s[row::move]);
    const Stride<Real> step{hn::Abs(t) - s[row::h_accepted], hn::Abs(t)};
    const Mask moves = hn::And(accepted, hn::Or(hn::Max(s[row::move], s[row::reach]) > all(kRestingMove),
                                                error_square > all(1.0 / (1 << -2 * kLogErrorOfMotion))));
    const Spells<Real> longer = with_motion<Real>({s[row::woke_at], s[row::moved_until]}, step);
    const Mask wakes_at_once =
        hn::And(s.is(row::accepted, 1), s[row::reach] > all(kSteepnessOfWaking) * s[row::move]);
    s.set(row::woke_at, moves, select(wakes_at_once, all(DBL_MIN), longer.woke_at.v));
    s.set(row::moved_until, moves, longer.moved_until.v);
    s.set(row::h_longest, accepted, hn::Max(s[row::h_longest], s[row::h_accepted]));
    const Mask collapses = hn::And(accepted, all(kCollapse) * s[row::h_accepted] < s[row::h_longest]);
    s.set(row::woke_at, collapses, hn::Max(s[row::woke_at], all(DBL_MIN)));

    const Spells<Real> spells{s[row::woke_at], s[row::moved_until]};
    const Mask starting = s[row::travel] <= all(1);
    const Mask blind = hn::Or(starting, size >= trusted_step(spells, step).v);
    const Mask has_woken = s[row::woke_at] > all(DBL_MIN);
    if (!any(hn::Or(blind, has_woken))) return all(HUGE_VAL);
    const V whole = lanes.span < kEndless
                        ? all(lanes.span)
                        : hn::Max(all(horizon(lanes.span, 0)), all(kHorizonAhead) * step.to.v);
    const V at_rest =
        longest_step<Real>(spells, step, whole, select(starting, all(kStepsAtStart), all(kStepsAtRest))).v;
    // The lanes take no samples between the stages, so after a first pulse the stages must lie that close.
    const V limit = hn::Min(select(blind, at_rest, all(HUGE_VAL)),
                            select(has_woken, whole * all(2 / kSamplesPerHorizon), all(HUGE_VAL)));
    return hn::Max(hn::Max(limit, s[row::h_given]), all(lanes.h_min));
}

/// Makes `size` the length of the next step from t, or aims at the end if that is within reach.
HWY_INLINE void set_step(const Lanes& lanes, Rows s, Mask where, V t, V size) {
    const V remainder = hn::Abs(all(lanes.t_end) - t);
    const V rounding = all(20 * lanes.problem.settings.uround * std::abs(lanes.t_end));
    const V reach =
        select(s.is(row::rejected, 0), hn::Min(size * all(kLastStretch), all(lanes.h_max)), size - rounding);
    const Mask last = remainder <= reach + rounding;
    s.set(row::last, where, one_where(last));
    s.set(row::h, where, all(lanes.direction) * select(last, remainder, size));
}

/// In the lanes that have just been filled, h is the length asked for. If that is zero, takes a step over
/// which y changes by about a hundredth of itself, or by a tolerance if it is zero.
HWY_NOINLINE inline void choose_first_step(const Lanes& lanes, Rows s, Mask where) {
    const double span = horizon(lanes.span, 0);
    V size = all(1e-6 * span);
    if (!lanes.problem.has_mass && any(hn::And(where, s.is(row::h, 0)))) {
        // A system at rest says nothing of what is to come.
        V rate = all(1000 / span);
        for (Index i = 0; i < lanes.n; ++i)
            rate = hn::Max(
                rate, hn::Abs(s[lanes.slope + i]) /
                          hn::MulAdd(all(0.01 + lanes.rtol[i]), hn::Abs(s[lanes.y + i]), all(lanes.atol[i])));
        size = all(1) / rate;
    }
    size = hn::Max(select(s.is(row::h, 0), size, s[row::h]), all(lanes.h_min));
    size = hn::Min(size, all(lanes.h_max));
    s.set(row::h_return, where, size);
    set_step(lanes, s, where, s[row::t], size);
}

/// Ends the attempt of some lanes.
HWY_INLINE void fail(Rows s, Mask where, V setback, V ratio) {
    s.set(row::phase, where, phase::failed);
    s.set(row::setback, where, setback);
    s.set(row::ratio, where, ratio);
}

/// Gives up where the iteration diverges, or will not have converged by its last pass.
HWY_NOINLINE inline void judge_slow_lanes(const Lanes& lanes, Rows s, Mask slow) {
    const V theta = s[row::theta];
    const Mask contracts = hn::And(theta < all(kDivergentTheta), is_finite(s[row::size_square]));
    const V left = all(lanes.problem.settings.max_newton - 1) - s[row::pass];
    const V forecast = eta_of<Real>(theta).v * hn::Sqrt(s[row::size_square]) /
                       (all(lanes.kappa) * s[row::strictness]) *
                       rough_power(hn::Max(theta, all(1e-10)), left);
    const V ratio = all(0.8) * rough_power(hn::Min(forecast, all(20)), all(-1) / (all(4) + left));
    const Mask in_time = hn::And(contracts, hn::And(forecast<all(1), left> all(0)));
    fail(s, hn::AndNot(in_time, slow), code_of(Setback::newton), select(contracts, ratio, all(0.5)));
}

/// The stopping rule, eta ||dW|| <= kappa, after a pass of the lanes `active`. A first pass has no theta, and
/// counts with the largest that is not divergent. So nearly all lanes take two passes, and stay in step.
HWY_INLINE void judge_pass(const Lanes& lanes, Rows s, Mask active) {
    const V size_square = s[row::size_square];
    const V pass = s[row::pass];
    const Mask later = hn::And(active, pass > all(1));
    V theta = all(kDivergentTheta);
    if (any(later)) {
        const V rate = hn::Sqrt(size_square / s[row::previous_square]);
        V mean = rate;
        if (const Mask third = hn::And(active, pass > all(2)); any(third))
            mean = select(third, hn::Sqrt(rate * s[row::previous_rate]), rate);
        s.set(row::previous_rate, later, rate);
        s.set(row::theta, later, mean);
        theta = select(hn::And(later, mean < theta), mean, theta);
    }
    s.set(row::moved_square, s[row::previous_square]);
    s.set(row::previous_square, active, size_square);

    const V error_square = square(theta) * size_square;
    const V allowed_square = square(all(lanes.kappa) * s[row::strictness] * (all(1) - theta));
    const Mask converged = hn::And(active, error_square <= allowed_square);
    s.set(row::phase, converged, phase::settled);

    // The forecast is needed only if two more passes might not do.
    const Mask promising = hn::And(error_square * square(square(theta)) < allowed_square,
                                   pass < all(lanes.problem.settings.max_newton - 2));
    const Mask slow =
        hn::Or(hn::AndNot(hn::Or(converged, promising), later), hn::AndNot(is_finite(size_square), active));
    if (any(slow)) [[unlikely]]
        judge_slow_lanes(lanes, s, slow);
}

/// Sets up the next attempt of the lanes that were `accepted`, and of those that `failed` the error test or
/// earlier. Returns those that need LaneEngine's attention.
HWY_INLINE Mask plan_next(const Lanes& lanes, Rows s, Mask accepted, Mask failed, V error_square) {
    /// The first step is a guess, so the second may be much longer.
    constexpr double kFirstGrowth = 100;
    const Settings& settings = lanes.problem.settings;
    const V h = hn::Abs(s[row::h]);
    const Mask first = s.is(row::accepted, 0);
    const V root = rough_power(hn::Max(error_square, all(kLeastErrorSquare)), all(0.5 / (kLaneStages + 1)));
    V quotient = root * caution<Real>(s[row::pass], settings.max_newton, settings.safety).v;
    const V predicted =
        predictive_quotient<Real>(root, h, s[row::root_accepted], s[row::h_accepted], settings.safety).v;
    quotient = select(hn::AndNot(first, accepted), hn::Max(quotient, predicted), quotient);
    const V least = select(first, all(1 / kFirstGrowth), all(1 / settings.max_ratio));
    const V proposed = h / limited<Real>(quotient, least, 1 / settings.min_ratio).v;

    V size = hn::Min(hn::Max(proposed, all(lanes.h_min)), all(lanes.h_max));
    const Mask finished = hn::And(accepted, s.is(row::last, 1));
    // A last step that was cut short says less than the plan before it.
    s.set(row::h_return, accepted,
          select(hn::And(finished, size > h), hn::Max(size, s[row::h_return]), size));
    const Mask retried = s.is(row::rejected, 1);
    size = select(retried, hn::Min(size, h), size);
    s.set(row::setback, hn::AndNot(retried, accepted), code_of(Setback::none));
    s.set(row::h_accepted, accepted, h);
    s.set(row::root_accepted, accepted,
          hn::Max(root, all(error_root(kLeastRememberedSquare, kLaneStages + 1))));
    s.set(row::per_h_old, accepted, s[row::per_h]);
    s.count(row::accepted, accepted);
    s.set(row::fresh, accepted, 0);
    s.set(row::wants_jacobian, accepted, one_where(s[row::theta] > all(lanes.keep_jacobian)));
    const V t = select(finished, all(lanes.t_end), select(accepted, s[row::t] + s[row::h], s[row::t]));
    s.set(row::t, t);
    s.set(row::failures, accepted, 0);
    s.set(row::h_usual, accepted, hn::Max(all(kUsualStepFading) * s[row::h_usual], h));
    if (lanes.problem.is_vigilant && !settings.is_autonomous)
        size = hn::Min(size, limit_at_rest(lanes, s, accepted, t, size, error_square));
    Mask due = hn::And(accepted, s[row::steps] >= s[row::next_review]);

    if (any(failed)) {
        const Mask tested = hn::And(failed, s.is(row::phase, phase::converged));
        s.set(row::setback, tested, code_of(Setback::error_test));
        s.count(row::rejections, hn::AndNot(first, tested));
        size = select(tested, select(first, hn::Min(all(0.1) * h, proposed), proposed),
                      select(failed, h * s[row::ratio], size));
        s.set(row::wants_jacobian, failed, all(1) - s[row::fresh]);
        const Mask diverged = hn::AndNot(tested, failed);
        s.count(row::failures, diverged);
        due = hn::Or(due, hn::And(diverged, s.is(row::failures, kFailuresBeforeRestoring)));
    }
    const Mask over = hn::Or(accepted, failed);
    s.set(row::rejected, over, one_where(failed));
    s.set(row::phase, over, phase::starting);
    set_step(lanes, s, over, t, size);

    const Mask small = size <= hn::Max(all(10 * settings.uround) * hn::Abs(t), all(lanes.h_min));
    const Mask spent = s[row::steps] >= all(static_cast<double>(settings.max_steps));
    return hn::And(
        over, hn::Or(hn::Or(small, spent), hn::Or(due, all(lanes.direction) * t >= s[row::next_output])));
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
