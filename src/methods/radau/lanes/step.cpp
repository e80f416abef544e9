// The phases of the three-stage Radau step, across lanes.
#include "methods/radau/lanes/lanes.hpp"

#define STIFFRK_KERNELS "methods/radau/lanes/step.cpp"
#include "simd/each_target.hpp"

#include "methods/radau/auto/noise_floor.hpp"
#include "methods/radau/lanes/control-inl.hpp"
#include "methods/radau/lanes/systems-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

HWY_NOINLINE void factor_with_exchanges(const Lanes& lanes, Index b) {
    const Rows s{lanes.block(b)};
    const Group g = shifts_of(s[row::per_h]);
    const Mask singular = PivotedLu(lanes, b).factor(lanes.pattern, s + lanes.jacobian, s + lanes.weights,
                                                     {g.v[0], {g.v[1], g.v[2]}});
    fail(s, hn::And(singular, s.is(row::pivoted, 1)), code_of(Setback::singular), all(0.5));
}

/// After a failed iteration: names f if it is to blame, and hides the wild stage values from later calls.
HWY_NOINLINE void clear_failed(const Lanes& lanes, Index b, Mask failed) {
    const Rows s{lanes.block(b)};
    V sum = all(0);
    for (const Columns& stage : lanes.stages) {
        for (Index i = 0; i < lanes.n; ++i) {
            sum = taint(sum, Rows{stage.f + b * kWidth, lanes.ld}[i]);
            Rows{stage.y + b * kWidth, lanes.ld}.set(i, failed, s[lanes.y + i]);
        }
    }
    s.set(row::setback, hn::AndNot(is_finite(sum), failed), code_of(Setback::rhs_not_finite));
}

/// (8.19) tends to -1 for h lambda -> -infinity. The filter (g/h M - J)^-1 g/h M makes it vanish, as (8.20)
/// does, without a call of f. The estimate is in the scratch rows. Returns the sum of its weighted squares.
HWY_NOINLINE V filter_again(const Lanes& lanes, Index b) {
    const Rows s{lanes.block(b)};
    const Rows x{lanes.scratch.data()};
    const V shift = shifts_of(s[row::per_h]).v[0];
    for (Index i = 0; i < lanes.n; ++i) set_pair(x, i, {shift * x[3 * i], {all(0), all(0)}});
    if (lanes.problem.has_mass) apply_mass(lanes, x);
    solve_any(lanes, b);
    V sum = all(0);
    for (Index i = 0; i < lanes.n; ++i) sum = sum + square(x[3 * i] * s[lanes.weights + i]);
    return sum;
}

/// The rule of methods/radau/auto/noise_floor.hpp, for an error in the scratch rows whose weighted squares
/// have this sum.
HWY_NOINLINE V waive(const Lanes& lanes, Index b, V sum) {
    const Rows s{lanes.block(b)};
    const Rows x{lanes.scratch.data()};
    const Rows products = x + 3 * lanes.n;
    const Rows tolerances = products + lanes.n;
    std::fill_n(products.first, 2 * lanes.n * kWidth, 0.0);
    for (const MassEntry& m : lanes.problem.mass) {
        products.set(m.row, hn::MulAdd(all(m.value), x[3 * m.column], products[m.row]));
        tolerances.set(m.row, tolerances[m.row] + all(std::abs(m.value)) / s[lanes.weights + m.column]);
    }
    V differential = all(0);
    for (Index i = 0; i < lanes.n; ++i)
        differential =
            differential + hn::IfThenElseZero(tolerances[i] > all(0), square(products[i] / tolerances[i]));
    const Mask futile =
        hn::Or(s.is(row::accepted, 0), hn::Abs(s[row::h]) < all(kFutileShare) * s[row::h_usual]);
    const double noise = algebraic_noise(lanes.rounding);
    const V waived = hn::Max(differential, hn::IfThenZeroElse(futile, sum * all(1 / (noise * noise))));
    return select(hn::And(is_finite(sum), waived < sum), waived, sum);
}

