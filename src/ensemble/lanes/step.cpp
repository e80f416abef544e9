// The phases of a Rosenbrock step, across lanes.
#include "ensemble/lanes/lanes.hpp"

#define STIFFRK_KERNELS "ensemble/lanes/step.cpp"
#include "simd/each_target.hpp"

#include "ensemble/lanes/checks-inl.hpp"
#include "ensemble/lanes/control-inl.hpp"
#include "methods/rosenbrock/formulas-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// Beyond this row::negativity a member is taken to have reached a bound.
constexpr double kMostNegativity = 3;

HWY_INLINE Rows stage_of(const Lanes& lanes, Rows s, int i) {
    return s + lanes.stages + i * lanes.stage_rows;
}

void begin(Lanes& lanes) {
    for (Index b = 0; b < lanes.blocks(); ++b)
        across(lanes, lanes.t_start, b).set(0, time_in_step(lanes, Rows{lanes.block(b)}, 0));
    evaluate_jacobians(lanes);
    lanes.routines = lanes.pattern.plan();
    for (Index b = 0; b < lanes.blocks(); ++b) {
        const Rows s{lanes.block(b)};
        const Mask retries = hn::And(s.is(row::steps, 1), s[row::accepted] + s[row::h_given] == all(0));
        if (const Mask fresh = hn::And(is_pending(s), hn::Or(s.is(row::steps, 0), retries)); any(fresh))
            choose_first_step(lanes, b, fresh);
        s.set(row::per_h, all(1) / s[row::h]);
        s.count(row::steps, is_pending(s));
    }
    for (Index b = 0; b < lanes.blocks(); ++b) factor_block(lanes, b);
}

/// The difference of rosenbrock/derivatives.hpp. Returns whether df/dt is other than zero in any lane.
bool difference_in_time(Lanes& lanes) {
    const Index n = lanes.n;
    const auto increment = [&](Rows s, V t) STIFFRK_LAMBDA {
        const V size = hn::Abs(s[row::h]);
        const V for_rounding = hn::Sqrt(all(kEpsilon) * hn::Abs(t) * size);
        return hn::CopySign(
            hn::Min(all(0.5) * size, hn::Max(all(rosenbrock::kTimeShare) * size, for_rounding)), s[row::h]);
    };
    double* const nearer = lanes.t_stage;
    double* const further = lanes.u_aside;
    for (Index b = 0; b < lanes.blocks(); ++b) {
        const V t = across(lanes, lanes.t_start, b)[0];
        across(lanes, nearer, b).set(0, t + increment(Rows{lanes.block(b)}, t));
    }
    lanes.evaluate(nearer, lanes.y, lanes.f[0]);
    bool any_change = false;
    for (Index b = 0; b < lanes.blocks(); ++b) {
        const Rows s{lanes.block(b)};
        const Rows f = across(lanes, lanes.f[0], b);
        const Rows f0 = across(lanes, lanes.f0, b);
        V changes = all(0);
        for (Index i = 0; i < n; ++i) changes = hn::Or(changes, f[i] - f0[i]);
        const V t = across(lanes, lanes.t_start, b)[0];
        const V near = across(lanes, nearer, b)[0];
        const V far = hn::MulAdd(all(2), increment(s, t), t);
        const Mask changed =
            hn::AndNot(hn::Or(changes == all(0), hn::Or(near == t, far == near)), is_pending(s));
        across(lanes, further, b).set(0, select(changed, far, near));
        s.set(row::extra_rhs, s[row::extra_rhs] + all(1) + one_where(changed));
        any_change |= any(changed);
    }
    if (!any_change) return false;
    lanes.evaluate(further, lanes.y, lanes.f[1]);
    for (Index b = 0; b < lanes.blocks(); ++b) {
        // The slope at t of the parabola through the three points.
        const V near = across(lanes, nearer, b)[0] - across(lanes, lanes.t_start, b)[0];
        const V far = across(lanes, further, b)[0] - across(lanes, lanes.t_start, b)[0];
        const V by_near = far / (far - near) / near;
        const V by_far = near / (far - near) / far;
        const Rows f0 = across(lanes, lanes.f0, b);
        const Rows f_near = across(lanes, lanes.f[0], b);
        const Rows f_far = across(lanes, lanes.f[1], b);
        const Rows f_t = Rows{lanes.block(b)} + lanes.f_t;
        for (Index i = 0; i < n; ++i)
            f_t.set(i, hn::IfThenZeroElse(
                           far == near, hn::MulSub(by_near, f_near[i] - f0[i], by_far * (f_far[i] - f0[i]))));
    }
    return true;
}

