#include "driver/initial/constraint_products.hpp"

#include "jacobian/increments.hpp"

namespace stiffrk {
namespace {

/// The preconditioner's shift makes M outweigh J by this factor in every differential row.
constexpr double kShiftMargin = 100;
constexpr int kProbes = 3;

}  // namespace

ConstraintProducts::ConstraintProducts(UserSystem& system, const std::vector<bool>& is_algebraic,
                                       const std::vector<bool>& is_pinned, Scales scales)
    : system_(system),
      user_(*system.problem.linear.callbacks),
      n_(system.problem.pencil.size()),
      is_algebraic_(is_algebraic),
      is_pinned_(is_pinned),
      scales_(scales),
      pool_(4, system.problem.pencil.stride()),
      move_(pool_.take()),
      product_(pool_.take()),
      rows_(pool_.take()),
      sums_(pool_.take()) {
    role = Role::real_preconditioner;
    is_matrix_free = true;
}

/// Sets `out` to J move_, with the algebraic rows combined into their equations.
int ConstraintProducts::multiply_rows(double* out) {
    if (const int code = user_.multiply(move_, product_)) return code;
    for (Index i = 0; i < n_; ++i) out[i] = is_algebraic_[i] ? 0 : product_[i];
    system_.equations.weights.view().for_each_entry(
        [&](Index a, Index i, double q) { out[a] += q * product_[i]; });
    return 0;
}

/// The terms of a row do not cancel for all of several irregular moves.
int ConstraintProducts::estimate_sums(const double* sizes, bool skips_pinned, double* sums) {
    std::fill_n(sums, n_, 0.0);
    for (int k = 0; k < kProbes; ++k) {
        for (Index j = 0; j < n_; ++j) {
            const double share = irregular(k * n_ + j);
            move_[j] = skips_pinned && is_pinned_[j] ? 0 : sizes[j] * (share < 0.5 ? share - 1 : share);
        }
        if (const int code = multiply_rows(rows_)) return code;
        if (!all_finite(rows_, n_)) return 1;
        for (Index i = 0; i < n_; ++i) sums[i] = std::max(sums[i], std::abs(rows_[i]));
    }
    return 0;
}

int ConstraintProducts::measure_rows(const double* y) {
    const auto measure = [&](const double* sizes, bool skips_pinned, double* result) {
        const int code = estimate_sums(sizes, skips_pinned, sums_);
        for (const Index a : system_.equations.rows) result[a] = sums_[a];
        return code;
    };
    if (const int code = measure(y, false, scales_.terms)) return code;
    if (const int code = measure(scales_.tolerance, true, scales_.row_scales)) return code;
    if (const int code = measure(scales_.tolerance, false, scales_.reach)) return code;
    shift_ = 0;
    for (Index i = 0; i < n_; ++i)
        if (!is_algebraic_[i]) shift_ = std::max(shift_, kShiftMargin * sums_[i] / scales_.reach[i]);
    // Where J has no differential rows, any shift is exact.
    if (shift_ == 0) shift_ = 1;
    return 0;
}

int ConstraintProducts::multiply(const double* v, double* out) {
    for (Index j = 0; j < n_; ++j) move_[j] = is_pinned_[j] ? 0 : v[j] * scales_.tolerance[j];
    if (const int code = multiply_rows(rows_)) return code;
    for (Index i = 0; i < n_; ++i) out[i] = is_algebraic_[i] ? rows_[i] : 0;
    system_.mass().view().for_each_entry([&](Index i, Index j, double m) {
        if (!is_algebraic_[i]) out[i] += m * v[j] * scales_.tolerance[j];
    });
    for (Index i = 0; i < n_; ++i) out[i] *= scales_.row_scales[i];
    return 0;
}

/// Borrows the stepper's first system. A stepper factors anew after any search for consistent values.
int ConstraintProducts::set_up(int /*system*/, std::complex<double> /*shift*/) {
    return user_.role == Role::none ? 0 : user_.set_up(0, shift_);
}

/// -K x = r is about (lambda M - J) x = b, where b is -lambda r in the differential rows, and Q b = r in the
/// others.
int ConstraintProducts::solve(int /*system*/, double* real, double* /*imaginary*/) {
    if (user_.role == Role::none) return 0;
    for (Index i = 0; i < n_; ++i) real[i] *= (is_algebraic_[i] ? 1 : -shift_) / scales_.row_scales[i];
    system_.equations.weights.view().for_each_entry([&](Index a, Index i, double q) {
        if (!is_algebraic_[i]) real[a] -= q * real[i];
    });
    if (const int code = user_.solve(0, real, nullptr)) return code;
    for (Index j = 0; j < n_; ++j) real[j] /= scales_.tolerance[j];
    return 0;
}

}  // namespace stiffrk