/// Applies the stopping rule after a pass. Returns how many lanes go on.
HWY_NOINLINE Index judge(Lanes& lanes) {
    Index iterating = 0;
    for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b) {
        const Rows s{lanes.block(b)};
        const Mask active = s.is(row::phase, phase::iterating);
        if (!any(active)) continue;
        judge_pass(lanes, s, active);
        if (const Mask failed = hn::And(active, s.is(row::phase, phase::failed)); any(failed)) [[unlikely]]
            clear_failed(lanes, b, failed);
        iterating += count_of(s.is(row::phase, phase::iterating));
    }
    return iterating;
}

/// Plans the next attempts from the error estimates.
HWY_NOINLINE void plan(Lanes& lanes) {
    for (Index b = 0, blocks = lanes.blocks(); b < blocks; ++b) {
        const Rows s{lanes.block(b)};
        const V error_square = s[row::size_square];
        const Mask accepted = hn::And(s.is(row::phase, phase::converged), error_square < all(1));
        const Mask failed = hn::AndNot(accepted, s[row::phase] >= all(phase::converged));
        lanes.attend[b] = bits_of(plan_next(lanes, s, accepted, failed, error_square));
    }
}

/// N is the size of the systems, or 0 to follow the pattern.
template <int N>
struct Step {
    /// The arrays of a block. Stores of vectors may alias anything, so these are copied out of Lanes.
    struct Block {
        HWY_INLINE Block(const Lanes& lanes, Index b)
            : shape(lanes),
              n(shape.n),
              s{lanes.block(b)},
              y(s + row::count),
              dense(y + n),
              slope(dense + 3 * n),
              weights(slope + n),
              w(weights + n),
              jacobian(w + 3 * n),
              lu(jacobian + n * n) {}

        const Shape<N> shape;
        const Index n;
        const Rows s, y, dense, slope, weights, w, jacobian, lu;

        HWY_INLINE Group stages(Index i) const { return F::load_group((w + 3 * i).first, kWidth); }
    };

    /// A right-hand side: in registers for a small system, else in the scratch rows.
    struct Work {
        HWY_INLINE explicit Work(const Lanes& lanes) : scratch{lanes.scratch.data()} {}
        HWY_INLINE Rows rows() { return N == 0 ? scratch : Rows{own}; }
        HWY_INLINE void spill() {
            STIFFRK_UNROLL
            for (int r = 0; r < 3 * N; ++r) scratch.set(r, Rows{own}[r]);
        }
        template <bool kBoth>
        HWY_INLINE void solve(const Lanes& lanes, Index b, const Block& k) {
            if ((N == 0 && kBoth) || any(k.s.is(row::pivoted, 1))) [[unlikely]] {
                spill();
                solve_any(lanes, b);
                STIFFRK_UNROLL
                for (int r = 0; r < 3 * N; ++r) Rows{own}.set(r, scratch[r]);
            } else {
                solve_on_diagonal<kBoth>(k.shape, k.lu, rows());
            }
        }

        const Rows scratch;
        HWY_ALIGN double own[std::max(1, 3 * N) * kWidth];
    };

    /// From one stage's arrays to the next one's.
    static HWY_INLINE Index gap(const Lanes& lanes) { return lanes.stages[1].y - lanes.stages[0].y; }

    static HWY_INLINE void predict(const Lanes& lanes, Index b, const Block& k, Mask starting) {
        const Rows s = k.s;
        const V h = s[row::h];
        s.set(row::phase, starting, phase::iterating);
        s.set(row::per_h, starting, all(1) / h);
        s.set(row::pass, starting, 0);
        s.set(row::theta, starting, 0);
        s.count(row::steps, starting);

        const Index stage_gap = gap(lanes);
        const Rows times{lanes.stages[0].t + b * kWidth, stage_gap};
        STIFFRK_UNROLL
        for (int j = 0; j < 3; ++j) times.set(j, starting, time_in_step(lanes, s, F::kMethod.c[j]));

        const Rows values{lanes.stages[0].y + b * kWidth, lanes.ld};
        const double* const rtol = lanes.rtol.data();
        const double* const atol = lanes.atol.data();
        const V ratio = h * s[row::per_h_old];
        repeat<N>(0, k.n, [&](Index i) STIFFRK_LAMBDA {
            const V y = k.y[i];
            k.weights.set(i, all(1) / hn::MulAdd(all(rtol[i]), hn::Abs(y), all(atol[i])));
            const Group z = F::extrapolate(F::load_group((k.dense + i).first, k.n * kWidth), ratio);
            const Group w = F::product(F::kMethod.t_inverse, z);
            STIFFRK_UNROLL
            for (int j = 0; j < 3; ++j) {
                k.w.set(3 * i + j, starting, w.v[j]);
                Rows{(values + i).first, stage_gap}.set(j, starting, y + z.v[j]);
            }
        });
    }

