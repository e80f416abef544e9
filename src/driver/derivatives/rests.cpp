#include "driver/derivatives/rests.hpp"

#include "step/slope.hpp"

namespace stiffrk {

Rests::Rests(const Config& config, UserSystem& system, UserVariation& variation)
    : config_(config),
      system_(system),
      variation_(variation),
      stride_(system.problem.pencil.stride()),
      is_grounded_(config.n),
      pool_(5, stride_),
      y_(pool_.take()),
      before_(pool_.take()),
      after_(pool_.take()),
      f_(pool_.take()),
      room_(pool_.take()) {}

void Rests::hold(double* slope) const {
    for (const Index i : config_.nonnegative)
        if (system_.bounds->rests(i) || (is_grounded_[i] && system_.bounds->falls(slope[i]))) slope[i] = 0;
}

void Rests::clear(double* vectors, Index count, Index stride) const {
    for (const Index i : config_.nonnegative)
        for (Index k = 0; k < count && system_.bounds->rests(i); ++k) vectors[k * stride + i] = 0;
}

void Rests::note_step(const Piece& piece) {
    constexpr int kBisections = 40;
    const DenseOutput& dense = piece.dense;
    for (const Index i : config_.nonnegative) {
        if (dense.value(i, piece.tau_end) > config_.tolerances().atol(i))
            is_grounded_[i] = system_.bounds->rests(i);
        if (!system_.bounds->rests(i)) continue;
        const auto rises = [&](double tau) { return dense.slope(i, tau) * dense.h > 0; };
        if (rises(dense.t_old) && rises(piece.tau_end)) continue;
        double before = dense.t_old, turn = piece.tau_end;
        for (int k = 0; k < kBisections && rises(turn); ++k) {
            const double middle = (before + turn) / 2;
            (rises(middle) ? turn : before) = middle;
        }
        for (Index c = 0; c < variation_.columns; ++c) {
            const DenseOutput column = variation_.dense_of(piece, c);
            variation_.values[c * stride_ + i] = column.value(i, piece.tau_end) - column.value(i, turn);
        }
    }
}

int Rests::find_slope(double tau, double h, const Work& work, double* slope) {
    const Operands at{system_.clock.time(tau), y_, config_.is_implicit() ? slope : nullptr};
    std::fill_n(slope, config_.n, 0.0);
    if (config_.is_implicit()) std::copy_n(system_.accepted_slope, config_.n, slope);
    return solve_for_slope(
        work, h, [&](double* f) { return variation_.f.evaluate(at, f); }, f_, slope, room_);
}

/// Both slopes come from f at one point, so that its noise cancels: with the component at rest, and with it
/// at the top of the layer in which an outflow may stop.
int Rests::arrive(Index i, double tau, const double* y, const Piece& last_step, const Work& work) {
    constexpr double kShortShare = 1e-4;
    Bounds& bounds = *system_.bounds;
    const double h = kShortShare * last_step.dense.h;
    is_grounded_[i] = true;
    std::copy_n(y, config_.n, y_);
    // A mass matrix needs the J of a step.
    int code = last_step.dense.degree > 0 || !config_.has_mass() ? find_slope(tau, h, work, after_) : 1;
    y_[i] = bounds.layer(i);
    bounds.set_resting(i, false);
    if (code == 0) code = find_slope(tau, h, work, before_);
    bounds.set_resting(i, true);
    for (Index c = 0; c < variation_.columns; ++c) {
        double* const values = variation_.values + c * stride_;
        const double delay = -values[i] / before_[i];
        for (Index j = 0; j < config_.n && code == 0 && bounds.falls(before_[i]); ++j)
            if (!bounds.rests(j)) values[j] += delay * (before_[j] - after_[j]);
        values[i] = 0;
    }
    return code;
}

}  // namespace stiffrk
