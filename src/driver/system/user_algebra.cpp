#include "driver/system/user_algebra.hpp"

#include <utility>

#include "driver/system/user_system.hpp"
#include "jacobian/increments.hpp"
#include "problem/bounds.hpp"

namespace stiffrk {

UserAlgebra::UserAlgebra(const Config& config, UserSystem& system, const OwnedMatrix& jacobian)
    : config_(config),
      system_(system),
      jacobian_(jacobian),
      pool_(5, padded(config.n)),
      y_(pool_.take()),
      f_(pool_.take()),
      per_move_(pool_.take()),
      moved_(pool_.take()),
      f_moved_(pool_.take()) {
    role = config.user_solver.role;
    is_matrix_free = config.is_matrix_free();
}

void UserAlgebra::move_to(const JacobianPoint& point) {
    // A difference moves a component by up to this share of itself, or of the size below which the user takes
    // it for small. The latter is held to a share of the tolerance.
    constexpr double kShareOfValue = 16 * kRootEpsilon;
    constexpr double kShareOfTolerance = 0.1;
    constexpr double kLeastShareOfValue = 1e5 * kEpsilon;  // however strict the iteration
    constexpr double kLeastMove = 1e-290;
    tau_ = point.t;
    h_ = point.h;
    is_first_ = true;
    is_beside_jump_ = false;
    std::copy_n(point.y, config_.n, y_);
    if (!is_matrix_free || config_.jacobian.product != nullptr) return;
    std::copy_n(point.f0, config_.n, f_);
    const Tolerances tolerances = config_.tolerances();
    for (Index i = 0; i < config_.n; ++i) {
        const double share = std::min(kShareOfTolerance, kShareOfValue / tolerances.rtol(i));
        const double tolerance =
            point.weights != nullptr ? 1 / std::abs(point.weights[i]) : tolerances.at(i, y_[i]);
        const double usual = std::max(share * tolerance, kShareOfValue * std::abs(y_[i]));
        per_move_[i] =
            1 / std::max({point.strictness * usual, kLeastShareOfValue * std::abs(y_[i]), kLeastMove});
    }
}

int UserAlgebra::multiply(const double* v, double* out) {
    const Index n = config_.n;
    if (config_.jacobian.product != nullptr) {
        if (system_.bounds != nullptr) v = system_.bounds->without_resting(v, moved_);
        return system_.host->call(config_.jacobian.product, system_.clock.time(tau_), y_, v, out,
                                  system_.context());
    }
    double size = 0;
    for (Index i = 0; i < n; ++i) size = std::max(size, std::abs(v[i]) * per_move_[i]);
    std::fill_n(out, n, 0.0);
    if (size < 1e-290) return 0;
    // Where f is not defined, the components that head for zero go the other way in a difference of their
    // own.
    const auto add_difference = [&](double step, const auto& takes_part) {
        for (Index i = 0; i < n; ++i) moved_[i] = y_[i] + (takes_part(i) ? step * v[i] : 0);
        if (const int code = system_.extra_rhs(tau_, moved_, nullptr, f_moved_)) return code;
        if (!all_finite(f_moved_, n)) return 1;
        for (Index i = 0; i < n; ++i) out[i] += (f_moved_[i] - f_[i]) * (1 / step);
        return 0;
    };
    const auto is_outward = [&](Index i) { return (v[i] < 0) == (y_[i] < 0); };
    int code = add_difference(1 / size, [](Index) { return true; });
    if (code == 0 && (std::exchange(is_first_, false) || is_beside_jump_))
        return discard_jumps(v, 1 / size, out);
    if (code <= 0) return code;
    code = add_difference(1 / size, is_outward);
    return code != 0 ? code : add_difference(-1 / size, [&](Index i) { return !is_outward(i); });
}

/// A difference that straddles a jump of f holds y still, and one to the other side does not. The first
/// product at a point is along the way that y goes. If that meets a jump, so may the others.
int UserAlgebra::discard_jumps(const double* v, double step, double* out) {
    constexpr double kContrast = 64;
    for (Index i = 0; i < config_.n; ++i) moved_[i] = y_[i] - step * v[i];
    const int code = system_.extra_rhs(tau_, moved_, nullptr, f_moved_);
    for (Index i = 0; i < config_.n && code == 0; ++i) {
        const double other = (f_[i] - f_moved_[i]) / step;
        const bool matters = std::abs(out[i] * step * h_) * per_move_[i] > 1;
        if (matters && kContrast * std::abs(other) < std::abs(out[i])) out[i] = other, is_beside_jump_ = true;
    }
    return std::min(code, 0);
}

int UserAlgebra::set_up(int system, std::complex<double> shift) {
    if (config_.user_solver.setup == nullptr) return 0;
    return config_.host->call(config_.user_solver.setup, system, system_.clock.time(tau_), y_,
                              is_matrix_free ? nullptr : jacobian_.storage.data(),
                              int64_t{jacobian_.storage.size()}, shift.real(), shift.imag(), config_.user);
}

int UserAlgebra::solve(int system, double* real, double* imaginary) {
    return config_.host->call(config_.user_solver.solve, system, real, imaginary, config_.user);
}

}  // namespace stiffrk
