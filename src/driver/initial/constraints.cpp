#include "driver/initial/constraints.hpp"

#include "linear/select.hpp"

namespace stiffrk {

/// Visits the terms of K column by column, always in the same order.
void Constraints::for_each_entry(const auto& visit) const {
    const MatrixView mass = system_.mass().view();
    const MatrixView weights = equations_.weights.view();
    const bool has_equations = !equations_.rows.empty();
    for (Index j = 0; j < n_; ++j) {
        for_each_in_column(mass, j, [&](Index i, double m) {
            if (!is_algebraic[i]) visit(i, j, m);
        });
        if (!has_equations) continue;
        for_each_in_column(system_.problem.pencil.jacobian, j, [&](Index i, double entry) {
            for_each_in_column(weights, i, [&](Index a, double weight) { visit(a, j, weight * entry); });
        });
    }
}

Constraints::Constraints(const Config& config, UserSystem& system, Report& report)
    : config_(config),
      system_(system),
      report_(report),
      n_(config.n),
      equations_(system.equations),
      is_pinned_(n_),
      is_algebraic(n_) {
    std::fill_n(ones_, n_, 1.0);
    for (const Index a : equations_.rows) is_algebraic[a] = true;
    std::vector<int32_t> row_length(n_);
    for (const int32_t i : system.mass().rows) ++row_length[i];
    system.mass().view().for_each_place([&](Index i, Index j) {
        if (row_length[i] == 1) is_pinned_[j] = true;
    });
    if (!system.problem.is_matrix_free()) {
        lay_out();
        return;
    }
    role = Role::real_preconditioner;
    is_matrix_free = true;
    pencil_.jacobian = system_.problem.pencil.jacobian;
    linear_ =
        make_linear_solver(pencil_, {.choice = {.callbacks = this}, .control = &control, .weights = ones_});
    pattern_number_ = system_.problem.pencil.pattern_number;
}

void Constraints::lay_out() {
    pattern_number_ = -1;
    // An equation that adds up distant rows would widen a narrow band without limit.
    Bandwidths band;
    for_each_entry([&](Index i, Index j, double) { band.include(i, j); });
    const MatrixView& jacobian = system_.problem.pencil.jacobian;
    const bool may_be_sparse = kHaveSparseSolver && config_.linear.library != LinearLibrary::lapack;
    if (jacobian.is_sparse() ||
        (may_be_sparse && band.width() > 4 * (jacobian.lower + jacobian.upper) + 64)) {
        pattern_ = SparseMatrix::collect(n_, [&](const auto& add) { for_each_entry(add); });
        std::ranges::fill(pattern_.values, 0.0);
        matrix_ = OwnedMatrix::sparse(pattern_);
    } else {
        matrix_ = OwnedMatrix::enclosing(n_, band);
    }
    pencil_.jacobian = matrix_.view;
    // The shift is zero. An identity for M would hide from the ordering which diagonal entries K lacks.
    if (pattern_.exists()) pencil_.mass = pattern_.view();
    // The user's callbacks know nothing of K, and a failure of GMRES must not pass for a singular matrix.
    const bool is_direct =
        config_.linear.library == LinearLibrary::lapack || config_.linear.library == LinearLibrary::klu;
    const LinearChoice choice{is_direct ? config_.linear.library : LinearLibrary::automatic,
                              {},
                              config_.method.has(kInexactMatrices) || config_.asks_for_gmres()};
    linear_ = make_linear_solver(pencil_, {.choice = choice, .control = &control, .weights = ones_});
    linear_->reset();
    pattern_number_ = system_.problem.pencil.pattern_number;
}

int Constraints::evaluate(double* y) {
    if (const int code = system_.extra_rhs(tau, y, system_.accepted_slope, f)) return code;
    std::fill_n(residual, n_, 0.0);
    if (equations_.rows.empty()) return 0;
    equations_.weights.view().for_each_entry([&](Index a, Index i, double q) { residual[a] += q * f[i]; });
    // Rows that are added up may leave nothing but their rounding errors.
    std::fill_n(sums_, n_, 0.0);
    equations_.weights.view().for_each_entry(
        [&](Index a, Index i, double q) { sums_[a] += std::abs(q * f[i]); });
    for (const Index a : equations_.rows)
        if (std::abs(residual[a]) < kRounding * sums_[a]) residual[a] = 0;
    return 0;
}

stiffrk_status Constraints::begin(double* y) {
    if (const int code = evaluate(y)) return callback_failure("f", code);
    if (!all_finite(f, n_)) return report_not_finite(report_, system_.clock.time(tau), f, n_);
    if (pattern_number_ == system_.problem.pencil.pattern_number) linear_->reset();
    return STIFFRK_OK;
}

stiffrk_status Constraints::linearise(double* y, bool widens) {
    double scale = 1;
    for (const Index a : equations_.rows)
        scale = std::max(scale, std::min(widens ? 1e8 : 1, std::abs(residual[a])));
    if (const int code = equations_.rows.empty() ? 0 : take_jacobian(y, scale))
        return callback_failure("the Jacobian", code);
    if (pattern_number_ != system_.problem.pencil.pattern_number) lay_out();

    const Tolerances tolerances = config_.tolerances();
    double largest = 0;
    for (Index j = 0; j < n_; ++j) largest = std::max(largest, std::abs(y[j]));
    for (Index j = 0; j < n_; ++j) {
        tolerance[j] = tolerances.atol(j) + std::max(tolerances.rtol(j), kLeastRtol) * std::abs(y[j]);
        if (tolerance[j] == 0) tolerance[j] = kLeastRtol * (largest > 0 ? largest : 1);
    }

    std::fill_n(reach, n_, 0.0);
    std::fill_n(row_scales, n_, 0.0);
    std::fill_n(terms, n_, 0.0);
    for_each_entry([&](Index i, Index j, double value) {
        reach[i] += std::abs(value) * tolerance[j];
        if (!is_pinned_[j]) row_scales[i] += std::abs(value) * tolerance[j];
        terms[i] += std::abs(value * y[j]);
    });
    if (const int code = is_matrix_free ? measure_rows(y) : 0)
        return callback_failure("a product with the Jacobian", code);
    for (Index i = 0; i < n_; ++i)
        row_scales[i] = 1 / (row_scales[i] > 0 ? row_scales[i] : reach[i] > 0 ? reach[i] : 1);
    return is_matrix_free ? STIFFRK_OK : fill_matrix();
}

stiffrk_status Constraints::fill_matrix() {
    matrix_.clear();
    double* next = matrix_.storage.data();
    for_each_entry([&](Index i, Index j, double value) {
        // A pinned variable stays as it is, so its column matters only in its own row.
        const bool idle = is_pinned_[j] && is_algebraic[i] && std::isfinite(value);
        (pattern_.exists() ? *next++ : matrix_.view.column(j)[i]) +=
            idle ? 0 : value * tolerance[j] * row_scales[i];
    });
    linear_->jacobian_changed();
    return matrix_.view.is_finite() ? STIFFRK_OK : callback_failure("the Jacobian", 0);
}

double Constraints::correct(const double* r, double* correction, bool keeps_pinned) const {
    std::fill(correction + n_, correction + pencil_.stride(), 0.0);
    for (Index i = 0; i < n_; ++i) correction[i] = r[i] != 0 ? r[i] * row_scales[i] : 0;
    linear_->solve_real(0, correction);
    double size = 0;
    for (Index j = 0; j < n_; ++j) {
        if (std::isnan(correction[j])) return INFINITY;
        if (keeps_pinned && is_pinned_[j]) correction[j] = 0;
        size = std::max(size, std::abs(correction[j]));
        correction[j] *= tolerance[j];
    }
    return size;
}

stiffrk_status Constraints::callback_failure(const char* name, int code) const {
    const stiffrk_status status = report_.fail(code < 0   ? STIFFRK_STOPPED
                                               : code > 0 ? STIFFRK_STEP_TOO_SMALL
                                                          : STIFFRK_NOT_FINITE,
                                               "at t = %.16g, in the test of the algebraic equations, %s %s",
                                               system_.clock.time(tau), name,
                                               code < 0   ? "asked to stop"
                                               : code > 0 ? "refused the state"
                                                          : "returned a value that is not finite");
    return code > 0 ? report_.blame(status, {STIFFRK_CAUSE_REFUSED}) : status;
}

stiffrk_status report_not_finite(Report& report, double t, const double* f, Index n) {
    const Index i = std::find_if(f, f + n, [](double x) { return !std::isfinite(x); }) - f;
    return report.fail(
        STIFFRK_NOT_FINITE,
        "at t = %.16g, in the test of the algebraic equations, f returned a value that is not finite, "
        "in equation %td (counting from 0)",
        t, i);
}

}  // namespace stiffrk
