// The choice of the steps for all lanes of a block: rosenbrock/controller.hpp, with masks for branches.
// Whatever is skipped because no lane needs it would have changed no lane.
#if defined(STIFFRK_ENSEMBLE_CONTROL_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_ENSEMBLE_CONTROL_INL
#undef STIFFRK_ENSEMBLE_CONTROL_INL
#else
#define STIFFRK_ENSEMBLE_CONTROL_INL
#endif

#include "ensemble/lanes/real-inl.hpp"
#include "methods/rosenbrock/rules.hpp"
#include "step/blind_spots.hpp"
#include "step/controller.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// The longest next step that step/blind_spots.hpp allows at t, after an accepted one that proposes `size`.
HWY_INLINE V limit_at_rest(const Lanes& lanes, Rows s, Mask accepted, V t, V size) {
    s.set(row::travel, accepted, s[row::travel] + s[row::move]);
    const Stride<Real> step{hn::Abs(t) - s[row::h_accepted], hn::Abs(t)};
    const Mask moves = hn::And(accepted, hn::Or(hn::Max(s[row::move], s[row::reach]) > all(kRestingMove),
                                                s[row::square] > all(1.0 / (1 << -2 * kLogErrorOfMotion))));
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
    const V whole = select(s[row::span] < all(kEndless), s[row::span],
                           hn::Max(s[row::horizon], all(kHorizonAhead) * step.to.v));
    V at_rest =
        longest_step<Real>(spells, step, whole, select(starting, all(kStepsAtStart), all(kStepsAtRest))).v;
    // A pulse may come soon after the start, so the gaps grow no faster there than those of Radau IIA.
    at_rest = select(starting, hn::Min(at_rest, all(lanes.problem.settings.max_ratio) * hn::Abs(s[row::h])),
                     at_rest);
    // A pulse of f between the stages leaves no trace in a step, so their gaps are limited too.
    const V limit = hn::Min(select(blind, at_rest, all(HUGE_VAL)), whole * all(lanes.longest_share));
    return hn::Max(hn::Max(limit, s[row::h_given]), s[row::h_min]);
}

/// Makes `size` the length of the next step from t, or aims at the end if that is within reach.
HWY_INLINE void set_step(const Lanes& lanes, Rows s, Mask where, V t, V size) {
    const V remainder = hn::Abs(s[row::t_end] - t);
    const V rounding = all(20 * lanes.problem.settings.uround) * hn::Abs(s[row::t_end]);
    const V reach =
        select(s.is(row::failures, 0), hn::Min(size * all(kLastStretch), s[row::h_max]), size - rounding);
    const Mask last = remainder <= reach + rounding;
    s.set(row::last, where, one_where(last));
    s.set(row::h, where, all(lanes.direction) * select(last, remainder, size));
}

/// For the lanes that have just been filled, and for those whose long first attempt has failed.
HWY_NOINLINE inline void choose_first_step(const Lanes& lanes, Index b, Mask where) {
    const Rows s{lanes.block(b)};
    V size = s[row::h_given];
    if (const Mask free = hn::And(where, size == all(0)); any(free)) {
        const Rows y = across(lanes, lanes.y, b);
        const Rows f0 = across(lanes, lanes.f0, b);
        // A system at rest says nothing of what t may bring.
        constexpr double kFirstAtRest = 1000;
        V rate = all(lanes.problem.settings.is_autonomous ? 1 : kFirstAtRest) / s[row::horizon];
        for (Index i = 0; i < lanes.n; ++i) {
            const V allowed =
                hn::MulAdd(all(rosenbrock::kFirstTolerances), tolerance_at(lanes, i, hn::Abs(y[i])),
                           all(rosenbrock::kFirstShare) * hn::Abs(y[i]));
            const V own = hn::Abs(f0[i]) / allowed;
            rate = select(own > rate, own, rate);
        }
        const V guess = all(1) / rate;
        size = select(free,
                      select(s.is(row::steps, 0), hn::Max(guess, all(lanes.long_share) * s[row::horizon]),
                             hn::Min(guess, hn::Abs(s[row::h]))),
                      size);
    }
    size = hn::Min(hn::Max(size, s[row::h_min]), s[row::h_max]);
    s.set(row::h_return, where, size);
    set_step(lanes, s, where, all(0), size);
}

/// Moves t in the lanes that were `accepted`, and sets up the next attempt of all. Returns those that need
/// LaneEngine's attention.
HWY_INLINE Mask plan_next(const Lanes& lanes, Rows s, Mask accepted) {
    const Settings& settings = lanes.problem.settings;
    const V h = hn::Abs(s[row::h]);
    const Mask first = s.is(row::accepted, 0);
    const Mask staying = s[row::verdict] < all(verdict::stopped);
    const Mask failed = hn::AndNot(accepted, staying);
    const V power = all(0.5 / lanes.method.order);
    const V root = rough_power(hn::Max(s[row::square], all(kLeastErrorSquare)), power);
    V quotient = root * all(1 / settings.safety);
    const V predicted =
        predictive_quotient<Real>(root, h, s[row::root_accepted], s[row::h_accepted], settings.safety).v;
    quotient = select(hn::AndNot(first, accepted), hn::Max(quotient, predicted), quotient);
    const V least = all(1 / rosenbrock::kMostGrowth);
    const V proposed = h / limited<Real>(quotient, least, 1 / settings.min_ratio).v;

    V size = hn::Min(hn::Max(proposed, s[row::h_min]), s[row::h_max]);
    const Mask finished = hn::And(accepted, s.is(row::last, 1));
    // A last step that was cut short says less than the plan before it.
    s.set(row::h_return, accepted,
          select(hn::And(finished, size > h), hn::Max(size, s[row::h_return]), size));
    size = select(s.is(row::failures, 0), size, hn::Min(size, h));
    s.set(row::h_accepted, accepted, h);
    s.set(row::root_accepted, accepted, hn::Max(root, all(lanes.least_root)));
    s.count(row::accepted, accepted);
    const V t = select(finished, s[row::t_end], select(accepted, s[row::t] + s[row::h], s[row::t]));
    s.set(row::t, t);
    s.set(row::failures, hn::IfThenElseZero(failed, s[row::failures] + all(1)));
    if (!settings.is_autonomous) size = hn::Min(size, limit_at_rest(lanes, s, accepted, t, size));
    Mask due = s[row::steps] >= s[row::next_review];

    if (any(failed)) {
        const Mask tested = hn::And(failed, is_pending(s));
        s.count(row::rejections, hn::AndNot(first, tested));
        size = select(tested, proposed, select(failed, h * all(settings.min_ratio), size));
        s.set(row::verdict, failed, verdict::pending);
        if (lanes.problem.algebraic)
            due = hn::Or(due, s.is(row::failures, rosenbrock::kFailuresBeforeRestoring));
    }
    set_step(lanes, s, staying, t, size);

    const Mask small = size <= hn::Max(all(10 * settings.uround) * hn::Abs(t), s[row::h_min]);
    const Mask output = all(lanes.direction) * t >= s[row::next_output];
    return hn::AndNot(s.is(row::verdict, verdict::idle),
                      hn::Or(hn::Or(small, output), hn::Or(due, hn::Not(staying))));
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