/// Makes k_i the right side of its stage, given f. It holds M times the memory, unless it is the first.
void complete_side(const Lanes& lanes, int stage, double* values, bool has_f_t) {
    const Index n = lanes.n;
    const int kept = stage - (lanes.method.stages - 1);
    const double d = has_f_t ? lanes.method.d[stage] : 0;
    for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b) {
        const Rows s{lanes.block(b)};
        const Rows k = stage_of(lanes, s, stage);
        const Rows f = across(lanes, values, b);
        if (stage == 0) {
            for (Index i = 0; i < n; ++i) k.set(i, f[i]);
        } else if (kept < 0) {
            for (Index i = 0; i < n; ++i) k.set(i, k[i] + f[i]);
        } else {
            const Rows side = s + lanes.sides + kept * n;
            for (Index i = 0; i < n; ++i) {
                const V sum = k[i] + f[i];
                k.set(i, sum);
                side.set(i, sum);
            }
        }
        if (d == 0) continue;
        const V share = all(d) * s[row::h];
        const Rows f_t = s + lanes.f_t;
        for (Index i = 0; i < n; ++i) k.set(i, hn::MulAdd(share, f_t[i], k[i]));
    }
}

/// Ends the attempt where a stage is not finite, and hides the wild values from the callbacks. No shorter
/// step can mend the first stage, which has only f and J at y.
HWY_NOINLINE void hide_failed(const Lanes& lanes, Index b, Mask finite, bool is_first, Rows u) {
    const Rows s{lanes.block(b)};
    s.set(row::verdict, hn::AndNot(finite, is_pending(s)), is_first ? verdict::unfit : verdict::failed);
    const Mask over = hn::Not(is_pending(s));
    const Rows y = across(lanes, lanes.y, b);
    for (Index i = 0; i < lanes.n; ++i) u.set(i, over, y[i]);
}

/// Sets the time, the argument and the memory of the stage after the first Count.
template <int Count>
HWY_NOINLINE void prepare_next(const Lanes& lanes, double* argument) {
    const Index n = lanes.n;
    const Index stride = lanes.stage_rows * kWidth;
    const RowFactors<Wide, Count> a(lanes.method.a[Count]);
    const RowFactors<Wide, Count> coupling(lanes.method.coupling[Count]);
    for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b) {
        const Rows s{lanes.block(b)};
        const Rows first = stage_of(lanes, s, 0);
        const Rows next = stage_of(lanes, s, Count);
        const Rows memory = lanes.problem.has_mass ? Rows{lanes.scratch.data()} : next;
        const Rows y = across(lanes, lanes.y, b);
        const Rows u = across(lanes, argument, b);
        const V per_h = s[row::per_h];
        V seen = all(0);
        for (Index i = 0; i < n; ++i) {
            V k[Count];
            load_stages<Wide, Count>((first + i).first, stride, k);
            // y is added last, so that it is rounded once.
            const V value = y[i] + a.times(k, all(0));
            seen = taint(seen, value);
            u.set(i, value);
            memory.set(i, per_h * coupling.times(k, all(0)));
        }
        times_mass(lanes, memory, next);
        across(lanes, lanes.t_stage, b).set(0, time_in_step(lanes, s, lanes.method.c[Count]));
        if (!hn::AllTrue(Wide(), seen == s[row::verdict])) [[unlikely]]
            hide_failed(lanes, b, seen == all(0), Count == 1, u);
    }
}

/// Those of the method, and the probe.
void compute_stages(Lanes& lanes, bool has_f_t) {
    const int last = lanes.method.stages - 1;
    for (int i = 0; i <= last + 1; ++i) {
        double* const u = lanes.u[i == last ? 0 : 1];
        double* const f = lanes.method.is_at_start(i) ? lanes.f0
                          : i == last - 1             ? lanes.f_aside
                                                      : lanes.f[i == last ? 0 : 1];
        if (i > 0)
            with_constant<1, kMostRosenbrockStages - 1>(
                i, [&](auto count) STIFFRK_LAMBDA { prepare_next<count()>(lanes, u); });
        if (f != lanes.f0) lanes.evaluate(lanes.t_stage, u, f);
        complete_side(lanes, i, f, has_f_t);
        for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b)
            solve_block(lanes, b, stage_of(lanes, Rows{lanes.block(b)}, i));
    }
}

