#include "methods/radau/sensitivities.hpp"

#include <numeric>

namespace stiffrk {
namespace {

/// The iteration ends within this share of the tolerances; in a DAE, within a tenth of it.
constexpr double kKappa = 0.02;
/// Passes that need not contract, since those of a variable of index k may grow k - 1 times.
constexpr int kGrace = 4;
/// Without error control the step is to stand, so the iteration is patient.
constexpr int kMostPasses = 16;
constexpr int kMostPatientPasses = 200;
/// Constraints of a higher index magnify rounding by this, beyond the powers of h in the weights.
constexpr double kIndexNoise = 100;
/// Of a linear solver that iterates.
constexpr double kSolveShare = 1e-2;

}  // namespace

std::unique_ptr<Sensitivities> Sensitivities::make(Work& work, const RadauStep& step, int most_stages) {
    return work.problem.variation != nullptr ? std::make_unique<Sensitivities>(work, step, most_stages)
                                             : nullptr;
}

Sensitivities::Sensitivities(Work& work, const RadauStep& step, int most_stages)
    : work_(work),
      step_(step),
      variation_(*work.problem.variation),
      group_((most_stages + 1) * work.stride),
      pool_(size_product(variation_.columns, 2 * most_stages + 5) + 3 * Index{most_stages} + 3, work.stride),
      starts_(pool_.take(variation_.columns)),
      w_(pool_.take(variation_.columns * (most_stages + 1))),
      dense_(pool_.take(variation_.columns * (most_stages + 1))),
      end_slopes_(pool_.take(variation_.columns)),
      next_slopes_(pool_.take(variation_.columns)),
      g_(pool_.take(most_stages)),
      f_(pool_.take(most_stages)),
      room_(pool_.take(most_stages)),
      weights_(pool_.take()),
      error_(pool_.take()),
      slope_(pool_.take()),
      is_pinned_(work.n) {}

StageVectors Sensitivities::vectors_of(Index column) const {
    return {work_.stride, starts_ + column * work_.stride, weights_, w_ + column * group_, g_,
            f_,           dense_ + column * group_};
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
    variation_.begin_step(error_);
    if (variation_.is_controlled) {
        combine(work_, s, method.probe_value.data(), 1, step_.v.w, state.y, room_);
        combine(work_, s, method.probe_slope.data(), step_.per_h, step_.v.w, nullptr, slope_);
    }
    int code = variation_.is_controlled
                   ? variation_.prepare(Variation::kProbe, state.t + method.probe * state.h, room_, slope_)
                   : 0;
    for (int k = 0; k < s && code == 0; ++k) {
        combine(work_, s, stage_slope_row(method, k).data(), step_.per_h, step_.v.w, nullptr, slope_);
        code = variation_.prepare(k, state.t + method.c[k] * state.h, g_ + k * work_.stride, slope_);
    }
    return setback_of(code);
}

/// y' at the start is f, or beside a mass matrix u'(0), with its defect filtered back in.
Setback Sensitivities::subtract_delays(const State& state) {
    const double* const delays = variation_.delays;
    if (!state.first() || std::all_of(delays, delays + variation_.columns, [](double d) { return d == 0; }))
        return Setback::none;
    combine(work_, step_.stages(), step_.method->start_slope.data(), step_.per_h, step_.v.w, nullptr, slope_);
    if (Implicit* implicit = work_.residual.system.implicit) implicit->slopes = slope_;
    if (const int code = work_.residual.system.extra_rhs(state.t, state.y, f_)) return setback_of(code);
    if (work_.residual.mass) {
        constexpr double kMinusOne = -1;
        combine(work_, 1, &kMinusOne, 1, times_mass(work_.residual, slope_, room_), f_, f_);
        work_.linear->solve_real(0, f_);
        for (Index i = 0; i < work_.n; ++i) f_[i] = slope_[i] + step_.shifts.values[0] * f_[i];
    }
    for (Index c = 0; c < variation_.columns; ++c)
        combine(work_, 1, delays + c, -1, f_, starts_ + c * work_.stride, starts_ + c * work_.stride);
    return Setback::none;
}

/// As for y, whose weights also tell the factors for a higher index. The stage values are in g.
void Sensitivities::weigh(const StageVectors& v) const {
    const double* const end = v.g + (step_.stages() - 1) * v.stride;
    const double noise = work_.problem.algebraic
                             ? variation_.noise(v.y) * (work_.settings.higher_index() ? kIndexNoise : 1)
                             : 0;
    const bool higher_index = work_.settings.higher_index();
    for (Index i = 0; i < work_.n; ++i) {
        const double of_y = work_.atol[i] + work_.rtol[i] * std::abs(work_.y[i]);
        const double tolerance = work_.atol[i] +
                                 work_.rtol[i] * std::max(std::abs(v.y[i]), std::abs(end[i])) +
                                 (is_pinned_[i] ? 0 : noise);
        weights_[i] = work_.atol[i] > 0 ? (higher_index ? work_.weights[i] * of_y : 1) / tolerance
                                        : 1 / (tolerance + 1 / work_.weights[i]);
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
    double before = 0;
    for (int pass = 1; pass <= (variation_.is_controlled ? kMostPasses : kMostPatientPasses); ++pass) {
        if (pass <= 2) weigh(v);
        for (int k = 0; k < s; ++k) {
            if (work_.residual.system.implicit != nullptr)
                combine(work_, s, stage_slope_row(*step_.method, k).data(), step_.per_h, v.w, nullptr,
                        slope_);
            if (const int code = variation_.apply(k, column, g_ + k * v.stride, slope_, f_ + k * v.stride))
                return setback_of(code);
        }
        kernels.residual(v, times_mass(work_.residual, v.w, room_, s), step_.shifts.values.data());
        work_.linear->solve(v.g);
        const double size = std::sqrt(kernels.correct(v) * step_.per_entry);
        if (!std::isfinite(size)) break;
        if (size == 0) return Setback::none;
        const double theta = size / std::exchange(before, size);
        // The first rate is measured across a change of weights.
        if (pass > 1 && (size <= kappa || (pass > 2 && theta < 0.5 && 2 * theta * size <= kappa)))
            return Setback::none;
        if (pass <= kGrace || theta < 0.9) continue;
        if (size <= 1 || (!variation_.is_controlled && size <= 100 && variation_.noise(v.y) > 0))
            return Setback::none;  // rounding
        if (variation_.is_controlled) break;
    }
    return Setback::newton;
}

/// The stages do not depend on the algebraic part of the start, which nothing has made consistent. It is
/// taken from them.
void Sensitivities::mend_start(const StageVectors& v) const {
    const RadauMethod& method = *step_.method;
    const int s = method.stages;
    RadauMethod::Row to_start{};
    for (int j = 0; j < s; ++j) {
        double lagrange = 1;
        for (int k = 0; k < s; ++k) lagrange *= k == j ? 1 : method.c[k] / (method.c[k] - method.c[j]);
        for (int k = 0; k < s; ++k) to_start[k] += lagrange * method.t[j][k];
    }
    combine(work_, s, to_start.data(), 1, v.w, nullptr, error_);
    // Each product with (g/h M - J)^-1 g/h M removes the algebraic parts of one index.
    std::copy_n(error_, v.stride, slope_);
    for (int index = 0; index < (work_.settings.higher_index() ? 3 : 1); ++index) {
        combine(work_, 1, step_.shifts.values.data(), 1, times_mass(work_.residual, slope_, room_), nullptr,
                slope_);
        work_.linear->solve_real(0, slope_);
    }
    for (Index i = 0; i < work_.n; ++i) error_[i] = is_pinned_[i] ? 0 : error_[i] - slope_[i];
    add(work_, v.y, error_, v.y);
    for (int k = 0; k < s; ++k) {
        const double share =
            std::accumulate(method.t_inverse[k].begin(), method.t_inverse[k].begin() + s, 0.0);
        combine(work_, 1, &share, -1, error_, v.w + k * v.stride, v.w + k * v.stride);
    }
}

/// As `measure_error` of auto/error.hpp.
Setback Sensitivities::measure_error(const State& state, Index column, double& square) {
    const StageVectors v = vectors_of(column);
    const RadauMethod& method = *step_.method;
    step_.kernels.slopes(v, step_.per_h, end_slopes_ + column * v.stride, error_,
                         next_slopes_ + column * v.stride);
    // From index 2 on, no shorter step mends the jump in slope, or the variables of that index.
    if (state.first() || work_.settings.higher_index()) std::fill_n(error_, v.stride, 0.0);
    step_.kernels.probe(v, step_.per_h, method.c[0] * method.eigenvalues[0], error_);
    if (work_.residual.system.implicit != nullptr)
        combine(work_, method.stages, method.probe_slope.data(), step_.per_h, v.w, nullptr, slope_);
    if (const int code = variation_.apply(Variation::kProbe, column, g_, slope_, f_)) return setback_of(code);
    add(work_, times_mass(work_.residual, g_ + v.stride, room_), f_, error_);
    work_.linear->solve_real(0, error_);
    for (const auto variables : {work_.settings.index2, work_.settings.index3})
        for (const Index i : variables) error_[i] = 0;
    const double own = square_of(error_);
    square = std::max(square, own);
    return std::isfinite(own) ? Setback::none : Setback::newton;
}

Setback Sensitivities::follow(const State& state, double& square) {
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
    SolveControl& solves = work_.solves;
    const SolveControl before = solves;
    solves.absolute = 0;
    solves.relative = kSolveShare;
    solves.is_aside = true;
    Setback setback = subtract_delays(state);
    if (setback == Setback::none) setback = prepare_points(state);
    for (Index c = 0; c < variation_.columns && setback == Setback::none; ++c) {
        setback = iterate(state, c);
        if (setback == Setback::none && mends) mend_start(vectors_of(c));
        if (setback == Setback::none && variation_.is_controlled) setback = measure_error(state, c, square);
    }
    solves.absolute = before.absolute;
    solves.relative = before.relative;
    solves.is_aside = false;
    return setback;
}

void Sensitivities::commit() {
    for (Index c = 0; c < variation_.columns; ++c) step_.kernels.advance(vectors_of(c));
    std::copy_n(starts_, variation_.columns * work_.stride, variation_.values);
    std::fill_n(variation_.delays, variation_.columns, 0.0);
    std::swap(end_slopes_, next_slopes_);
    variation_.dense = {.degree = step_.stages(),
                        .nodes = step_.method->nodes.data(),
                        .blocks = dense_,
                        .stride = work_.stride};
    variation_.column_stride = group_;
}

}  // namespace stiffrk
