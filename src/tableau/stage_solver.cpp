#include "tableau/stage_solver.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "base/parallel.hpp"
#include "base/unwinding.hpp"

namespace stiffrk::tableau {
namespace {

/// A solve of fewer cycles than this is over before another thread has taken it up.
constexpr double kLeastSharedSolve = 5000;
/// The rounding error of a stage value, in units of its size.
constexpr double kNoise = 4 * kUnitRoundoff;

int width_of(const Scheme& scheme) {
    int width = std::max(2, scheme.eigenvalues.planes());
    for (const Block& block : scheme.blocks) width = std::max(width, block.size);
    return width;
}

}  // namespace

StageSolver::StageSolver(const Problem& problem, const Settings& settings, const Scheme& scheme,
                         bool concurrent_callbacks, Index extra_vectors)
    : Stepper(problem, settings, scheme.is_explicit() ? 1 : scheme.eigenvalues.reals,
              scheme.eigenvalues.pairs,
              Index{5} * width_of(scheme) + (scheme.sweeps > 0 ? scheme.stages : 0) + extra_vectors),
      scheme_(scheme),
      width_(width_of(scheme_)),
      work_(pool_.take(width_)),
      room_(pool_.take(width_)),
      f_(pool_.take(width_)),
      concurrent_callbacks_(concurrent_callbacks),
      stage_(pool_.take(width_)),
      known_(pool_.take(width_)),
      slopes_(pool_.take(scheme_.sweeps > 0 ? scheme_.stages : 0)) {}

bool StageSolver::factor(LinearSolver& linear, double h) {
    Shifts shifts = scheme_.eigenvalues;
    for (double& value : shifts.values) value /= h;
    ++state.counters.factorisations;
    return linear.factor(shifts);
}

void StageSolver::mass_combination(int count, const double* factors, double scale, const double* v,
                                   double* out) {
    if (!mass_) return combine(count, factors, scale, v, nullptr, out);
    // Beside a mass matrix, the only explicit stages are the first.
    const int starts = scheme_.start_stages;
    combine(count - starts, factors + starts, scale, v + starts * stride_, nullptr, stage_);
    combine(starts, factors, scale, v, times_mass(stage_, room_, 1), out);
}

double StageSolver::max_norm(const double* v) const {
    double largest = 0;
    for (Index i = 0; i < n_; ++i)
        if (const double x = std::abs(v[i] * weights_[i]); std::isnan(x) || x > largest) largest = x;
    return largest;
}

Setback StageSolver::take(const Leg& leg, int count) {
    const double* latest = nullptr;  // the last implicit stage
    for (const Block& block : scheme_.blocks) {
        if (block.first >= count) break;
        Setback setback = Setback::none;
        if (block.kind == Block::Kind::explicit_stage) {
            setback = take_explicit_stage(leg, block.first);
        } else if (scheme_.sweeps > 0) {
            setback = sweep(leg, block);
        } else {
            for (int k = 0; k < block.size; ++k) {
                const int i = block.first + k;
                mass_combination(block.first, &scheme_.earlier[Index{i} * scheme_.stages], -1 / leg.h, leg.v,
                                 at(known_, k));
                if (!leg.guessed) combine(0, nullptr, 0, nullptr, latest, at(leg.v, i));
            }
            setback = solve_block(leg, block);
            latest = at(leg.v, block.first + block.size - 1);
        }
        if (setback != Setback::none) return setback;
    }
    if (scheme_.quadrature.empty())
        combine(scheme_.main_stages, scheme_.result.data(), 1, leg.v, nullptr, leg.change);
    else
        combine(scheme_.stages, scheme_.quadrature.data(), leg.h, slopes_, nullptr, leg.change);
    return std::isfinite(mean_square(leg.change)) ? Setback::none : blame(f_, 1);
}

Setback StageSolver::take_explicit_stage(const Leg& leg, int i) {
    const double* f = f0_;
    if (i >= scheme_.start_stages || scheme_.c[i] != 0 || leg.y != state.y) {
        const double t = leg.t + scheme_.c[i] * leg.h;
        combine(i, &scheme_.earlier[Index{i} * scheme_.stages], 1, leg.v, leg.y, stage_);
        if (const Setback setback = evaluate(t, stage_, f_); setback != Setback::none) return setback;
        if (!std::isfinite(mean_square(f_))) return Setback::rhs_not_finite;
        f = f_;
    }
    combine(1, &leg.h, 1, f, nullptr, at(leg.v, i));
    return Setback::none;
}

// Sweep j solves M Z_i - h d_i f(Y_i) = h sum_l (A - D)_il F_l, with the F of sweep j - 1, for each i alone.
// The first F is f at the start of the step, at its own time; at t + c_i h it would be far off on stiff
// problems.
Setback StageSolver::sweep(const Leg& leg, const Block& block) {
    const double per_h = 1 / leg.h;
    const double* f = f0_;
    if (leg.y != state.y) {
        std::copy_n(leg.y, stride_, stage_);
        if (const Setback setback = evaluate(leg.t, stage_, f_); setback != Setback::none) return setback;
        f = f_;
    }
    for (int i = 0; i < block.first; ++i) combine(1, &per_h, 1, at(leg.v, i), nullptr, at(slopes_, i));
    for (int k = 0; k < block.size; ++k) std::copy_n(f, stride_, at(slopes_, block.first + k));
    double* z = at(leg.v, block.first);
    if (!leg.guessed) std::fill_n(z, block.size * stride_, 0.0);

    for (int j = 0; j < scheme_.sweeps; ++j) {
        for (int k = 0; k < block.size; ++k)
            combine(scheme_.stages, &scheme_.sweep_rows[Index{k} * scheme_.stages], 1, slopes_, nullptr,
                    at(known_, k));
        if (const Setback setback = solve_block(leg, block); setback != Setback::none) return setback;
        const double* mass_z = times_mass(z, room_, block.size);
        for (int k = 0; k < block.size; ++k) {
            double* slope = at(slopes_, block.first + k);
            const double gain = block.gains[Index{k} * (block.size + 1)];
            combine(1, &gain, -per_h, mass_z + k * stride_, at(known_, k), slope);
            for (Index i = 0; i < n_; ++i) slope[i] = -slope[i];
        }
    }
    return Setback::none;
}

// Simplified Newton iteration on f(y + Z) + known - G M Z / h = 0.
Setback StageSolver::solve_block(const Leg& leg, const Block& block) {
    double* z = at(leg.v, block.first);
    std::array<double, kMaxStages> times;
    for (int k = 0; k < block.size; ++k) times[k] = leg.t + scheme_.c[block.first + k] * leg.h;
    // The error of a diagonal iteration is multiplied by a nearly nilpotent matrix, so it may grow at first.
    const int grace = scheme_.sweeps == kUntilConverged ? block.size + 1 : 0;
    Convergence convergence(policy_, kappa_, std::max(settings_.max_newton, 6 + block.size) + 5 * grace,
                            grace, eta_);

    for (;;) {
        double value_square = 0;
        for (int k = 0; k < block.size; ++k) {
            add(at(z, k), leg.y, at(stage_, k));
            value_square = std::max(value_square, mean_square(at(stage_, k)));
        }
        if (const Setback setback = evaluate_stages(block.size, times.data()); setback != Setback::none)
            return setback;
        if (convergence.wants_jacobian())
            if (const Setback setback = renew_jacobian(leg, block, times.data()); setback != Setback::none)
                return setback;

        const double* dz = correction(leg, block);
        const double step_length = convergence.step_length();
        double size = 0;
        for (int k = 0; k < block.size; ++k, dz += stride_) {
            combine(1, &step_length, 1, dz, at(z, k), at(z, k));
            size += policy_ == Policy::cash ? max_norm(dz) : mean_square(dz);
        }
        size = policy_ == Policy::cash ? size : std::sqrt(size / block.size);
        ++state.counters.solves;
        if (!std::isfinite(size + value_square)) return blame(f_, block.size);

        const Convergence::Verdict verdict = convergence.judge(size, kNoise * std::sqrt(value_square));
        newton_.iterations = std::max(newton_.iterations, convergence.passes);
        newton_.theta = std::max(newton_.theta, convergence.theta);
        if (verdict == Convergence::Verdict::converged) return Setback::none;
        if (verdict == Convergence::Verdict::failed) return Setback::newton;
    }
}

Setback StageSolver::evaluate_stages(int count, const double* times) {
    std::array<UserTime, kMaxStages> mapped;
    for (int k = 0; k < count; ++k) mapped[k] = user_time(times[k]);
    if (!concurrent_callbacks_ || problem_.threads == 1 || count == 1)
        return evaluate(count, mapped.data(), stage_, f_);
    state.counters.rhs += count;
    std::array<int, kMaxStages> codes;
    std::array<Host, kMaxStages> hosts;
    hosts.fill(*system_.host);
    parallel_for(problem_.threads, count, [&](Index k, int /*thread*/) {
        try {
            const Host::Turn turn(hosts[k]);
            codes[k] = system_.bare_rhs(1, &mapped[k], stage_ + k * stride_, f_ + k * stride_, 0);
        } catch (...) {
            if (thread_is_ending()) throw;
            codes[k] = -1;
        }
    });
    for (int k = 0; k < count; ++k) system_.host->merge(hosts[k]);
    // One thread would have ended at the first failure.
    for (int k = 0; k < count; ++k)
        if (codes[k] != 0) return setback_of(codes[k]);
    return Setback::none;
}

// One J serves all stages of the block, so it is taken at the middle one.
Setback StageSolver::renew_jacobian(const Leg& leg, const Block& block, const double* times) {
    const int k = block.size / 2;
    ++state.counters.jacobians;
    if (const int code = problem_.system->jacobian({times[k], at(stage_, k), at(f_, k), weights_, leg.h});
        code != 0)
        return setback_of(code);
    leg.linear.jacobian_changed();
    return factor(leg.linear, leg.h) ? Setback::none : Setback::singular;
}

/// Multiplies the vectors at `from` by a matrix, unless it is empty, and leaves `from` pointing at the
/// result.
void StageSolver::transform(const std::vector<double>& matrix, int columns, double*& from,
                            double*& to) const {
    if (matrix.empty()) return;
    for (int row = 0; row * columns < length(matrix); ++row)
        combine(columns, &matrix[Index{row} * columns], 1, from, nullptr, at(to, row));
    std::swap(from, to);
}

const double* StageSolver::correction(const Leg& leg, const Block& block) {
    const double* mass_z = times_mass(at(leg.v, block.first), room_, block.size);
    for (int k = 0; k < block.size; ++k) {
        combine(block.size, &block.gains[Index{k} * block.size], -1 / leg.h, mass_z, at(known_, k),
                at(work_, k));
        add(at(f_, k), at(work_, k), at(work_, k));
    }
    double* w = work_;
    double* spare = stage_;
    transform(block.into, block.size, w, spare);

    if (block.kind == Block::Kind::complex) {
        leg.linear.solve(w);
    } else if (block.kind == Block::Kind::chain) {
        // (M / (gamma h) - J) dW_k = r_k - M (dW_1 + ... + dW_(k-1)) / (gamma h)
        const double shift = scheme_.eigenvalues.values[block.shifts[0]] / leg.h;
        std::fill_n(spare, stride_, 0.0);
        for (int k = 0; k < block.size; ++k) {
            if (k > 0) combine(1, &shift, -1, times_mass(spare, room_, 1), at(w, k), at(w, k));
            leg.linear.solve_real(block.shifts[0], at(w, k));
            add(at(w, k), spare, spare);
        }
    } else {
        const bool share = problem_.threads > 1 && leg.linear.costs().solve >= kLeastSharedSolve;
        parallel_for(share ? problem_.threads : 1, block.size, [&](Index k, int /*thread*/) {
            leg.linear.solve_real(block.shifts[k], w + k * stride_);
        });
    }
    transform(block.back, length(block.back) / block.size, w, spare);
    return w;
}

}  // namespace stiffrk::tableau