    static Index begin(Lanes& lanes) {
        const Index blocks = lanes.blocks();
        for (Index b = 0; b < blocks; ++b) {
            const Block k(lanes, b);
            const Mask starting = k.s.is(row::phase, phase::starting);
            if (const Mask fresh = hn::And(starting, k.s.is(row::steps, 0)); any(fresh))
                choose_first_step(lanes, k.s, fresh);
            predict(lanes, b, k, starting);
        }
        Index iterating = 0;
        for (Index b = 0; b < blocks; ++b) {
            // A lane that is in the middle of its iteration gets the same factors again.
            const Block k(lanes, b);
            const Mask active = k.s.is(row::phase, phase::iterating);
            if (!any(active)) continue;
            const Group g = shifts_of(k.s[row::per_h]);
            const Mask unsafe =
                hn::AndNot(factor_on_diagonal(k.shape, k.jacobian, {g.v[0], {g.v[1], g.v[2]}}, k.lu), active);
            k.s.set(row::pivoted, one_where(unsafe));
            if (any(unsafe)) [[unlikely]]
                factor_with_exchanges(lanes, b);
            iterating += count_of(active);
        }
        return iterating;
    }

    static HWY_INLINE void correct(const Lanes& lanes, Index b, const Block& k, Mask active) {
        Work work(lanes);
        const Rows x = work.rows();
        const Index stage_gap = gap(lanes);
        const Rows f{lanes.stages[0].f + b * kWidth, lanes.ld};
        const Rows values{lanes.stages[0].y + b * kWidth, lanes.ld};
        const Group shifts = shifts_of(k.s[row::per_h]);
        Rows mass_w = k.w;
        if (N == 0 && lanes.problem.has_mass) {
            std::copy_n(k.w.first, 3 * k.n * kWidth, x.first);
            apply_mass(lanes, x);
            mass_w.first = x.first;
        }
        repeat<N>(0, k.n, [&](Index i) STIFFRK_LAMBDA {
            F::store_group(F::residual(F::load_group((f + i).first, stage_gap),
                                       F::load_group((mass_w + 3 * i).first, kWidth), shifts),
                           (x + 3 * i).first, kWidth);
        });
        work.template solve<true>(lanes, b, k);

        V sum = all(0);
        const Rows end_before = k.s + lanes.end_before;
        repeat<N>(0, k.n, [&](Index i) STIFFRK_LAMBDA {
            end_before.set(i, Rows{(values + i).first, stage_gap}[2]);
            Group w = k.stages(i);
            sum = sum + F::correct(w, F::load_group((x + 3 * i).first, kWidth), k.weights[i]);
            const Group g = F::plus(k.y[i], F::product(F::kMethod.t, w));
            STIFFRK_UNROLL
            for (int j = 0; j < 3; ++j) {
                k.w.set(3 * i + j, active, w.v[j]);
                Rows{(values + i).first, stage_gap}.set(j, active, g.v[j]);
            }
        });
        k.s.set(row::size_square, sum * all(1.0 / static_cast<double>(3 * k.n)));
        k.s.count(row::pass, active);
        k.s.count(row::solves, active);
    }

    static Index iterate(Lanes& lanes) {
        const Index blocks = lanes.blocks();
        for (Index b = 0; b < blocks; ++b) {
            const Block k(lanes, b);
            if (const Mask active = k.s.is(row::phase, phase::iterating); any(active))
                correct(lanes, b, k, active);
        }
        return judge(lanes);
    }

