// The matrix K where J is not stored, as GMRES takes it.
//
// K is applied by products with J. Its differential rows are those of (lambda M - J) / lambda for a large
// lambda, and its algebraic ones for any. So the user's preconditioner or solver serves for K too.
#include "driver/initial/constraints.hpp"
#include "jacobian/increments.hpp"

namespace stiffrk {
namespace {

/// The preconditioner's shift makes M outweigh J by this factor in every differential row.
constexpr double kShiftMargin = 100;
constexpr int kProbes = 3;

}  // namespace

/// Sets rows_ to J move_, with the algebraic rows combined into their equations.
int Constraints::multiply_rows() {
    if (const int code = system_.problem.linear.callbacks->multiply(move_, product_)) return code;
    for (Index i = 0; i < n_; ++i) rows_[i] = is_algebraic[i] ? 0 : product_[i];
    equations_.weights.view().for_each_entry(
        [&](Index a, Index i, double q) { rows_[a] += q * product_[i]; });
    return 0;
}

/// The terms of a row do not cancel for all of several irregular moves.
int Constraints::estimate_sums(const double* sizes, bool skips_pinned, double* result) {
    std::fill_n(sums_, n_, 0.0);
    for (int k = 0; k < kProbes; ++k) {
        for (Index j = 0; j < n_; ++j) {
            const double share = irregular(k * n_ + j);
            move_[j] = skips_pinned && is_pinned_[j] ? 0 : sizes[j] * (share < 0.5 ? share - 1 : share);
        }
        if (const int code = multiply_rows()) return code;
        if (!all_finite(rows_, n_)) return 1;
        for (Index i = 0; i < n_; ++i) sums_[i] = std::max(sums_[i], std::abs(rows_[i]));
    }
    for (const Index a : equations_.rows) result[a] = sums_[a];
    return 0;
}

/// Estimates for each algebraic row what `linearise` sums up for a stored J.
int Constraints::measure_rows(const double* y) {
    if (const int code = estimate_sums(y, false, terms)) return code;
    if (const int code = estimate_sums(tolerance, true, row_scales)) return code;
    if (const int code = estimate_sums(tolerance, false, reach)) return code;
    shift_ = 0;
    for (Index i = 0; i < n_; ++i)
        if (!is_algebraic[i]) shift_ = std::max(shift_, kShiftMargin * sums_[i] / reach[i]);
    // Where J has no differential rows, any shift is exact.
    if (shift_ == 0) shift_ = 1;
    return 0;
}

int Constraints::multiply(const double* v, double* out) {
    for (Index j = 0; j < n_; ++j) move_[j] = is_pinned_[j] ? 0 : v[j] * tolerance[j];
    if (const int code = multiply_rows()) return code;
    for (Index i = 0; i < n_; ++i) out[i] = is_algebraic[i] ? rows_[i] : 0;
    system_.mass().view().for_each_entry([&](Index i, Index j, double m) {
        if (!is_algebraic[i]) out[i] += m * v[j] * tolerance[j];
    });
    for (Index i = 0; i < n_; ++i) out[i] *= row_scales[i];
    return 0;
}

/// Borrows the stepper's first system. A stepper factors anew after any search for consistent values.
int Constraints::set_up(int /*system*/, std::complex<double> /*shift*/) {
    LinearCallbacks& user = *system_.problem.linear.callbacks;
    return user.role == Role::none ? 0 : user.set_up(0, shift_);
}

/// -K x = r is about (lambda M - J) x = b, where b is -lambda r in the differential rows, and Q b = r in the
/// others.
int Constraints::solve(int /*system*/, double* real, double* /*imaginary*/) {
    LinearCallbacks& user = *system_.problem.linear.callbacks;
    if (user.role == Role::none) return 0;
    for (Index i = 0; i < n_; ++i) real[i] *= (is_algebraic[i] ? 1 : -shift_) / row_scales[i];
    equations_.weights.view().for_each_entry([&](Index a, Index i, double q) {
        if (!is_algebraic[i]) real[a] -= q * real[i];
    });
    if (const int code = user.solve(0, real, nullptr)) return code;
    for (Index j = 0; j < n_; ++j) real[j] /= tolerance[j];
    return 0;
}

}  // namespace stiffrk
