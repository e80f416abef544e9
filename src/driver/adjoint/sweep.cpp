#include "driver/adjoint/sweep.hpp"

#include <utility>

#include "driver/system/bound_model.hpp"
#include "methods/radau/coefficients.hpp"

namespace stiffrk {
namespace {

/// The iteration of a step may leave this share of rtol in the gradient.
constexpr double kKappa = 0.1;
constexpr int kMostPasses = 20;
/// Passes that need not contract: in a stiff problem, the residual grows at first.
constexpr int kGrace = 3;
constexpr int64_t kMostParts = int64_t{1} << 44;

double dot(const std::vector<double>& a, const double* b) {
    return std::transform_reduce(a.begin(), a.end(), b, 0.0);
}

/// The transpose of a complex shift is its conjugate. A change of sign in the imaginary parts makes up for
/// that.
double sign_of_plane(int k) { return k > 0 && k % 2 == 0 ? -1 : 1; }

}  // namespace

Sweep::Sweep(const Config& config, UserSystem& system)
    : config_(config),
      system_(system),
      transposed_(config, system),
      n_(config.n),
      stride_(transposed_.stride()),
      kernels_(vector_kernels(n_, stride_)),
      pool_(4 + 4 * kMostStages, stride_),
      lambda_(pool_.take()),
      next_(pool_.take()),
      sizes_(pool_.take()),
      stages_(pool_.take(kMostStages)),
      residuals_(pool_.take(kMostStages)),
      correction_(pool_.take()),
      room_(pool_.take(kMostStages)),
      mu_(pool_.take(kMostStages)),
      entries_(Buffer::uninitialised(size_product(kMostStages, transposed_.entry_count()))),
      by_parameters_(std::ssize(config.sensitivities.parameters)) {}

void Sweep::start(const Loss& loss, double direction) {
    loss_ = loss;
    direction_ = direction;
    accuracy_ = kKappa * std::clamp(std::ranges::min(config_.tolerances().rtols), 1e-13, 1e-3);
    std::fill_n(lambda_, stride_, 0.0);
    std::fill_n(by_parameters_.data(), by_parameters_.size(), 0.0);
}

void Sweep::set_sizes(int stages) {
    const Tolerances tolerances = config_.tolerances();
    for (Index i = 0; i < n_; ++i) {
        const double size = std::max(std::abs(stages_[i]), std::abs(stages_[(stages - 1) * stride_ + i]));
        sizes_[i] = std::max(size + tolerances.atol(i) / std::max(tolerances.rtol(i), 1e-6), 1e-100);
    }
}

/// What a residual can add to the derivative by a parameter that moves y by its own size.
double Sweep::norm(int stages, const double* v) const {
    double sum = 0;
    for (int k = 0; k < stages; ++k) sum += kernels_.sum_of_squares(stride_, v + k * stride_, sizes_);
    return std::sqrt(sum);
}

/// Shares the weights of y at x, within the step, among its start and its stages.
void Sweep::add_output(const RadauMethod& method, double x, const double* weights) {
    double rest = 1;
    for (int k = 0; k < method.stages; ++k) {
        double share = x / method.c[k];
        for (int j = 0; j < method.stages; ++j)
            share *= j == k ? 1 : (x - method.c[j]) / (method.c[k] - method.c[j]);
        for (Index i = 0; i < n_ && share != 0; ++i) residuals_[k * stride_ + i] += share * weights[i];
        rest -= share;
    }
    for (Index i = 0; i < n_ && rest != 0; ++i) next_[i] += rest * weights[i];
}

/// With J at the middle stage. Leaves at each stage what its own J differs by.
bool Sweep::factor(const RadauMethod& method, double h) {
    const int s = method.stages;
    const Index count = transposed_.entry_count();
    const double* const middle = entries_.data() + s / 2 * count;
    Shifts shifts{.reals = 1, .pairs = s / 2};
    for (int k = 0; k < s; ++k) shifts.values[k] = method.eigenvalues[k] / h;
    for (int k = 0; k < s; ++k)
        for (Index e = 0; e < count && k != s / 2; ++e) entries_[k * count + e] -= middle[e];
    return transposed_.factor(middle, sizes_, shifts);
}

/// Simplified Newton. Each residual follows from the last correction alone, and so shrinks without a floor of
/// noise.
bool Sweep::iterate(const RadauMethod& method) {
    const int s = method.stages;
    const SparseMatrix& pattern = transposed_.pattern();
    RadauMethod::Matrix in{}, out{};
    for (int k = 0; k < s; ++k)
        for (int j = 0; j < s; ++j) {
            in[k][j] = sign_of_plane(k) * method.t[j][k];
            out[k][j] = sign_of_plane(j) * method.t_inverse[j][k];
        }
    std::fill_n(mu_, s * stride_, 0.0);
    double before = norm(s, residuals_);
    const double enough = accuracy_ * before;
    for (int pass = 1; pass <= kMostPasses; ++pass) {
        for (int k = 0; k < s; ++k)
            kernels_.combine(stride_, s, in[k].data(), 1, residuals_, nullptr, room_ + k * stride_);
        transposed_.solve(room_);
        for (int k = 0; k < s; ++k) {
            kernels_.combine(stride_, s, out[k].data(), 1, room_, nullptr, correction_);
            kernels_.add(stride_, mu_ + k * stride_, correction_, mu_ + k * stride_);
            double* const residual = residuals_ + k * stride_;
            const double* const entries = entries_.data() + k * transposed_.entry_count();
            std::fill_n(residual, n_, 0.0);
            for (Index j = 0; j < n_ && k != s / 2; ++j) {
                double sum = 0;
                for (Index e = pattern.starts[j]; e < pattern.starts[j + 1]; ++e)
                    sum += entries[e] * correction_[pattern.rows[e]];
                residual[j] = sum;
            }
        }
        const double size = norm(s, residuals_);
        if (size <= enough) return std::isfinite(norm(s, mu_));
        if (!(size < std::exchange(before, size)) && pass > kGrace) break;
    }
    return false;
}

/// Through a step of the variational equation along the piece's polynomial. The places are shares of the
/// piece's own step, and lambda belongs to `end`. If the iteration fails, nothing has changed.
bool Sweep::pull_part(const Tape::Step& step, double from, double length, double end) {
    const Piece& piece = step.piece;
    const RadauMethod& method = kRadauMethods[piece.dense.degree / 2];
    const int s = method.stages;
    const double h = length * piece.dense.h;
    std::fill_n(residuals_, s * stride_, 0.0);
    std::fill_n(next_, n_, 0.0);
    add_output(method, (end - from) / length, lambda_);
    Index left = std::ssize(loss_.times);
    for (; left > 0 && (loss_.times[left - 1] - piece.t_begin) * direction_ > 0; --left) {
        const double x = (piece.local(loss_.times[left - 1]) - piece.dense.t_old) / piece.dense.h;
        if (x < from) break;
        add_output(method, (x - from) / length, loss_.weights + (left - 1) * n_);
    }

    RadauMethod::Row times{};
    for (int k = 0; k < s; ++k) {
        const double tau = piece.dense.t_old + (from + method.c[k] * length) * piece.dense.h;
        times[k] = step.clock.time(tau);
        piece.dense.evaluate(n_, tau, stages_ + k * stride_, nullptr);
        transposed_.find_entries(times[k], stages_ + k * stride_,
                                 entries_.data() + k * transposed_.entry_count());
    }
    set_sizes(s);
    if (!factor(method, h) || !iterate(method)) return false;

    RadauMethod::Row sums{}, to_start{};
    for (int k = 0; k < s; ++k)
        sums[k] = std::reduce(method.t_inverse[k].begin(), method.t_inverse[k].begin() + s);
    for (int k = 0; k < s; ++k) {
        to_start[k] =
            std::transform_reduce(sums.begin(), sums.end(), stage_slope_row(method, k).begin(), 0.0);
        transposed_.add_parameter_product(times[k], stages_ + k * stride_, mu_ + k * stride_,
                                          by_parameters_.data());
    }
    kernels_.combine(stride_, s, to_start.data(), 1 / h, mu_, nullptr, room_);
    std::copy_n(next_, n_, lambda_);
    transposed_.add_mass_product(room_, lambda_);
    loss_.times = loss_.times.first(left);
    return true;
}

/// Where J changes too much for the iteration, the step is halved.
void Sweep::pull_step(const Tape::Step& step) {
    const Piece& piece = step.piece;
    double end = piece.tau_end == piece.dense.t_old + piece.dense.h
                     ? 1
                     : std::min((piece.tau_end - piece.dense.t_old) / piece.dense.h, 1.0);
    for (int64_t parts = 1, k = 1; k > 0;) {
        const double length = 1 / static_cast<double>(parts);
        const double from = static_cast<double>(k - 1) * length;
        if (from < end && !pull_part(step, from, length, end)) {
            if (parts == kMostParts)
                refuse(STIFFRK_NOT_FINITE,
                       "at t = %.16g, the adjoint is not finite, or its equations are singular", piece.t_end);
            parts *= 2;
            k *= 2;
            continue;
        }
        end = std::min(end, from);
        for (--k; k > 0 && k % 2 == 0; k /= 2) parts /= 2;
    }
}

/// The algebraic variables follow from the others, as they do in a step of implicit Euler of next to no
/// length.
void Sweep::pull_consistency(const Tape::Step& step) {
    const Piece& piece = step.piece;
    const double t = step.clock.time(piece.dense.t_old);
    const double shift = 1 / (kRootEpsilon * piece.dense.h);
    piece.dense.evaluate(n_, piece.dense.t_old, stages_, nullptr);
    set_sizes(1);
    transposed_.find_entries(t, stages_, entries_.data());
    if (!transposed_.factor(entries_.data(), sizes_, {.reals = 1, .values = {shift}}))
        refuse(STIFFRK_SINGULAR, "at t = %.16g, the algebraic equations of the adjoint are singular", t);
    std::copy_n(lambda_, stride_, mu_);
    transposed_.solve(mu_);
    transposed_.add_parameter_product(t, stages_, mu_, by_parameters_.data());
    for (Index i = 0; i < n_; ++i) mu_[i] *= shift, lambda_[i] = 0;
    transposed_.add_mass_product(mu_, lambda_);
}

double& Sweep::sum_for(const Term& term, double& by_time) {
    return term.by == model::Op::time    ? by_time
           : term.by == model::Op::state ? next_[term.column]
                                         : by_parameters_[term.column];
}

void Sweep::pull_jump(const Tape::Jump& jump) {
    double by_time = -dot(jump.slope_after, lambda_);
    for (size_t k = jump.handlers.size(); k-- > 0;) {
        std::fill_n(next_, n_, 0.0);
        for (const Term& term : jump.handlers[k]) sum_for(term, by_time) += term.value * lambda_[term.row];
        std::copy_n(next_, n_, lambda_);
    }
    std::copy_n(lambda_, n_, next_);
    double unused = 0;
    for (const Tape::Delay& delay : jump.delays) {
        const double by_delay = dot(delay.slope, lambda_) + (delay.moves_time ? by_time : 0);
        for (const Term& term : delay.terms) sum_for(term, unused) += term.value * by_delay;
    }
    std::copy_n(next_, n_, lambda_);
}

/// An output at a jump is that from before it. One at the start of the run is consistent, unless a handler
/// follows.
void Sweep::pull(const std::deque<Tape::Step>& steps, bool begins_run) {
    const HeldSwitches::Setting* held = nullptr;
    for (size_t k = steps.size(); k-- > 0;) {
        const Tape::Step& step = steps[k];
        if (step.switches.get() != held) system_.model()->switches().take(*(held = step.switches.get()));
        pull_step(step);
        if (begins_run && k == 0 && !step.jump) take_remaining_outputs();
        if (step.is_first && system_.problem.algebraic) pull_consistency(step);
        if (step.jump) pull_jump(*step.jump);
    }
}

void Sweep::take_remaining_outputs() {
    for (Index k = 0; k < std::ssize(loss_.times) * n_; ++k) lambda_[k % n_] += loss_.weights[k];
    loss_.times = {};
}

void Sweep::finish(double* by_parameters, double* by_start) {
    const SensitivityConfig& wanted = config_.sensitivities;
    take_remaining_outputs();
    for (Index k = 0; k < wanted.varied(); ++k)
        if (!std::isfinite(by_parameters_[wanted.number(k)]))
            refuse(STIFFRK_NOT_FINITE, "the derivative by parameter %td (counting from 0) is not finite",
                   wanted.number(k));
    for (Index k = 0; k < wanted.varied() && by_parameters != nullptr; ++k)
        by_parameters[k] = by_parameters_[wanted.number(k)];
    if (by_start != nullptr) std::copy_n(lambda_, n_, by_start);
}

}  // namespace stiffrk