    /// The error of the dense output, which (8.19) does not see in stiff and algebraic components: the
    /// filtered defect at the probe, less what the rounding of t can explain. Returns the sum of its weighted
    /// squares. A second probe would cost all lanes a call, so a jump in u' that disputes the first counts as
    /// error.
    static HWY_INLINE V error_inside(const Lanes& lanes, Index b, const Block& k) {
        Work work(lanes);
        const Rows x = work.rows();
        const Rows f{lanes.stages[0].f_before + b * kWidth, lanes.ld};
        const auto slope = [&](Index i) STIFFRK_LAMBDA {
            return k.s[row::per_h] * F::dot(F::kMethod.probe_slope, k.stages(i));
        };
        repeat<N>(0, k.n, [&](Index i) STIFFRK_LAMBDA { set_pair(x, i, {slope(i), {all(0), all(0)}}); });
        if (N == 0 && lanes.problem.has_mass) apply_mass(lanes, x);
        repeat<N>(0, k.n, [&](Index i) STIFFRK_LAMBDA { x.set(3 * i, f[i] - x[3 * i]); });
        work.template solve<false>(lanes, b, k);

        const V blur = all(kRoundingGain * 2 * kUnitRoundoff) * (all(lanes.origin) + k.s[row::t]);
        const V ratio = k.s[row::h] * k.s[row::per_h_old];
        constexpr double kErrorPerJump = error_per_jump(F::kMethod);
        const V per_jump = hn::IfThenZeroElse(k.s.is(row::accepted, 0), all(kErrorPerJump / kDisputingError));
        V sum = all(0);
        repeat<N>(0, k.n, [&](Index i) STIFFRK_LAMBDA {
            const V before = F::final_slope(F::load_group((k.dense + i).first, k.n * kWidth));
            const V jump = per_jump * hn::MulSub(ratio, before, F::dot(F::kMethod.start_slope, k.stages(i)));
            x.set(3 * i, select(hn::Abs(jump) > hn::Abs(x[3 * i]), jump, x[3 * i]));
            const V rest = hn::Abs(x[3 * i]) - hn::Abs(blur * slope(i));
            sum = sum + square(hn::IfThenZeroElse(rest < all(0), rest) * k.weights[i]);
        });
        return N == 0 && lanes.problem.algebraic ? waive(lanes, b, sum) : sum;
    }

    /// e = (g/h M - J)^-1 M (y' - u'(0)), which is (8.19) with the slope at the end of the step before for
    /// f(t, y). Leaves the square of its norm in row::size_square.
    static HWY_INLINE void estimate_error(const Lanes& lanes, Index b, const Block& k, Mask converged) {
        Work work(lanes);
        const Rows x = work.rows();
        const V per_h = k.s[row::per_h];
        repeat<N>(0, k.n, [&](Index i) STIFFRK_LAMBDA {
            set_pair(x, i, {per_h * F::dot(F::kMethod.start_slope, k.stages(i)), {all(0), all(0)}});
        });
        if (N == 0 && lanes.problem.has_mass) apply_mass(lanes, x);
        repeat<N>(0, k.n, [&](Index i) STIFFRK_LAMBDA { x.set(3 * i, k.slope[i] - x[3 * i]); });
        work.template solve<false>(lanes, b, k);

        V sum = all(0);
        repeat<N>(0, k.n, [&](Index i) STIFFRK_LAMBDA { sum = sum + square(x[3 * i] * k.weights[i]); });
        const double count = static_cast<double>(k.n);
        const Mask doubtful = hn::Or(k.s.is(row::accepted, 0), k.s.is(row::rejected, 1));
        if (const Mask again = hn::And(hn::And(converged, doubtful), sum >= all(count)); any(again))
            [[unlikely]] {
            work.spill();
            sum = select(again, filter_again(lanes, b), sum);
        }
        if (lanes.problem.is_vigilant) {
            const V inside = error_inside(lanes, b, k);
            sum = select(inside <= sum, sum, inside);
        }
        sum = sum * all(1 / count);
        if (!lanes.problem.settings.nonnegative.empty()) {
            V worst = all(0);
            for (const Index i : lanes.problem.settings.nonnegative) {
                const V end = k.y[i] + F::dot(F::kMethod.t[2], k.stages(i));
                const V below = square(hn::Min(end, all(0)) * k.weights[i]);
                worst = select(below > worst, below, worst);
            }
            sum = select(worst > sum, worst, sum);
            k.s.set(row::negativity, converged, k.s[row::negativity] + hn::Min(worst, all(1)));
        }
        k.s.set(row::size_square, select(is_finite(sum), sum, all(1e300)));
    }

