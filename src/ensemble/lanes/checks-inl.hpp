// The checks of rosenbrock/residual_check.hpp and rosenbrock/derivatives.hpp, with masks for branches. They
// are for the lanes that have passed the error test. A call of f costs all lanes alike, so they are sparing.
#if defined(STIFFRK_ENSEMBLE_CHECKS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef STIFFRK_ENSEMBLE_CHECKS_INL
#undef STIFFRK_ENSEMBLE_CHECKS_INL
#else
#define STIFFRK_ENSEMBLE_CHECKS_INL
#endif

#include "ensemble/lanes/lu-inl.hpp"
#include "methods/rosenbrock/rules.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

/// The residuals of the last stage, or of the probe.
class ResidualCheck {
  public:
    ResidualCheck(Lanes& lanes, int which) : lanes_(lanes), n_(lanes.n), which_(which) {}

    /// The sides are zero for the equations that are settled, and row::tested says where any is not.
    void run(double* times) const {
        for (int round = 0;; ++round) {
            bool any_doubt = false;
            for (Index b = 0; b < lanes_.blocks(); ++b)
                any_doubt |= any(Rows{lanes_.block(b)}.is(row::tested, 1));
            if (!any_doubt) return;
            for (Index b = 0; b < lanes_.blocks(); ++b) aim(b, round);
            lanes_.evaluate(times, lanes_.u_aside, lanes_.f_aside);
            for (Index b = 0; b < lanes_.blocks(); ++b) settle(b, round);
        }
    }

  private:
    HWY_INLINE Rows sides(Rows s) const { return s + lanes_.sides + which_ * n_; }
    /// Over the row of df/dt, which has served.
    HWY_INLINE Rows moves(Rows s) const { return s + lanes_.f_t; }

    /// The first move is along the stage itself, which takes no solve. The later ones are in the direction
    /// that J recommends for the doubtful equations alone.
    HWY_INLINE void aim(Index b, int round) const {
        const Index n = n_;
        const Rows s{lanes_.block(b)};
        const Mask tested = s.is(row::tested, 1);
        const Rows move = moves(s);
        Rows direction = s + lanes_.stages + (lanes_.method.stages - 1 + which_) * lanes_.stage_rows;
        V stretch = all(rosenbrock::kReach);
        Mask usable = tested;
        if (round > 0 && any(tested)) {
            std::copy_n(sides(s).first, n * kWidth, move.first);
            solve_block(lanes_, b, direction = move);
            V size = all(0);
            V seen = all(0);
            for (Index i = 0; i < n; ++i) {
                size = hn::Max(size, hn::Abs(move[i]) / s[lanes_.scales + i]);
                seen = taint(seen, move[i]);
            }
            stretch = hn::Max(stretch / size, stretch);
            usable = hn::And(tested, is_finite(stretch + seen));
        }
        const Rows u = across(lanes_, lanes_.u[which_], b);
        const Rows point = across(lanes_, lanes_.u_aside, b);
        for (Index i = 0; i < n; ++i) {
            const V v = hn::IfThenElseZero(usable, stretch * direction[i]);
            move.set(i, v);
            point.set(i, u[i] + v);
        }
    }

    /// Where f is not defined, the edge of its domain is within the move, and is response enough.
    HWY_INLINE void settle(Index b, int round) const {
        const Rows s{lanes_.block(b)};
        const Mask tested = hn::And(s.is(row::tested, 1), is_pending(s));
        s.set(row::tested, all(0));
        if (!any(tested)) return;
        const Rows mass_move = times_mass(lanes_, moves(s), Rows{lanes_.scratch.data()});
        const Rows f = across(lanes_, lanes_.f[which_], b);
        const Rows f_moved = across(lanes_, lanes_.f_aside, b);
        const Rows r = sides(s);
        const V lambda = shift_of(lanes_, s);
        V left = all(0);
        V settled = all(0);
        for (Index i = 0, n = n_; i < n; ++i) {
            const V response = hn::MulSub(lambda, mass_move[i], f_moved[i] - f[i]);
            const V side = r[i];
            const V rest = hn::IfThenElseZero(hn::Abs(response) < hn::Abs(side), side);
            r.set(i, rest);
            left = hn::Or(left, rest);
            settled = hn::Or(settled, hn::Xor(side, rest));
        }
        const Mask doubtful = hn::AndNot(left == all(0), tested);
        Mask hopeless = round == 0 ? hn::FirstN(Wide(), 0) : doubtful;
        if (round < rosenbrock::kMostMoves) hopeless = hn::And(hopeless, settled == all(0));
        s.count(row::checks, tested);
        s.set(row::verdict, hopeless, verdict::failed);
        s.set(row::tested, one_where(hn::AndNot(hopeless, doubtful)));
    }

    Lanes& lanes_;
    const Index n_;
    const int which_;
};