/// Sets y_new and the error, which is the larger of that of the embedded solution and that at the probe.
void estimate(const Lanes& lanes, Index b) {
    const Rows s{lanes.block(b)};
    const Rows y = across(lanes, lanes.y, b);
    const Rows embedded = across(lanes, lanes.u[0], b);
    const Rows before = stage_of(lanes, s, lanes.method.stages - 2);
    const Rows last = before + lanes.stage_rows;
    const Rows probe = last + lanes.stage_rows;
    const Rows y_new = s + lanes.dense;
    const Rows scales = s + lanes.scales;
    const double* const rtol = lanes.rtol.data();
    const double* const atol = lanes.atol.data();
    V at_end = all(0);
    V at_probe = all(0);
    V largest = all(rosenbrock::kReach);
    for (Index i = 0, n = lanes.n; i < n; ++i) {
        const V value = embedded[i] + last[i];
        const V scale = hn::MulAdd(all(rtol[i]), hn::Max(hn::Abs(y[i]), hn::Abs(value)), all(atol[i]));
        const V weight = all(1) / scale;
        at_end = plus_square(at_end, last[i] * weight);
        at_probe = plus_square(at_probe, probe[i] * weight);
        largest = hn::Max(largest, hn::Abs(before[i] * weight));
        y_new.set(i, value);
        scales.set(i, scale);
    }
    s.set(row::gain, all(rosenbrock::kReach) / largest);
    s.set(row::verdict, hn::AndNot(is_finite(at_end + at_probe), is_pending(s)), verdict::failed);
    V below = all(0);
    for (const Index i : lanes.problem.settings.nonnegative) below = hn::Min(below, y_new[i] / scales[i]);
    s.set(row::negativity, is_pending(s), s[row::negativity] + hn::Min(square(below), all(1)));
    const V mean = hn::Max(at_end, at_probe) * all(1 / static_cast<double>(lanes.n));
    s.set(row::square, select(is_pending(s), hn::Max(mean, square(below)), all(1)));
}

/// The blocks of Newton's form after y_new, for kRosenbrockNodes.
template <int Count>
HWY_NOINLINE void set_dense_output(const Lanes& lanes, Rows s) {
    const RosenbrockMethod& method = lanes.method;
    const Index n = lanes.n;
    const Index stride = lanes.stage_rows * kWidth;
    const Rows first = stage_of(lanes, s, 0);
    for (int m = 1; m <= method.degree; ++m) {
        const RowFactors<Wide, Count> weights(m == 1 ? method.b : method.dense[m - 2]);
        const V sign = all(m == 1 ? 1 : -1);
        const Rows block = s + lanes.dense + m * n;
        for (Index i = 0; i < n; ++i) {
            V k[Count];
            load_stages<Wide, Count>((first + i).first, stride, k);
            block.set(i, sign * weights.times(k, all(0)));
        }
    }
}

/// A member is unfit once its dense output dips below a bound by more than the tolerance, or its
/// attempts have often ended there.
void watch_bounds(const Lanes& lanes, Rows s) {
    const Index n = lanes.n;
    const Mask passed = has_passed(s);
    V margin = all(0);
    for (const Index i : lanes.problem.settings.nonnegative) {
        const Rows blocks = s + lanes.dense + i;
        for (const double x : {0.25, 0.5, 0.75}) {
            V p = blocks[lanes.method.degree * n];
            for (int m = lanes.method.degree - 1; m > 0; --m) p = hn::MulAdd(all(x), p, blocks[m * n]);
            margin = hn::Min(margin, hn::MulAdd(all(x - 1), p, blocks[0]) + s[lanes.scales + i]);
        }
    }
    const Mask presses = hn::Or(hn::And(passed, margin < all(0)), s[row::negativity] > all(kMostNegativity));
    s.set(row::verdict, hn::And(is_pending(s), presses), verdict::unfit);
}

