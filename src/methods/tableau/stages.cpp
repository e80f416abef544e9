#include "methods/tableau/stages.hpp"

#include "base/parallel.hpp"
#include "linear/core/tuning.hpp"

namespace stiffrk::tableau {
namespace {

/// The rounding error of a stage value, in units of its size.
constexpr double kNoise = 4 * kUnitRoundoff;

Setback evaluate_stages(const Work& work, State& state, Stages& s, int count, const double* times) {
    std::array<UserTime, kMaxStages> mapped;
    for (int k = 0; k < count; ++k) mapped[k] = {work.residual.system.clock.time(times[k])};
    return evaluate(work.residual, state.counters.rhs, count, mapped.data(), s.values, nullptr, s.f);
}

// One J serves all stages of the block, so it is taken at the middle one.
Setback renew_jacobian(const Work& work, State& state, Stages& s, const Leg& leg, const Block& block,
                       const double* times) {
    const int k = block.size / 2;
    ++state.counters.jacobians;
    if (const int code = work.problem.system->jacobian(
            {times[k], at(work, s.values, k), nullptr, at(work, s.f, k), work.weights, leg.h});
        code != 0)
        return setback_of(code);
    leg.linear.jacobian_changed();
    return factor_for(s.scheme, state.counters, leg.linear, leg.h) ? Setback::none : Setback::singular;
}

/// Multiplies the vectors at `from` by a matrix, unless it is empty, and leaves `from` pointing at the
/// result.
void transform(const Work& work, const std::vector<double>& matrix, int columns, double*& from, double*& to) {
    if (matrix.empty()) return;
    for (int row = 0; row * columns < length(matrix); ++row)
        combine(work, columns, &matrix[Index{row} * columns], 1, from, nullptr, at(work, to, row));
    std::swap(from, to);
}

const double* correction(const Work& work, Stages& s, const Leg& leg, const Block& block) {
    const double* mass_z = times_mass(work.residual, at(work, leg.v, block.first), s.room, block.size);
    for (int k = 0; k < block.size; ++k) {
        combine(work, block.size, &block.gains[Index{k} * block.size], -1 / leg.h, mass_z,
                at(work, s.known, k), at(work, s.scratch, k));
        add(work, at(work, s.f, k), at(work, s.scratch, k), at(work, s.scratch, k));
    }
    double* w = s.scratch;
    double* spare = s.values;
    transform(work, block.into, block.size, w, spare);

    if (block.kind == Block::Kind::complex) {
        leg.linear.solve(w);
    } else if (block.kind == Block::Kind::chain) {
        // (M / (gamma h) - J) dW_k = r_k - M (dW_1 + ... + dW_(k-1)) / (gamma h)
        const double shift = s.scheme.eigenvalues.values[block.shifts[0]] / leg.h;
        std::fill_n(spare, work.stride, 0.0);
        for (int k = 0; k < block.size; ++k) {
            if (k > 0)
                combine(work, 1, &shift, -1, times_mass(work.residual, spare, s.room, 1), at(work, w, k),
                        at(work, w, k));
            leg.linear.solve_real(block.shifts[0], at(work, w, k));
            add(work, at(work, w, k), spare, spare);
        }
    } else {
        const bool share = work.problem.threads > 1 && leg.linear.costs().is_reentrant &&
                           leg.linear.costs().solve >= tuning::kLeastThreadedStageSolve;
        parallel_for(share ? work.problem.threads : 1, block.size, [&](Index k, int /*thread*/) {
            leg.linear.solve_real(block.shifts[k], w + k * work.stride);
        });
    }
    transform(work, block.back, length(block.back) / block.size, w, spare);
    return w;
}

// Simplified Newton iteration on f(y + Z) + known - G M Z / h = 0.
Setback solve_block(const Work& work, State& state, Stages& s, const Leg& leg, const Block& block,
                    Iteration& worst) {
    double* z = at(work, leg.v, block.first);
    std::array<double, kMaxStages> times;
    for (int k = 0; k < block.size; ++k) times[k] = leg.t + s.scheme.c[block.first + k] * leg.h;
    // The error of a diagonal iteration is multiplied by a nearly nilpotent matrix, so it may grow at first.
    const int grace = s.scheme.sweeps == kUntilConverged ? block.size + 1 : 0;
    Watch watch{s.patience, s.kappa, std::max(work.settings.max_newton, 6 + block.size) + 5 * grace, grace};

    for (;;) {
        double value_square = 0;
        for (int k = 0; k < block.size; ++k) {
            add(work, at(work, z, k), leg.y, at(work, s.values, k));
            value_square = std::max(value_square, mean_square(work, at(work, s.values, k)));
        }
        if (const Setback setback = evaluate_stages(work, state, s, block.size, times.data());
            setback != Setback::none)
            return setback;
        if (wants_jacobian(watch))
            if (const Setback setback = renew_jacobian(work, state, s, leg, block, times.data());
                setback != Setback::none)
                return setback;

        const double* dz = correction(work, s, leg, block);
        const double step_length = s.patience == Patience::damped ? kDampedStep : 1;
        double size = 0;
        for (int k = 0; k < block.size; ++k, dz += work.stride) {
            combine(work, 1, &step_length, 1, dz, at(work, z, k), at(work, z, k));
            size += s.patience == Patience::cash ? max_norm(work, dz) : mean_square(work, dz);
        }
        size = s.patience == Patience::cash ? size : std::sqrt(size / block.size);
        ++state.counters.solves;
        if (!std::isfinite(size + value_square)) return blame(work, s.f, block.size);

        const Convergence how = judge(watch, s.eta, size, kNoise * std::sqrt(value_square));
        state.passes = worst.passes = std::max(worst.passes, watch.passes);
        worst.theta = std::max(worst.theta, watch.theta);
        if (how != Convergence::undecided)
            return how == Convergence::converged ? Setback::none : Setback::newton;
    }
}

// Sweep j solves M Z_i - h d_i f(Y_i) = h sum_l (A - D)_il F_l, with the F of sweep j - 1, for each i alone.
// The first F is f at the start of the step, at its own time; at t + c_i h it would be far off on stiff
// problems.
Setback sweep(const Work& work, State& state, Stages& s, const Leg& leg, const Block& block,
              Iteration& worst) {
    const double per_h = 1 / leg.h;
    const double* f = work.f0;
    if (leg.y != state.y) {
        std::copy_n(leg.y, work.stride, s.values);
        if (const Setback setback =
                evaluate(work.residual, state.counters.rhs, leg.t, s.values, nullptr, s.f);
            setback != Setback::none)
            return setback;
        f = s.f;
    }
    for (int i = 0; i < block.first; ++i)
        combine(work, 1, &per_h, 1, at(work, leg.v, i), nullptr, at(work, s.slopes, i));
    for (int k = 0; k < block.size; ++k) std::copy_n(f, work.stride, at(work, s.slopes, block.first + k));
    double* z = at(work, leg.v, block.first);
    if (!leg.guessed) std::fill_n(z, block.size * work.stride, 0.0);

    for (int j = 0; j < s.scheme.sweeps; ++j) {
        for (int k = 0; k < block.size; ++k)
            combine(work, s.scheme.stages, &s.scheme.sweep_rows[Index{k} * s.scheme.stages], 1, s.slopes,
                    nullptr, at(work, s.known, k));
        if (const Setback setback = solve_block(work, state, s, leg, block, worst); setback != Setback::none)
            return setback;
        const double* mass_z = times_mass(work.residual, z, s.room, block.size);
        for (int k = 0; k < block.size; ++k) {
            double* slope = at(work, s.slopes, block.first + k);
            const double gain = block.gains[Index{k} * (block.size + 1)];
            combine(work, 1, &gain, -per_h, mass_z + k * work.stride, at(work, s.known, k), slope);
            for (Index i = 0; i < work.n; ++i) slope[i] = -slope[i];
        }
    }
    return Setback::none;
}

Setback take_explicit_stage(const Work& work, State& state, Stages& s, const Leg& leg, int i) {
    const double* f = work.f0;
    if (i >= s.scheme.start_stages || s.scheme.c[i] != 0 || leg.y != state.y) {
        const double t = leg.t + s.scheme.c[i] * leg.h;
        combine(work, i, &s.scheme.earlier[Index{i} * s.scheme.stages], 1, leg.v, leg.y, s.values);
        if (const Setback setback = evaluate(work.residual, state.counters.rhs, t, s.values, nullptr, s.f);
            setback != Setback::none)
            return setback;
        if (!std::isfinite(mean_square(work, s.f))) return Setback::rhs_not_finite;
        f = s.f;
    }
    combine(work, 1, &leg.h, 1, f, nullptr, at(work, leg.v, i));
    return Setback::none;
}

}  // namespace

int width_of(const Scheme& scheme) {
    int width = std::max(2, scheme.eigenvalues.planes());
    for (const Block& block : scheme.blocks) width = std::max(width, block.size);
    return width;
}

Stages::Stages(Work& work, const Scheme& given)
    : scheme(given),
      scratch(work.pool.take(width_of(scheme))),
      room(work.pool.take(width_of(scheme))),
      f(work.pool.take(width_of(scheme))),
      values(work.pool.take(width_of(scheme))),
      known(work.pool.take(width_of(scheme))),
      slopes(work.pool.take(scheme.sweeps > 0 ? scheme.stages : 0)) {}

bool factor_for(const Scheme& scheme, Counters& counters, LinearSolver& linear, double h) {
    Shifts shifts = scheme.eigenvalues;
    for (double& value : shifts.values) value /= h;
    ++counters.factorisations;
    return linear.factor(shifts) == Factored::ok;
}

void mass_combination(const Work& work, Stages& s, int count, const double* factors, double scale,
                      const double* v, double* out) {
    if (!work.residual.mass) return combine(work, count, factors, scale, v, nullptr, out);
    // Beside a mass matrix, the only explicit stages are the first.
    const int starts = s.scheme.start_stages;
    combine(work, count - starts, factors + starts, scale, v + starts * work.stride, nullptr, s.values);
    combine(work, starts, factors, scale, v, times_mass(work.residual, s.values, s.room, 1), out);
}

double max_norm(const Work& work, const double* v) {
    double largest = 0;
    for (Index i = 0; i < work.n; ++i)
        if (const double x = std::abs(v[i] * work.weights[i]); std::isnan(x) || x > largest) largest = x;
    return largest;
}

Setback take(const Work& work, State& state, Stages& s, const Leg& leg, int count, Iteration& worst) {
    const double* latest = nullptr;  // the last implicit stage
    for (const Block& block : s.scheme.blocks) {
        if (block.first >= count) break;
        Setback setback = Setback::none;
        if (block.kind == Block::Kind::explicit_stage) {
            setback = take_explicit_stage(work, state, s, leg, block.first);
        } else if (s.scheme.sweeps > 0) {
            setback = sweep(work, state, s, leg, block, worst);
        } else {
            for (int k = 0; k < block.size; ++k) {
                const int i = block.first + k;
                mass_combination(work, s, block.first, &s.scheme.earlier[Index{i} * s.scheme.stages],
                                 -1 / leg.h, leg.v, at(work, s.known, k));
                if (!leg.guessed) combine(work, 0, nullptr, 0, nullptr, latest, at(work, leg.v, i));
            }
            setback = solve_block(work, state, s, leg, block, worst);
            latest = at(work, leg.v, block.first + block.size - 1);
        }
        if (setback != Setback::none) return setback;
    }
    if (s.scheme.quadrature.empty())
        combine(work, s.scheme.main_stages, s.scheme.result.data(), 1, leg.v, nullptr, leg.change);
    else
        combine(work, s.scheme.stages, s.scheme.quadrature.data(), leg.h, s.slopes, nullptr, leg.change);
    return std::isfinite(mean_square(work, leg.change)) ? Setback::none : blame(work, s.f, 1);
}

}  // namespace stiffrk::tableau
