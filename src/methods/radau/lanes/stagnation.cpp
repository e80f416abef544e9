// The tests of methods/radau/auto/stagnation.hpp, across lanes. Once a lane has converged, its columns of the
// stages carry the points that the tests and the error estimate need: the probe, a second test's point, and
// the overshoot.
#include "methods/radau/lanes/lanes.hpp"

#define STIFFRK_KERNELS "methods/radau/lanes/stagnation.cpp"
#include "simd/each_target.hpp"

#include "methods/radau/auto/stagnation.hpp"
#include "methods/radau/lanes/control-inl.hpp"
#include "methods/radau/lanes/systems-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// An algebraic equation that has passed a second test is excused residuals that this many rounding errors
/// of y would cause. The equation may have been far steeper then, so the excuse shrinks to any smaller df
/// that a later last stage measures.
constexpr double kHarmlessRoundings = 16;

constexpr int kLast = kLaneStages - 1;

/// The arrays of a block.
struct Block {
    HWY_INLINE Block(const Lanes& lanes, Index b)
        : n(lanes.n),
          ld(lanes.ld),
          first(b * kWidth),
          s{lanes.block(b)},
          y(s + lanes.y),
          weights(s + lanes.weights),
          w(s + lanes.w),
          harmless(s + lanes.harmless),
          residuals(s + lanes.residuals),
          f(s + lanes.f),
          inertia(lanes.inertia.data()),
          reach(all(reach_of(lanes.kappa))),
          response(reach * hn::Abs(shifts_of(s[row::per_h]).v[0])) {}

    HWY_INLINE Rows of(double* array) const { return {array + first, ld}; }
    HWY_INLINE Group stages(Index i) const { return F::load_group((w + 3 * i).first, kWidth); }
    /// What M u' makes up for within reach. The division is put off: this is times the weight.
    HWY_INLINE V allowance(Index i) const {
        const V own = response * all(inertia[i].size);
        return inertia[i].variable == i ? own : own * weights[i] / weights[inertia[i].variable];
    }
    HWY_INLINE Mask is_doubtful(Index i, V residual, V change, V gain) const {
        return F::excess(residual, change, gain, harmless[i]) * weights[i] > allowance(i);
    }

    const Index n, ld, first;
    const Rows s, y, weights, w, harmless, residuals, f;
    const Inertia* const inertia;
    const V reach, response;
};

HWY_INLINE void note_block(const Lanes& lanes, const Block& k, Mask settled) {
    const Rows s = k.s;
    const Group shifts = shifts_of(s[row::per_h]);
    const V moved = hn::Max(hn::Sqrt(s[row::moved_square]), all(lanes.rounding));
    const V gain = hn::IfThenElseZero(s[row::pass] > all(1), k.reach / moved);
    Rows mass_w = k.w;
    if (lanes.problem.has_mass) {
        mass_w.first = lanes.scratch.data();
        std::copy_n(k.w.first, 3 * k.n * kWidth, mass_w.first);
        apply_mass(lanes, mass_w);
    }
    const std::array<Columns, kLaneStages> stages = lanes.stages;
    const Rows end = k.of(stages[kLast].y);
    const Rows end_before = s + lanes.end_before;
    V size = all(1e-30);
    Mask doubtful = hn::AndNot(settled, settled);
    for (Index i = 0; i < k.n; ++i) {
        const Group slopes =
            F::product(F::kMethod.t, F::shifted(F::load_group((mass_w + 3 * i).first, kWidth), shifts));
        STIFFRK_UNROLL
        for (int j = 0; j < kLaneStages; ++j) {
            const V f = k.of(stages[j].f)[i];
            V residual = f - slopes.v[j];
            if (j < kLast) {
                const Mask mask = k.is_doubtful(i, residual, f - k.of(stages[j].f_before)[i], gain);
                residual = hn::IfThenElseZero(mask, residual);
                doubtful = hn::Or(doubtful, mask);
            }
            k.f.set(j * k.n + i, settled, f);
            k.residuals.set(j * k.n + i, settled, residual);
        }
        size = hn::Max(size, hn::Abs((end[i] - end_before[i]) * k.weights[i]));
    }
    s.set(row::doubtful, settled, one_where(doubtful));
    s.set(row::phase, settled, phase::converged);

    const V stretch = hn::Max(k.reach / size, all(1));
    for (Index i = 0; i < k.n; ++i)
        end.set(i, settled, F::keeping_sign(end[i], stretch * (end[i] - end_before[i])));
    if (!lanes.problem.is_vigilant) return;
    k.of(stages[0].t).set(0, settled, time_in_step(lanes, s, F::kMethod.probe));
    for (Index i = 0; i < k.n; ++i)
        k.of(stages[0].y).set(i, settled, k.y[i] + F::dot(F::kMethod.probe_value, k.stages(i)));
}

bool note(Lanes& lanes) {
    bool any_settled = false;
    for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b) {
        const Mask settled = Rows{lanes.block(b)}.is(row::phase, phase::settled);
        if (!any(settled)) continue;
        any_settled = true;
        note_block(lanes, Block(lanes, b), settled);
    }
    return any_settled;
}