/// The defect at the probe may vanish by chance, as when a stiff component follows a front within the step.
/// So a jump of u' from the step before counts as error too, if it is far more than an error within the
/// tolerance makes.
template <int Count>
HWY_NOINLINE void compare_slopes(const Lanes& lanes) {
    constexpr double kJumpPerError = 50;
    const RosenbrockMethod& method = lanes.method;
    RosenbrockMethod::Row start = method.b;
    RosenbrockMethod::Row end = method.b;
    for (int j = 0; j < Count; ++j) {
        start[j] += method.dense[0][j];
        for (const RosenbrockMethod::Row& term : method.dense) end[j] -= term[j];
    }
    const RowFactors<Wide, Count> at_start(start);
    const RowFactors<Wide, Count> at_end(end);
    const Index n = lanes.n;
    const Index stride = lanes.stage_rows * kWidth;
    for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b) {
        const Rows s{lanes.block(b)};
        const Rows first = stage_of(lanes, s, 0);
        const Rows y = across(lanes, lanes.y, b);
        const Rows before = s + lanes.slope;
        const Rows after = s + lanes.new_slope;
        const Rows scales = s + lanes.scales;
        const Rows y_new = s + lanes.dense;
        const V ratio = hn::Abs(s[row::h]) / s[row::h_accepted];
        V jumps = all(0);
        V move = all(0);
        V reach = all(0);
        for (Index i = 0; i < n; ++i) {
            V k[Count];
            load_stages<Wide, Count>((first + i).first, stride, k);
            const V weight = all(1) / scales[i];
            const V slope = at_end.times(k, all(0));
            jumps = plus_square(jumps, hn::NegMulAdd(ratio, before[i], at_start.times(k, all(0))) * weight);
            move = hn::Max(move, hn::Abs(y_new[i] - y[i]) * weight);
            reach = hn::Max(reach, hn::Abs(slope) * weight);
            after.set(i, slope);
        }
        s.set(row::move, move);
        s.set(row::reach, reach);
        const V error = jumps * all(1 / (kJumpPerError * kJumpPerError * static_cast<double>(n)));
        s.set(row::square, hn::And(hn::And(has_passed(s), s[row::accepted] > all(0)), error > all(1)),
              hn::Min(error, all(DBL_MAX)));
    }
}

void conclude(Lanes& lanes, Index b) {
    const Settings& settings = lanes.problem.settings;
    const Rows s{lanes.block(b)};
    const V end = all(lanes.direction) * (s[row::t] + s[row::h]);
    const Mask has_output =
        hn::And(s[row::next_output] < s[row::span], hn::Or(end >= s[row::next_output], s.is(row::last, 1)));
    if (!settings.nonnegative.empty() || any(has_output))
        with_stages(lanes.method, [&](auto count) STIFFRK_LAMBDA { set_dense_output<count()>(lanes, s); });
    if (!settings.nonnegative.empty()) watch_bounds(lanes, s);
    const Mask accepted = has_passed(s);
    const Rows y = across(lanes, lanes.y, b);
    const Rows y_new = s + lanes.dense;
    for (Index i = 0, n = lanes.n; i < n; ++i) y.set(i, accepted, y_new[i]);
    for (const Index i : settings.nonnegative) y.set(i, y[i] < all(0), 0);
    for (Index i = 0, n = lanes.n; i < n; ++i) s.set(lanes.slope + i, accepted, s[lanes.new_slope + i]);
    lanes.attend[b] = bits_of(plan_next(lanes, s, accepted));
}

}  // namespace

void attempt_for_target(Lanes& lanes) {
    begin(lanes);
    compute_stages(lanes, !lanes.problem.settings.is_autonomous && difference_in_time(lanes));
    for (Index b = 0; b < lanes.blocks(); ++b) estimate(lanes, b);
    with_stages(lanes.method, [&](auto count) STIFFRK_LAMBDA { compare_slopes<count()>(lanes); });
    check_residuals(lanes);
    // Differences are wrong too if a declared pattern lacks an entry.
    if (!lanes.problem.is_exact && (!lanes.by_differences || lanes.problem.pattern != nullptr))
        JacobianCheck(lanes).run();
    for (Index b = 0; b < lanes.blocks(); ++b) conclude(lanes, b);
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(void attempt_steps(Lanes& lanes), attempt_for_target, lanes)