/// Most equations need no call. M responds to any move, and the last two stages have made one at one time, of
/// which row::gain is the share within reach. f_aside has the f of the earlier one.
inline void check_residuals(Lanes& lanes) {
    const Index n = lanes.n;
    for (Index b = 0; b < lanes.blocks(); ++b) {
        const Rows s{lanes.block(b)};
        const Rows inertia = times_mass(lanes, s + lanes.scales, Rows{lanes.scratch.data()});
        const Rows f = across(lanes, lanes.f[0], b);
        const Rows f_before = across(lanes, lanes.f_aside, b);
        const Rows r = s + lanes.sides;
        const V reach = all(rosenbrock::kReach) * hn::Abs(shift_of(lanes, s));
        const V gain = s[row::gain];
        V left[2]{all(0), all(0)};
        for (Index i = 0; i < n; ++i) {
            const V allowance = hn::MulAdd(reach, hn::Abs(inertia[i]), gain * hn::Abs(f[i] - f_before[i]));
            STIFFRK_UNROLL
            for (int which = 0; which < 2; ++which) {
                const V rest = hn::IfThenElseZero(hn::Abs(r[which * n + i]) > allowance, r[which * n + i]);
                r.set(which * n + i, rest);
                left[which] = hn::Or(left[which], rest);
            }
        }
        s.set(row::gain, one_where(hn::AndNot(left[0] == all(0), has_passed(s))));
        s.set(row::tested, one_where(hn::AndNot(left[1] == all(0), has_passed(s))));
    }
    ResidualCheck(lanes, 1).run(lanes.t_stage);
    for (Index b = 0; b < lanes.blocks(); ++b) {
        const Rows s{lanes.block(b)};
        s.set(row::tested, hn::IfThenElseZero(is_pending(s), s[row::gain]));
        across(lanes, lanes.t_stage, b).set(0, time_in_step(lanes, s, 1));
    }
    ResidualCheck(lanes, 0).run(lanes.t_stage);
}

/// For a move v of y along the step, finds v - (lambda M - J)^-1 (lambda M v - (f(y + v) - f(y))), which is
/// what the error of J adds to a stage. Unlike a single run, a member whose J is wrong goes on by other
/// means, so one step is proof enough. Every run is checked at least once, halfway.
class JacobianCheck {
  public:
    explicit JacobianCheck(Lanes& lanes) : lanes_(lanes), n_(lanes.n) {}

    void run() const {
        bool any_tested = false;
        for (Index b = 0; b < lanes_.blocks(); ++b) {
            const Rows s{lanes_.block(b)};
            const V to_middle = all(0.5) * s[row::span] - hn::Abs(s[row::t]);
            const Mask halfway = hn::And(to_middle > all(0), to_middle <= hn::Abs(s[row::h]));
            const Mask due = hn::And(has_passed(s), hn::Or(halfway, s[row::accepted] >= s[row::next_check]));
            s.set(row::tested, one_where(due));
            s.set(row::next_check, due, s[row::accepted] + all(double{rosenbrock::kLongestPause}));
            any_tested |= any(due);
        }
        for (const double width : kWidths) {
            if (!std::exchange(any_tested, false)) return;
            for (Index b = 0; b < lanes_.blocks(); ++b) aim(b, width);
            lanes_.evaluate(lanes_.t_start, lanes_.u_aside, lanes_.f_aside);
            for (Index b = 0; b < lanes_.blocks(); ++b) any_tested |= judge(b, width);
        }
    }

  private:
    /// Of the moves, as shares of the step.
    static constexpr std::array kWidths{1.0 / 1024, -1.0 / 128, 1.0 / 8192};

    /// A row of J that is far too large holds its component still, so each also moves by about a tolerance.
    /// The move goes to the first sides.
    HWY_INLINE void aim(Index b, double width) const {
        const Rows s{lanes_.block(b)};
        const Mask tested = s.is(row::tested, 1);
        const Rows y = across(lanes_, lanes_.y, b);
        const Rows point = across(lanes_, lanes_.u_aside, b);
        if (!any(tested)) {
            for (Index i = 0, n = n_; i < n; ++i) point.set(i, y[i]);
            return;
        }
        const Rows v = s + lanes_.sides;
        for (Index i = 0; i < n_; ++i) {
            const V change = s[lanes_.dense + i] - y[i];
            const V direction = change + hn::CopySign(all(1 + irregular(i)) * s[lanes_.scales + i], change);
            point.set(i, select(tested, hn::MulAdd(all(width), direction, y[i]), y[i]));
            v.set(i, point[i] - y[i]);
        }
    }

    /// Keeps the harm in the second sides. Returns whether there is any.
    HWY_INLINE bool judge(Index b, double width) const {
        const Rows s{lanes_.block(b)};
        const Mask tested = hn::And(s.is(row::tested, 1), is_pending(s));
        if (!any(tested)) return false;
        const Rows v = s + lanes_.sides;
        const Rows harms = v + n_;
        const Rows x = Rows{lanes_.scratch.data()} + n_;
        const Rows mass_v = times_mass(lanes_, v, x);
        const Rows f = across(lanes_, lanes_.f_aside, b);
        const Rows f0 = across(lanes_, lanes_.f0, b);
        const V lambda = shift_of(lanes_, s);
        for (Index i = 0; i < n_; ++i) x.set(i, hn::MulSub(lambda, mass_v[i], f[i] - f0[i]));
        solve_block(lanes_, b, x);
        const V per_width = all(1 / width);
        const V per_f = all(lanes_.problem.has_mass ? 0 : rosenbrock::kRounding) * per_width / lambda;
        V left = all(0);
        for (Index i = 0; i < n_; ++i) {
            const V harm = (v[i] - x[i]) * per_width;
            const Mask counts =
                width != kWidths.front()
                    ? hn::Abs(harm - harms[i]) < all(rosenbrock::kAgreement) * hn::Abs(harms[i])
                    : hn::Abs(harm) >
                          hn::MulAdd(all(rosenbrock::kHarm), s[lanes_.scales + i], hn::Abs(per_f * f[i]));
            harms.set(i, hn::IfThenElseZero(counts, harm));
            left = hn::Or(left, harms[i]);
        }
        const Mask doubtful = hn::AndNot(left == all(0), tested);
        s.count(row::extra_rhs, tested);
        s.set(row::tested, one_where(doubtful));
        if (width == kWidths.back()) s.set(row::verdict, doubtful, verdict::wrong_jacobian);
        return any(doubtful);
    }

    Lanes& lanes_;
    const Index n_;
};

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
