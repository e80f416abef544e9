// The error test of the sensitivities: the tolerances of a column, its estimate, and the noise in that.
#include "methods/radau/sensitivities.hpp"

namespace stiffrk {
namespace {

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
/// No slack takes rtol beyond this. Nor does the iteration get any: it might diverge unnoticed.
constexpr double kLoosestSlackRtol = 1e-2;

}  // namespace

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
    if (sizes_[column].is_weak(share)) {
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

double Sensitivities::lower_square() const {
    if (worst_ < 0) return 0;
    const double* const block = vectors_of(worst_).dense + (step_.stages() - 1) * work_.stride;
    return work_.kernels.sum_of_squares(work_.stride, block, worst_weights_) * work_.per_n;
}

bool Sensitivities::is_noisy() const {
    return worst_ >= 0 &&
           work_.kernels.sum_of_squares(work_.stride, noise_ + worst_ * work_.stride, worst_weights_) *
                   work_.per_n >
               1;
}

}  // namespace stiffrk
