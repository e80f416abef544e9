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
/// A column is reported if its tolerances have been widened by this factor.
constexpr double kReportedSlack = 1e3;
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
    std::copy_n(slope_, work_.n, variation_.slope_after);
    for (Index c = 0; c < variation_.columns; ++c)
        combine(work_, 1, delays + c, -1, slope_, starts_ + c * work_.stride, starts_ + c * work_.stride);
    return Setback::none;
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

void Sensitivities::commit(const State& state) {
    const double share = std::abs(state.h) / (variation_.unbroken + std::abs(state.h));
    for (Index c = 0; c < variation_.columns; ++c) {
        step_.kernels.advance(vectors_of(c));
        slacks_[c].note_step(square_of_y_, worst_ == c);
        sizes_[c].note_step(size_of(starts_ + c * work_.stride), std::abs(state.h), share);
        if (sizes_[c].is_weak(variation_.atol_shares[c].most)) continue;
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