    /// An accepted step counts in full if its cubic y + a x + b x^2 + c x^3 dips below a bound by more than
    /// the tolerance. Draws attention to the members that are to leave the lanes.
    static void watch_bounds(const Lanes& lanes, const Block& k, Mask accepted) {
        for (const Index i : lanes.problem.settings.nonnegative) {
            const Group w = k.stages(i);
            const V change = F::dot(F::kMethod.t[2], w);
            const V a = F::dot(F::kMethod.start_slope, w);
            const V c = a + F::dot(F::kMethod.end_slope, w) - all(2) * change;
            const V b = change - a - c;
            const V root = hn::Sqrt(hn::Max(b * b - all(3) * a * c, all(0)));
            const Mask convex = b > all(0);
            const V over = select(convex, all(0) - a, root - b);
            const V under = select(convex, b + root, all(3) * c);
            const Mask inside = hn::And(over > all(0), over < under);
            const V x = select(inside, over, all(0)) / select(inside, under, all(1));
            const V lowest = k.y[i] + x * (a + x * (b + x * c));
            k.s.set(row::negativity, hn::And(accepted, lowest * k.weights[i] < all(-1)), 2 * kMostNegativity);
        }
        k.s.set(row::next_review, k.s[row::negativity] > all(kMostNegativity), 0);
    }

    static HWY_INLINE void advance(const Lanes& lanes, const Block& k, Mask accepted) {
        if (!lanes.problem.settings.nonnegative.empty()) watch_bounds(lanes, k, accepted);
        const V per_h = k.s[row::per_h];
        const bool has_mass = N == 0 && lanes.problem.has_mass;
        const Rows x{lanes.scratch.data()};
        V move = all(0);
        V reach = all(0);
        repeat<N>(0, k.n, [&](Index i) STIFFRK_LAMBDA {
            const Group w = k.stages(i);
            const V change = F::dot(F::kMethod.t[2], w);
            move = hn::Max(move, hn::Abs(change * k.weights[i]));
            k.y.set(i, accepted, k.y[i] + change);
            const Group differences = F::product(F::kMethod.dense, w);
            STIFFRK_UNROLL
            for (int j = 0; j < 3; ++j) k.dense.set(j * k.n + i, accepted, differences.v[j]);
            const V tangent = F::dot(F::kMethod.end_slope, w);
            reach = hn::Max(reach, hn::Abs(tangent * k.weights[i]));
            const V slope = per_h * tangent;
            has_mass ? x.set(3 * i, slope) : k.slope.set(i, accepted, slope);
        });
        k.s.set(row::move, move);
        k.s.set(row::reach, reach);
        for (const Index i : lanes.problem.settings.nonnegative)
            k.y.set(i, hn::And(accepted, k.y[i] < all(0)), 0);
        if (!has_mass) return;
        apply_mass(lanes, x);
        for (Index i = 0; i < k.n; ++i) k.slope.set(i, accepted, x[3 * i]);
    }

    static void conclude(Lanes& lanes) {
        const Index blocks = lanes.blocks();
        for (Index b = 0; b < blocks; ++b) {
            const Block k(lanes, b);
            const Mask converged = k.s.is(row::phase, phase::converged);
            if (!any(converged)) continue;
            estimate_error(lanes, b, k, converged);
            advance(lanes, k, hn::And(converged, k.s[row::size_square] < all(1)));
        }
        plan(lanes);
    }
};

}  // namespace

void fill_step_kernels(Index n, LaneKernels& kernels) {
    kernels.lanes = kWidth;
    const auto use = [&](auto size) STIFFRK_LAMBDA {
        using Chosen = Step<decltype(size)::value>;
        kernels.begin = Chosen::begin;
        kernels.iterate = Chosen::iterate;
        kernels.conclude = Chosen::conclude;
    };
    // Unrolling pays only with vectors.
    if constexpr (kWidth > 1) {
        if (n >= 2) return with_constant<2, kMostUnrolled>(n, use);
    }
    use(std::integral_constant<int, 0>());
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(void choose_step_kernels(Index n, LaneKernels& kernels), fill_step_kernels, n, kernels)
