#include "jacobian/column_groups.hpp"
#include "methods/radau/auto/auto.hpp"

namespace stiffrk {
namespace {

/// The weighted inner product of `count` vectors each.
double dot(const Work& work, int count, const double* a, const double* b) {
    double sum = 0;
    for (int k = 0; k < count; ++k, a += work.stride, b += work.stride)
        for (Index i = 0; i < work.n; ++i) sum += (a[i] * work.weights[i]) * (b[i] * work.weights[i]);
    return sum;
}

/// Sets `correction` to Anderson's, which is to be added to the result of the pass.
void mix(const Work& work, const RadauStep& step, const Acceleration& x, double* correction) {
    // The share of the earlier result. These bounds allow for rates from -1.5 to 0.5.
    constexpr double kLeastShare = -1;
    constexpr double kLargestShare = 0.6;
    const int s = step.stages();
    const Index length = s * work.stride;
    for (Index e = 0; e < length; ++e) correction[e] = x.correction[e] - x.last_correction[e];
    const double share =
        dot(work, s, correction, x.correction) / (dot(work, s, correction, correction) + DBL_MIN);
    const double bounded = std::clamp(share, kLeastShare, kLargestShare);
    for (Index e = 0; e < length; ++e) correction[e] = bounded * (x.last_result[e] - step.v.w[e]);
}

/// Sets x.residual to f - M u' at the corrected last stage, given f at `beyond` corrections further on.
void interpolate_residual(const Work& work, const RadauStep& step, const Acceleration& x, double beyond) {
    const StageVectors& v = step.v;
    const Index last = (step.stages() - 1) * v.stride;
    for (Index i = 0; i < work.n; ++i) x.residual[i] = v.f_before[last + i] - v.f[last + i];
    // J makes up for the components that stopped short of zero.
    for (Index j = 0; j < work.n; ++j)
        if (const double y = step.y_new()[j]; v.end_before[j] == 0.5 * y)
            for_each_in_column(work.problem.pencil.jacobian, j, [&](Index i, double entry) {
                x.residual[i] += entry * (0.5 * y + beyond * x.move[j]);
            });
    combine(work, step.stages(), step.method->end_slope.data(), step.per_h, v.w, nullptr, x.scratch);
    const double* const slope = times_mass(work.residual, x.scratch, step.mass_w);
    for (Index i = 0; i < work.n; ++i)
        x.residual[i] = x.residual[i] / (1 + beyond) + (v.f[last + i] - slope[i]);
}

/// Sets `correction` to that of the secant pass. `x_jacobian` is where J was taken, in steps from t.
void solve_for_shares(const Work& work, const RadauStep& step, const Acceleration& x, double x_jacobian,
                      double* correction) {
    constexpr double kLeastDistance = 0.1;
    const RadauMethod& method = *step.method;
    const int s = method.stages;
    const double per_square = 1 / (dot(work, 1, x.move, x.move) + DBL_MIN);
    RadauMethod::Row along{};
    RadauMethod::Row shares{};
    for (int k = 0; k < s; ++k) along[k] = dot(work, 1, x.correction + k * work.stride, x.move) * per_square;
    for (int i = 0; i < s; ++i) {
        const double moved = std::inner_product(along.begin(), along.end(), method.t[i].begin(), 0.0);
        const double distance = (method.c[i] - x_jacobian) / std::max(kLeastDistance, 1 - x_jacobian);
        shares[i] = i == s - 1 ? 1 : std::clamp(moved * distance, -1.0, 1.0);
    }
    for (int k = 0; k < s; ++k) {
        const double share =
            std::inner_product(shares.begin(), shares.end(), method.t_inverse[k].begin(), 0.0);
        combine(work, 1, &share, 1, x.residual, nullptr, correction + k * work.stride);
    }
    work.linear->solve(correction);
}

/// Returns whether `correction` holds one that should be made. Sets is_tested if the iteration ends with it.
bool secant_pass(const Work& work, State& state, Auto& m, bool converged, double* correction,
                 Setback& failure) {
    const Acceleration& x = *m.acceleration;
    const int s = m.step.stages();
    const double kappa = m.corrector.kappa_in_use;
    const Overshoot overshoot = look_beyond(work, state, m.step, m.stagnation, kappa, kSecantOvershoot);
    if (overshoot.setback == Setback::stopped) failure = Setback::stopped;
    bool is_good =
        overshoot.setback == Setback::none && all_finite(m.step.v.f_before + (s - 1) * work.stride, work.n);
    if (is_good) {
        combine(work, s, m.step.method->t[s - 1].data(), 1, x.correction, nullptr, x.move);
        interpolate_residual(work, m.step, x, overshoot.corrections);
        solve_for_shares(work, m.step, x, (m.corrector.t_jacobian - state.t) * m.step.per_h, correction);
        ++state.counters.solves;
        const double size = std::sqrt(dot(work, s, correction, correction) * m.step.per_entry) / kappa;
        const double theta = size / std::sqrt(m.newton.square + DBL_MIN);
        is_good = theta < kLargestSecantTheta;
        if (m.newton.passes == 1)
            m.corrector.theta = m.newton.theta = is_good ? std::max(theta, kIdleTheta) : kLargestSecantTheta;
        converged = converged || (is_good && kLeftBySecant * size < 1);
    }
    if (converged && failure == Setback::none) {
        const StageVectors& v = m.step.v;
        for (Index i = 0, e = (s - 1) * v.stride; i < work.n; ++i, ++e) {
            x.response[i] = std::abs(v.f_before[e] - v.f[e]);
            x.scratch[i] = kBorrowedResponses * std::min(x.response[i], x.response_at_start[i]);
        }
        failure = test_stagnation(work, state, m.step, m.stagnation, sizes_of(m), x.scratch);
        m.corrector.is_tested = true;
    }
    return is_good;
}

}  // namespace

Convergence accelerate(const Work& work, State& state, Auto& m, Convergence how, double largest_last,
                       Setback& failure) {
    const bool converged = how == Convergence::converged;
    if (m.corrector.is_tested || (!converged && how != Convergence::undecided)) return how;
    const Acceleration& x = *m.acceleration;
    const StageVectors& v = m.step.v;
    const Index length = m.step.stages() * v.stride;
    for (Index e = 0; e < length; ++e) x.correction[e] = v.w[e] - x.start[e];
    if (m.newton.passes == 2) m.corrector.theta = m.newton.theta;

    const double size = std::sqrt(m.newton.square);
    const double theta = m.newton.passes == 1 ? m.corrector.theta : m.newton.theta;
    const bool is_near = converged || (kHopeForSecant * theta * size < 1 && size <= largest_last);
    if (converged && needs_no_look(work, m)) return m.corrector.is_tested = true, how;
    double* const extra = x.start;
    bool has_extra = false;
    if (is_near && !m.regime.higher_index) {
        has_extra = secant_pass(work, state, m, converged, extra, failure);
    } else if (!converged && m.newton.passes > 1 && !m.regime.higher_index) {
        mix(work, m.step, x, extra);
        has_extra = true;
    }
    if (failure != Setback::none) return Convergence::converged;
    std::copy_n(x.correction, length, x.last_correction);
    std::copy_n(v.w, length, x.last_result);
    if (has_extra) {
        std::copy_n(extra, length, v.g);
        m.step.kernels.correct(v);
    }
    std::copy_n(v.w, length, x.start);
    return m.corrector.is_tested ? Convergence::converged : how;
}

}  // namespace stiffrk
