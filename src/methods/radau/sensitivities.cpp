#include "methods/radau/sensitivities.hpp"

#include <numeric>

#include "jacobian/increments.hpp"
#include "step/slope.hpp"

namespace stiffrk {
namespace {

/// The iteration ends within this share of the tolerances; in a DAE, within a tenth of it.
constexpr double kKappa = 0.02;
/// Passes that need not contract, since those of a variable of index k may grow k - 1 times.
constexpr int kGrace = 4;
/// An iteration that contracts by less has met rounding, or will not converge.
constexpr double kLeastProgress = 0.9;
/// Without error control the step is to stand, so the iteration is patient.
constexpr int kMostPasses = 16;
constexpr int kMostPatientPasses = 200;
/// A column that has never been this share of y, at the scale |p|, is weak: its parameter may be near zero.
constexpr double kWeakShare = 1e-3;
/// Once h has fallen this far below the longest step, or the root of it from one point, the algebraic part of
/// an error is a jump or noise, which no h mends.
constexpr double kFutileShare = 1e-6;
/// The error estimate holds the noise of every stage, magnified by interpolation. So it may be this many
/// times a sample of the noise at one point. The largest sample counts, and fades with each attempt.
constexpr double kNoiseGain = 16;
constexpr double kNoiseFading = 0.9;
constexpr int kNoisePeriod = 4;
/// A sample across a kink is no noise. So it counts for no more than this many times the noise so far.
constexpr double kNoiseGrowth = 32;
/// A sample this far below the largest shows that the noise has fallen, and that one then fades faster.
constexpr double kFallenShare = 1.0 / 256;
constexpr double kFastFading = 1.0 / 8;
/// The estimate is no less than this share of what the trend of the divided differences predicts.
constexpr double kTrendShare = 0.125;
/// A column is reported if its tolerances have been widened by this factor.
constexpr double kReportedSlack = 1e3;
/// No slack takes rtol beyond this. Nor does the iteration get any: it might diverge unnoticed.
constexpr double kLoosestSlackRtol = 1e-2;
/// The iteration for y goes on to this share of the tolerances, and of the step's own move.
constexpr double kPolishedShare = 1e-4;
/// Of y at the probe, in tolerances.
constexpr double kLargestCorrection = 10;
/// Of a linear solver that iterates.
constexpr double kSolveShare = 1e-2;

}  // namespace

std::unique_ptr<Sensitivities> Sensitivities::make(Work& work, RadauStep& step, int most_stages) {
    return work.problem.variation != nullptr ? std::make_unique<Sensitivities>(work, step, most_stages)
                                             : nullptr;
}

Sensitivities::Sensitivities(Work& work, RadauStep& step, int most_stages)
    : work_(work),
      step_(step),
      variation_(*work.problem.variation),
      group_((most_stages + 1) * work.stride),
      pool_(size_product(variation_.columns, 2 * most_stages + 6) + 3 * Index{most_stages} + 5, work.stride),
      starts_(pool_.take(variation_.columns)),
      w_(pool_.take(variation_.columns * (most_stages + 1))),
      dense_(pool_.take(variation_.columns * (most_stages + 1))),
      end_slopes_(pool_.take(variation_.columns)),
      next_slopes_(pool_.take(variation_.columns)),
      noise_(pool_.take(variation_.columns)),
      g_(pool_.take(most_stages)),
      f_(pool_.take(most_stages)),
      room_(pool_.take(most_stages)),
      weights_(pool_.take()),
      worst_weights_(pool_.take()),
      error_(pool_.take()),
      slope_(pool_.take()),
      per_size_(pool_.take()),
      sizes_(variation_.columns),
      slacks_(variation_.columns),
      is_pinned_(work.n) {}

StageVectors Sensitivities::vectors_of(Index column) const {
    return {work_.stride, starts_ + column * work_.stride, weights_, w_ + column * group_, g_,
            f_,           dense_ + column * group_};
}

/// What Newton's iteration leaves in y is within its tolerances, but changes J and df/dp by far more than
/// those of a column where f is stiff or steep. So it goes on for as long as that helps.
Setback Sensitivities::polish(State& state) {
    const int s = step_.stages();
    for (int k = 0; k < s; ++k)
        combine(work_, s, step_.method->t[k].data(), 1, step_.v.w, state.y, step_.v.g + k * work_.stride);
    combine(work_, s, step_.method->t[s - 1].data(), 1, step_.v.w, nullptr, error_);
    const double enough = kPolishedShare * std::min(1.0, std::sqrt(mean_square(work_, error_)));
    const StageTimes times = stage_times(work_, state, step_);
    double before = INFINITY;
    for (int pass = 0; pass < kMostPasses; ++pass) {
        if (const Setback setback = evaluate_stages(work_, state, step_, times); setback != Setback::none)
            return setback;
        ++state.counters.solves;
        const double size = std::sqrt(correct_stages(work_, step_, s) * step_.per_entry);
        if (!std::isfinite(size)) return Setback::newton;
        if (size <= enough || size > kLeastProgress * std::exchange(before, size)) break;
    }
    return Setback::none;
}

/// A stiff component of y is off at the probe by the error of its dense output. That would show in each
/// column's defect, however small the column, so a step of Newton's iteration takes it from room_.
int Sensitivities::correct_probe(double t) {
    if (work_.settings.higher_index()) return 0;
    if (const int code = work_.residual.system.extra_rhs(t, room_, slope_, f_)) return code;
    filter_defect(work_, slope_, f_, room_ + work_.stride);
    if (mean_square(work_, f_) < kLargestCorrection * kLargestCorrection) add(work_, room_, f_, room_);
    return 0;
}

Setback Sensitivities::prepare_points(const State& state) {
    const RadauMethod& method = *step_.method;
    const int s = method.stages;
    for (Index i = 0; i < work_.n; ++i) error_[i] = std::abs(state.y[i]);
    for (int k = 0; k < s; ++k) {
        double* const y = g_ + k * work_.stride;
        combine(work_, s, method.t[k].data(), 1, step_.v.w, state.y, y);
        for (Index i = 0; i < work_.n; ++i) error_[i] = std::max(error_[i], std::abs(y[i]));
    }
    for (Index i = 0; i < work_.n; ++i) {
        const double size = error_[i] + work_.atol[i] / std::max(work_.rtol[i], 1e-6);
        if (size > 1e-290 && (per_size_[i] == 0 || size * per_size_[i] > 1)) per_size_[i] = 1 / size;
    }
    for (int k = 0; k < s; ++k) {
        combine(work_, s, stage_slope_row(method, k).data(), step_.per_h, step_.v.w, nullptr, slope_);
        variation_.place(point_of(k), state.t + method.c[k] * state.h, g_ + k * work_.stride, slope_);
    }
    if (variation_.is_controlled) {
        combine(work_, s, method.probe_value.data(), 1, step_.v.w, state.y, room_);
        combine(work_, s, method.probe_slope.data(), step_.per_h, step_.v.w, nullptr, slope_);
        const double t = state.t + method.probe * state.h;
        if (const int code = correct_probe(t)) return setback_of(code);
        variation_.place(0, t, room_, slope_);
    }
    return setback_of(variation_.linearise(point_of(s), error_));
}

/// A front that matters has made an attempt fail, so only the steps within such an attempt are searched.
Setback Sensitivities::look_for_front(const State& state) {
    if (state.first()) suspect_until_ = state.t;
    if (state.rejected && state.h_failed > (suspect_until_ - state.t) * state.direction)
        suspect_until_ = state.t + state.direction * state.h_failed;
    if ((suspect_until_ - state.t) * state.direction <= 0) return Setback::none;
    const int s = step_.stages();
    combine(work_, s, step_.method->t[s - 1].data(), step_.per_h, step_.v.w, nullptr, slope_);
    bool is_unresolved = false;
    if (const int code = variation_.look_for_front(
            {state.t, state.h, state.y, slope_, starts_, work_.settings.span, s}, is_unresolved))
        return setback_of(code);
    return is_unresolved ? Setback::error_test : Setback::none;
}

/// Each product with (g/h M - J)^-1 g/h M removes that of one index.
void Sensitivities::remove_algebraic_part(double* v) const {
    const AsideSolves aside(work_.solves, kSolveShare * kSolveShare);
    for (int index = 0; index < (work_.settings.higher_index() ? 3 : 1); ++index) {
        combine(work_, 1, step_.shifts.values.data(), 1, times_mass(work_.residual, v, room_), nullptr, v);
        work_.linear->solve_real(0, v);
    }
}

/// The stages do not depend on the algebraic part of a start. Sets `change` to what makes that fit them.
void Sensitivities::find_inconsistency(const double* w, double* change) const {
    const RadauMethod& method = *step_.method;
    const int s = method.stages;
    RadauMethod::Row to_start{};
    for (int j = 0; j < s; ++j) {
        double lagrange = 1;
        for (int k = 0; k < s; ++k) lagrange *= k == j ? 1 : method.c[k] / (method.c[k] - method.c[j]);
        for (int k = 0; k < s; ++k) to_start[k] += lagrange * method.t[j][k];
    }
    combine(work_, s, to_start.data(), 1, w, nullptr, change);
    std::copy_n(change, work_.stride, slope_);
    remove_algebraic_part(slope_);
    for (Index i = 0; i < work_.n; ++i) change[i] = is_pinned_[i] ? 0 : change[i] - slope_[i];
}

/// Moves the start of a polynomial, and leaves its stages.
void Sensitivities::move_start(const double* change, double* start, double* w) const {
    const RadauMethod& method = *step_.method;
    const int s = method.stages;
    add(work_, start, change, start);
    for (int k = 0; k < s; ++k) {
        const double share =
            std::accumulate(method.t_inverse[k].begin(), method.t_inverse[k].begin() + s, 0.0);
        combine(work_, 1, &share, -1, change, w + k * work_.stride, w + k * work_.stride);
    }
}

/// Takes y' at the start times each column's delay from its values. Without a stored J, nothing has made the
/// algebraic variables of that start consistent, so they too are taken from the stages.
Setback Sensitivities::subtract_delays(const State& state) {
    const double* const delays = variation_.delays;
    if (!state.first() || !variation_.has_delays()) return Setback::none;
    const int s = step_.stages();
    double* const start = weights_;
    std::copy_n(state.y, work_.stride, start);
    std::copy_n(step_.v.w, s * work_.stride, g_);
    if (work_.problem.algebraic && work_.problem.is_matrix_free()) {
        find_inconsistency(g_, error_);
        move_start(error_, start, g_);
    }
    combine(work_, s, step_.method->start_slope.data(), step_.per_h, g_, nullptr, slope_);
    const auto evaluate = [&](double* f) {
        return work_.residual.system.extra_rhs(state.t, start, slope_, f);
    };
    if (const double h = variation_.step_at_jump; h != 0) {
        if (const int code = solve_for_slope(work_, std::abs(h) < std::abs(state.h) ? h : state.h, evaluate,
                                             f_, slope_, room_))
            return setback_of(code);
        if (work_.linear->factor(step_.shifts) != Factored::ok) return Setback::singular;
    } else {
        if (const int code = evaluate(f_)) return setback_of(code);
        refine_slope(work_, step_.shifts.values[0], f_, slope_, room_);
    }
    for (Index c = 0; c < variation_.columns; ++c)
        combine(work_, 1, delays + c, -1, slope_, starts_ + c * work_.stride, starts_ + c * work_.stride);
    return Setback::none;
}

/// The largest component of a column, beside the largest that y has been.
double Sensitivities::size_of(const double* value) const {
    double size = 0;
    for (Index i = 0; i < work_.n; ++i) size = std::max(size, std::abs(value[i]) * per_size_[i]);
    return size;
}

/// As for y, whose weights also tell the factors for a higher index. The stage values are in g. A weak column
/// takes the scale that makes it as large as y, down to `least_share` of atol.
void Sensitivities::weigh(Index column, const StageVectors& v, double least_share, double slack) const {
    const double* const end = v.g + (step_.stages() - 1) * v.stride;
    double share = variation_.atol_shares[column].most;
    if (sizes_[column].largest() < kWeakShare * share) {
        const double before = size_of(v.y);
        double size = std::max(before, size_of(end));
        // One that a jump or a kink starts off errs by a share of itself in that step, however short. So it
        // counts as what its pace would make it in a long one.
        if (size > 2 * before) size *= std::max(1.0, longest_step_ * std::abs(step_.per_h));
        share = std::clamp(size, least_share, share);
    }
    const bool higher_index = work_.settings.higher_index();
    for (Index i = 0; i < work_.n; ++i) {
        const double of_y = work_.atol[i] + work_.rtol[i] * std::abs(work_.y[i]);
        const double magnitude = std::max(std::abs(v.y[i]), std::abs(end[i]));
        const double rtol = std::min(slack * work_.rtol[i], std::max(work_.rtol[i], kLoosestSlackRtol));
        const double tolerance = slack * share * (work_.atol[i] > 0 ? work_.atol[i] : 1 / work_.weights[i]) +
                                 rtol * sizes_[column].basis(magnitude, 1 / per_size_[i], work_.rtol[i]);
        weights_[i] = (higher_index && work_.atol[i] > 0 ? work_.weights[i] * of_y : 1) / tolerance;
    }
}

Setback Sensitivities::iterate(const State& state, Index column) {
    const StageVectors v = vectors_of(column);
    const StageKernels& kernels = step_.kernels;
    const int s = step_.stages();
    const bool extrapolates =
        !state.first() && state.dense.degree == s && std::abs(state.h / state.dense.h) < 10;
    kernels.predict(v, extrapolates ? state.h / state.dense.h : 0);
    const double kappa = work_.problem.algebraic ? kKappa / 10 : kKappa;
    const double least_share = variation_.atol_shares[column].least;
    double before = 0;
    for (int pass = 1; pass <= (variation_.is_controlled ? kMostPasses : kMostPatientPasses); ++pass) {
        // A weak column that converges slowly settles for the weights of its error test.
        const bool is_relaxed = pass == kMostPasses / 2;
        if (pass <= 2 || is_relaxed) weigh(column, v, is_relaxed ? least_share : kEpsilon * least_share, 1);
        for (int k = 0; k < s; ++k) {
            if (work_.residual.system.implicit != nullptr)
                combine(work_, s, stage_slope_row(*step_.method, k).data(), step_.per_h, v.w, nullptr,
                        slope_);
            if (const int code = variation_.apply(point_of(k), column, g_ + k * v.stride, slope_, pass > 1,
                                                  f_ + k * v.stride))
                return setback_of(code);
        }
        kernels.residual(v, times_mass(work_.residual, v.w, room_, s), step_.shifts.values.data());
        work_.linear->solve(v.g);
        const double size = std::sqrt(kernels.correct(v) * step_.per_entry);
        if (!std::isfinite(size)) break;
        if (size == 0) return Setback::none;
        const double theta = size / std::exchange(before, size);
        const bool has_same_weights = pass > 2 && !is_relaxed;
        if (pass > 1 && (size <= kappa || (has_same_weights && theta < 0.5 && 2 * theta * size <= kappa)))
            return Setback::none;
        if (pass <= kGrace || theta < kLeastProgress) continue;
        if (size <= 1) return Setback::none;  // rounding
        if (variation_.is_controlled) break;
    }
    return Setback::newton;
}

/// Takes from the error what noise explains: that of differences, and what the rounding of y does to f's
/// derivatives. A sample of it goes through the same filter, so that it counts only where it has an effect.
/// One is taken if the step would fail without it, and now and then while a column sets the pace. f_ is that
/// of point 0.
Setback Sensitivities::discount_noise(const State& state, Index column, double square) {
    double* const noise = noise_ + column * work_.stride;
    double* const sample = f_ + work_.stride;
    const bool is_due = has_twin_ || state.counters.steps % kNoisePeriod == 0;
    for (Index i = 0; i < work_.n; ++i) noise[i] *= kNoiseFading;
    if (square_of(error_) >= 1 || (is_due && square_of(error_) > square)) {
        int code = std::exchange(has_twin_, true) ? 0 : variation_.linearise_twin();
        if (code == 0) code = variation_.apply(Variation::kMostPoints, column, g_, slope_, false, sample);
        if (code != 0) return setback_of(code);
        for (Index i = 0; i < work_.n; ++i) sample[i] -= f_[i];
        work_.linear->solve_real(0, sample);
        for (Index i = 0; i < work_.n; ++i) {
            const double seen = std::fmin(kNoiseGain * std::abs(sample[i]),
                                          kNoiseGrowth * std::max(noise[i], 1 / weights_[i]));
            noise[i] = std::fmax(seen < kFallenShare * noise[i] ? kFastFading * noise[i] : noise[i], seen);
        }
        if (square_of(noise) > 1) variation_.widen();
    }
    for (Index i = 0; i < work_.n; ++i) error_[i] -= std::clamp(error_[i], -noise[i], noise[i]);
    return Setback::none;
}

/// Across a kink, the estimate changes its sign with the kink's place, and so can be small by chance. The
/// last two divided differences of the polynomial do not fall there. Returns a share of the error that their
/// trend predicts, without its stiff part and its noise.
double Sensitivities::square_by_trend(const State& state, Index column) {
    const RadauMethod& method = *step_.method;
    const int s = method.stages;
    const auto difference = [&](int order, double scale) {
        combine(work_, s, method.dense[order - 1].data(), scale, vectors_of(column).w, nullptr, error_);
        return square_of(error_);
    };
    const double lower = difference(s - 1, 1), upper = difference(s, 1);
    const double share = kTrendShare * std::exp2(1.7 - 2.1 * s) * std::min(std::sqrt(upper / lower), 4.0);
    if (!(share * share * upper >= 1) || state.first()) return 0;
    difference(s, share);
    remove_algebraic_part(error_);
    const double* const noise = noise_ + column * work_.stride;
    for (Index i = 0; i < work_.n; ++i) error_[i] -= std::clamp(error_[i], -noise[i], noise[i]);
    return square_of(error_);
}

/// As `measure_error` of auto/error.hpp.
Setback Sensitivities::measure_error(const State& state, Index column, double& square) {
    const StageVectors v = vectors_of(column);
    const RadauMethod& method = *step_.method;
    weigh(column, v, variation_.atol_shares[column].least, slacks_[column].factor());
    step_.kernels.slopes(v, step_.per_h, end_slopes_ + column * v.stride, error_,
                         next_slopes_ + column * v.stride);
    // From index 2 on, no shorter step mends the jump in slope, or the variables of that index.
    if (state.first() || work_.settings.higher_index()) std::fill_n(error_, v.stride, 0.0);
    step_.kernels.probe(v, step_.per_h, method.c[0] * method.eigenvalues[0], error_);
    if (work_.residual.system.implicit != nullptr)
        combine(work_, method.stages, method.probe_slope.data(), step_.per_h, v.w, nullptr, slope_);
    if (const int code = variation_.apply(0, column, g_, slope_, false, f_)) return setback_of(code);
    add(work_, times_mass(work_.residual, g_ + v.stride, room_), f_, error_);
    work_.linear->solve_real(0, error_);
    for (const auto variables : {work_.settings.index2, work_.settings.index3})
        for (const Index i : variables) error_[i] = 0;
    if (const Setback setback = discount_noise(state, column, square); setback != Setback::none)
        return setback;
    const double h = std::abs(state.h);
    if (work_.problem.algebraic &&
        (h < kFutileShare * longest_step_ || h < std::sqrt(kFutileShare) * state.h_failed))
        remove_algebraic_part(error_);
    double own = square_of(error_);
    if (own > square / 1024 && own < 1) own = std::max(own, square_by_trend(state, column));
    if (own > square) {
        square = own, worst_ = column;
        std::copy_n(weights_, work_.stride, worst_weights_);
    }
    return std::isfinite(own) ? Setback::none : Setback::newton;
}

Setback Sensitivities::follow(State& state, double& square) {
    if (std::exchange(variation_.is_new, false)) {
        std::ranges::fill(sizes_, ColumnSize{});
        std::ranges::fill(slacks_, Slack{});
        longest_step_ = 0;
        std::fill_n(per_size_, work_.n, 0.0);
        std::fill_n(noise_, variation_.columns * work_.stride, 0.0);
    }
    has_twin_ = false;
    worst_ = -1;
    square_of_y_ = square;
    longest_step_ = std::max(longest_step_, std::abs(state.dense.h) * (state.first() ? 0 : 1));
    const bool mends = state.first() && work_.problem.algebraic;
    if (mends) {
        const MatrixView& mass = work_.problem.pencil.mass;
        const bool is_plain = mass.is_diagonal() && !work_.settings.higher_index();
        is_pinned_.assign(work_.n, false);
        mass.for_each_entry([&](Index i, Index j, double m) {
            if (i == j && m != 0) is_pinned_[i] = is_plain;
        });
    }
    std::copy_n(variation_.values, variation_.columns * work_.stride, starts_);
    const AsideSolves aside(work_.solves, kSolveShare);
    Setback setback = variation_.is_controlled ? polish(state) : Setback::none;
    if (setback == Setback::none) setback = subtract_delays(state);
    if (setback == Setback::none) setback = prepare_points(state);
    if (setback == Setback::none) setback = look_for_front(state);
    for (Index c = 0; c < variation_.columns && setback == Setback::none; ++c) {
        setback = iterate(state, c);
        if (setback == Setback::none && mends) {
            const StageVectors v = vectors_of(c);
            find_inconsistency(v.w, error_);
            move_start(error_, v.y, v.w);
        }
        if (setback == Setback::none && variation_.is_controlled) setback = measure_error(state, c, square);
        if (worst_ == c)
            slacks_[c].note_attempt((state.t + work_.residual.system.clock.origin) / work_.settings.span,
                                    square);
    }
    return setback;
}

double Sensitivities::lower_square() const {
    if (worst_ < 0) return 0;
    const double* const block = vectors_of(worst_).dense + (step_.stages() - 1) * work_.stride;
    return work_.kernels.sum_of_squares(work_.stride, block, worst_weights_) * work_.per_n;
}

void Sensitivities::commit(const State& state) {
    const double share = std::abs(state.h) / (variation_.unbroken + std::abs(state.h));
    for (Index c = 0; c < variation_.columns; ++c) {
        step_.kernels.advance(vectors_of(c));
        slacks_[c].note_step(square_of_y_, worst_ == c);
        sizes_[c].note_step(size_of(starts_ + c * work_.stride), std::abs(state.h), share);
        if (sizes_[c].largest() <= kWeakShare * variation_.atol_shares[c].most) continue;
        variation_.confine(c);
        if (slacks_[c].factor() > kReportedSlack) variation_.noisy_column = c;
    }
    std::copy_n(starts_, variation_.columns * work_.stride, variation_.values);
    std::fill_n(variation_.delays, variation_.columns, 0.0);
    variation_.step_at_jump = 0;
    std::swap(end_slopes_, next_slopes_);
    variation_.dense = {.degree = step_.stages(),
                        .nodes = step_.method->nodes.data(),
                        .blocks = dense_,
                        .stride = work_.stride};
    variation_.column_stride = group_;
    variation_.shift = step_.shifts.values[0];
}

}  // namespace stiffrk