bool doubt(Lanes& lanes) {
    bool any_doubt = false;
    for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b) {
        const Block k(lanes, b);
        const Mask converged = k.s.is(row::phase, phase::converged);
        if (!any(converged)) continue;
        k.s.set(row::checks, converged, k.s[row::checks] + all(lanes.problem.is_vigilant ? 2 : 1));
        const Rows beyond = k.of(lanes.stages[kLast].f_before);
        Mask doubtful = k.s.is(row::doubtful, 1);
        for (Index i = 0, r = kLast * k.n; i < k.n; ++i, ++r) {
            const V change = hn::Abs(beyond[i] - k.f[r]);
            if (k.inertia[i].size == 0) k.harmless.set(i, hn::And(converged, change < k.harmless[i]), change);
            const Mask mask = k.is_doubtful(i, k.residuals[r], change, all(1));
            k.residuals.set(r, hn::IfThenElseZero(mask, k.residuals[r]));
            doubtful = hn::Or(doubtful, mask);
        }
        doubtful = hn::And(doubtful, converged);
        k.s.set(row::doubtful, one_where(doubtful));
        any_doubt |= any(doubtful);
    }
    return any_doubt;
}

bool aim(Lanes& lanes, int stage, int test) {
    bool any_aimed = false;
    for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b) {
        const Block k(lanes, b);
        const Rows s = k.s;
        const Rows residuals = k.residuals + stage * k.n;
        s.set(row::tested, all(0));
        Mask wanted = hn::And(s.is(row::phase, phase::converged), s.is(row::doubtful, 1));
        if (!any(wanted)) continue;
        V largest = all(0);
        for (Index i = 0; i < k.n; ++i) largest = hn::Max(largest, hn::Abs(residuals[i]));
        wanted = hn::And(wanted, largest > all(0));
        if (!any(wanted)) continue;

        const Rows x{lanes.scratch.data()};
        for (Index i = 0; i < k.n; ++i) set_pair(x, i, {residuals[i], {all(0), all(0)}});
        solve_any(lanes, b);
        V size = all(0);
        V flaw = all(test < kMostSecondTests ? 0 : 1);
        for (Index i = 0; i < k.n; ++i) {
            size = hn::Max(size, hn::Abs(x[3 * i] * k.weights[i]));
            flaw = taint(flaw, x[3 * i]);
        }
        const Mask aimed = hn::And(wanted, hn::And(size > all(0), flaw == all(0)));
        fail(s, hn::AndNot(aimed, wanted), code_of(Setback::newton), all(0.5));

        const V length = hn::Max(test == 0 ? k.reach : s[row::length], size + size);
        s.set(row::length, aimed, length);
        s.set(row::tested, hn::IfThenElseZero(aimed, select(length == size + size, all(2), all(1))));
        s.count(row::checks, aimed);
        k.of(lanes.stages[1].t).set(0, aimed, time_in_step(lanes, s, F::kMethod.c[stage]));
        for (Index i = 0; i < k.n; ++i) {
            const V value = k.y[i] + F::dot(F::kMethod.t[stage], k.stages(i));
            k.of(lanes.stages[1].y).set(i, aimed, value + x[3 * i] / size * length);
        }
        any_aimed |= any(aimed);
    }
    return any_aimed;
}

void settle(Lanes& lanes, int stage) {
    for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b) {
        const Block k(lanes, b);
        const Rows s = k.s;
        const Mask tested = hn::And(s.is(row::phase, phase::converged), s[row::tested] > all(0));
        if (!any(tested)) continue;
        const Rows beside = k.of(lanes.stages[1].f_before);
        V flaw = all(0);
        for (Index i = 0; i < k.n; ++i) flaw = taint(flaw, beside[i]);
        const Mask usable = hn::And(tested, flaw == all(0));
        const Mask unusable = hn::AndNot(usable, tested);
        fail(s, hn::And(unusable, s.is(row::tested, 2)), code_of(Setback::rhs_not_finite), all(0.5));
        s.set(row::length, unusable, s[row::length] * all(kRetreat));

        Mask stuck = usable;
        for (Index i = 0, r = stage * k.n; i < k.n; ++i, ++r) {
            const V change = hn::Abs(beside[i] - k.f[r]);
            const V residual = hn::Abs(k.residuals[r]);
            const Mask passed = hn::And(hn::And(usable, residual > all(0)),
                                        (residual - change) * k.weights[i] <= k.allowance(i));
            if (k.inertia[i].size == 0)
                k.harmless.set(i, passed, all(kHarmlessRoundings * lanes.rounding) * change / s[row::length]);
            k.residuals.set(r, passed, 0);
            stuck = hn::AndNot(passed, stuck);
        }
        fail(s, stuck, code_of(Setback::newton), all(0.5));
    }
}

}  // namespace

void fill_stagnation_kernels(LaneKernels& kernels) {
    kernels.note = note;
    kernels.doubt = doubt;
    kernels.aim = aim;
    kernels.settle = settle;
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(void choose_stagnation_kernels(LaneKernels& kernels), fill_stagnation_kernels, kernels)
