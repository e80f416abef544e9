#include "driver/initial/consistency.hpp"

#include <cmath>

#include "jacobian/column_groups.hpp"
#include "jacobian/increments.hpp"
#include "linear/select.hpp"

namespace stiffrk {
namespace {

// Sizes of a correction, in tolerances.
constexpr double kRefused = 100;
constexpr double kConverged = 1e-3;

/// K counts as singular if it magnifies a residual by this much. Differences hide an exact zero pivot.
constexpr double kLargestCondition = 1e6;

/// Down an exponential each iteration gains a factor e, and a double spans 710 of them.
constexpr int kMostIterations = 1000;
constexpr int kMostHalvings = 60;
/// Other guesses lie a tolerance away, and then by turns this many times as far, up to so many distances.
constexpr double kGuessSpacing = 1e3;
constexpr int kGuessDistances = 5;
/// But no more than this many times the user's guess, or 1, lest f overflow.
constexpr double kFarthestGuess = 4;
constexpr double kRounding = 4 * 0x1p-52;
/// The least relative tolerance that the iteration aims for.
constexpr double kLeastRtol = 1e-13;

constexpr const char* kNeedsPreconditioner =
    "GMRES cannot solve for the algebraic variables: give a better preconditioner, or store the Jacobian";

}  // namespace

/// Visits the terms of K column by column, always in the same order.
template <class Visit>
void Consistency::for_each_entry(const Visit& visit) const {
    const MatrixView mass = system_.mass().view();
    const MatrixView weights = equations_.weights.view();
    const bool has_equations = !equations_.rows.empty();
    for (Index j = 0; j < n_; ++j) {
        for_each_in_column(mass, j, [&](Index i, double m) {
            if (!is_algebraic_[i]) visit(i, j, m);
        });
        if (!has_equations) continue;
        for_each_in_column(system_.problem.pencil.jacobian, j, [&](Index i, double entry) {
            for_each_in_column(weights, i, [&](Index a, double weight) { visit(a, j, weight * entry); });
        });
    }
}

Consistency::Consistency(const Config& config, UserSystem& system, Report& report)
    : config_(config),
      system_(system),
      report_(report),
      n_(config.n),
      equations_(system.equations),
      is_algebraic_(n_),
      is_pinned_(n_),
      pool_(11, system.problem.pencil.stride()),
      y_(pool_.take()),
      trial_(pool_.take()),
      f_(pool_.take()),
      residual_(pool_.take()),
      correction_(pool_.take()),
      next_correction_(pool_.take()),
      tolerance_(pool_.take()),
      reach_(pool_.take()),
      row_scales_(pool_.take()),
      terms_(pool_.take()),
      ones_(pool_.take()) {
    std::fill_n(ones_, n_, 1.0);
    for (const Index a : equations_.rows) is_algebraic_[a] = true;
    std::vector<int32_t> row_length(n_);
    for (const int32_t i : system.mass().rows) ++row_length[i];
    system.mass().view().for_each_place([&](Index i, Index j) {
        if (row_length[i] == 1) is_pinned_[j] = true;
    });
    if (system.problem.is_matrix_free())
        lay_out_products();
    else
        lay_out();
}

void Consistency::lay_out_products() {
    products_.emplace(system_, is_algebraic_, is_pinned_,
                      ConstraintProducts::Scales{tolerance_, reach_, row_scales_, terms_});
    pencil_.jacobian = system_.problem.pencil.jacobian;
    linear_ = make_linear_solver(
        pencil_, {.choice = {.callbacks = &*products_}, .control = &control_, .weights = ones_});
    pattern_number_ = system_.problem.pencil.pattern_number;
}

void Consistency::lay_out() {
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
    linear_ = make_linear_solver(pencil_, {.choice = choice, .control = &control_, .weights = ones_});
    linear_->reset();
    pattern_number_ = system_.problem.pencil.pattern_number;
}

/// Sets f_ and residual_, and returns the code of f.
int Consistency::evaluate_residual(double* y) {
    if (const int code = system_.extra_rhs(tau_, y, system_.accepted_slope, f_)) return code;
    std::fill_n(residual_, n_, 0.0);
    if (equations_.rows.empty()) return 0;
    equations_.weights.view().for_each_entry([&](Index a, Index i, double q) { residual_[a] += q * f_[i]; });
    // Rows that are added up may leave nothing but their rounding errors.
    std::fill_n(next_correction_, n_, 0.0);
    equations_.weights.view().for_each_entry(
        [&](Index a, Index i, double q) { next_correction_[a] += std::abs(q * f_[i]); });
    for (const Index a : equations_.rows)
        if (std::abs(residual_[a]) < kRounding * next_correction_[a]) residual_[a] = 0;
    return 0;
}

/// Builds K and the scales at y_, where f_ and residual_ are current. Differences that `widen` rise above the
/// rounding of a large residual, but are far off where it is large because f is steep.
stiffrk_status Consistency::linearise(bool widens) {
    double scale = 1;
    for (const Index a : equations_.rows)
        scale = std::max(scale, std::min(widens ? 1e8 : 1, std::abs(residual_[a])));
    if (const int code =
            equations_.rows.empty()
                ? 0
                : system_.scaled_jacobian({tau_, y_, system_.accepted_slope, f_, nullptr, 0}, scale))
        return callback_failure("the Jacobian", code);
    if (pattern_number_ != system_.problem.pencil.pattern_number) lay_out();

    const Tolerances tolerances = config_.tolerances();
    double largest = 0;
    for (Index j = 0; j < n_; ++j) largest = std::max(largest, std::abs(y_[j]));
    for (Index j = 0; j < n_; ++j) {
        tolerance_[j] = tolerances.atol(j) + std::max(tolerances.rtol(j), kLeastRtol) * std::abs(y_[j]);
        if (tolerance_[j] == 0) tolerance_[j] = kLeastRtol * (largest > 0 ? largest : 1);
    }

    std::fill_n(reach_, n_, 0.0);
    std::fill_n(row_scales_, n_, 0.0);
    std::fill_n(terms_, n_, 0.0);
    for_each_entry([&](Index i, Index j, double value) {
        reach_[i] += std::abs(value) * tolerance_[j];
        if (!is_pinned_[j]) row_scales_[i] += std::abs(value) * tolerance_[j];
        terms_[i] += std::abs(value * y_[j]);
    });
    if (const int code = products_ ? products_->measure_rows(y_) : 0)
        return callback_failure("a product with the Jacobian", code);
    for (Index i = 0; i < n_; ++i)
        row_scales_[i] = 1 / (row_scales_[i] > 0 ? row_scales_[i] : reach_[i] > 0 ? reach_[i] : 1);
    return products_ ? STIFFRK_OK : fill_matrix();
}

stiffrk_status Consistency::fill_matrix() {
    matrix_.clear();
    double* next = matrix_.storage.data();
    for_each_entry([&](Index i, Index j, double value) {
        // A pinned variable stays as it is, so its column matters only in its own row.
        const bool idle = is_pinned_[j] && is_algebraic_[i] && std::isfinite(value);
        (pattern_.exists() ? *next++ : matrix_.view.column(j)[i]) +=
            idle ? 0 : value * tolerance_[j] * row_scales_[i];
    });
    linear_->jacobian_changed();
    return matrix_.view.is_finite() ? STIFFRK_OK : callback_failure("the Jacobian", 0);
}

bool Consistency::residual_is_rounding() const {
    return std::all_of(equations_.rows.begin(), equations_.rows.end(),
                       [&](Index a) { return std::abs(residual_[a]) <= kRounding * terms_[a]; });
}

/// Solves K correction = -residual, and returns the largest component in tolerances; NaN counts as infinite.
double Consistency::solve(const double* residual, double* correction) const {
    std::fill_n(correction, pencil_.stride(), 0.0);
    for (const Index a : equations_.rows) correction[a] = residual[a] * row_scales_[a];
    linear_->solve_real(0, correction);
    double size = 0;
    for (Index j = 0; j < n_; ++j) {
        if (std::isnan(correction[j])) return INFINITY;
        if (is_pinned_[j]) correction[j] = 0;
        size = std::max(size, std::abs(correction[j]));
        correction[j] *= tolerance_[j];
    }
    return size;
}

/// Where an iteration fails, the next factorisation is a direct one.
double Consistency::factor_and_solve() {
    double size = INFINITY;
    for (int attempt = 0; attempt == 0 || (attempt == 1 && control_.failed && !products_); ++attempt)
        size = linear_->factor({.reals = 1}) == Factored::ok ? solve(residual_, correction_) : INFINITY;
    return size;
}

/// The index may be higher than declared. The method can still cope while this is true.
bool Consistency::equations_hold() const {
    return std::all_of(equations_.rows.begin(), equations_.rows.end(),
                       [&](Index a) { return std::abs(residual_[a]) <= kRefused * reach_[a]; });
}

/// Then the correction is mostly noise.
bool Consistency::is_nearly_singular() const {
    // A residual of one tolerance that no plain combination of the equations cancels.
    for (const Index a : equations_.rows) trial_[a] = std::cos(static_cast<double>(a * a)) / row_scales_[a];
    return solve(trial_, next_correction_) > kLargestCondition;
}

/// Halves the step until the correction that would follow it, with the same K, is smaller (Deuflhard's
/// natural monotonicity test). Returns STIFFRK_INCONSISTENT, without a report, if no step does.
stiffrk_status Consistency::take_damped_step(double size) {
    double damping = 1;
    while (damping * size > kConverged / 2) {
        for (Index j = 0; j < n_; ++j) trial_[j] = y_[j] + damping * correction_[j];
        const bool is_outside = std::ranges::any_of(config_.nonnegative, [&](Index j) {
            return trial_[j] < std::min(y_[j], -config_.tolerances().atol(j));
        });
        const int code = is_outside ? 1 : evaluate_residual(trial_);
        if (code < 0) return callback_failure("f", code);
        if (code == 0 && solve(residual_, next_correction_) < (1 - damping / 4) * size) {
            std::swap(y_, trial_);
            return STIFFRK_OK;
        }
        damping /= 2;
    }
    if (const int code = evaluate_residual(y_)) return callback_failure("f", code);
    return STIFFRK_INCONSISTENT;
}

/// A correction is small too if K is far too large. So the residual must answer to a move of one tolerance by
/// at least its own size.
stiffrk_status Consistency::confirm(double size) {
    if (size == 0) return STIFFRK_OK;
    for (Index j = 0; j < n_; ++j) trial_[j] = y_[j] + correction_[j] / size;
    const int code = evaluate_residual(trial_);
    if (code != 0) return code < 0 ? callback_failure("f", code) : STIFFRK_OK;
    if (std::isinf(solve(residual_, next_correction_))) return STIFFRK_OK;
    for (Index j = 0; j < n_; ++j)
        if (std::abs(next_correction_[j] - correction_[j]) >= size * tolerance_[j]) return STIFFRK_OK;
    if (const int again = evaluate_residual(y_)) return callback_failure("f", again);
    return violation(
        STIFFRK_INCONSISTENT,
        "Newton's iteration found no consistent values from this guess, since the Jacobian is far "
        "larger than the change of f");
}

/// Iterates from y_. It may succeed without a result, if the guess is to stay as it is.
stiffrk_status Consistency::search(Goal goal, bool widens) {
    constexpr const char* kNotFound = "Newton's iteration found no consistent values from this guess";
    is_found_ = false;
    if (const int code = evaluate_residual(y_)) return callback_failure("f", code);
    if (!all_finite(f_, n_)) return report_not_finite(report_, system_.clock.time(tau_), f_, n_);
    if (std::all_of(residual_, residual_ + n_, [](double r) { return r == 0; })) {
        is_found_ = true;
        return STIFFRK_OK;
    }

    if (pattern_number_ == system_.problem.pencil.pattern_number) linear_->reset();
    bool may_stay = false;
    for (int iteration = 0;; ++iteration) {
        if (const stiffrk_status status = linearise(widens))
            return iteration == 0 || status == STIFFRK_STOPPED ? status
                                                               : violation(STIFFRK_INCONSISTENT, kNotFound);
        if (residual_is_rounding()) break;
        const double size = factor_and_solve();
        if (iteration == 0 && size > 1) system_.unsolved = worst_equation();
        if (std::isinf(size)) {
            if (may_stay) return STIFFRK_OK;
            if (equations_hold()) {
                is_found_ = true;
                return STIFFRK_OK;
            }
            if (iteration > 0) return violation(STIFFRK_INCONSISTENT, kNotFound);
            return violation(STIFFRK_SINGULAR,
                             "the algebraic equations cannot be solved for the algebraic variables there, so "
                             "the guess is poor or the index is above 1");
        }
        if (iteration == 0) {
            const bool hold = size > kConverged && equations_hold();
            const bool futile = hold && is_nearly_singular();
            if (futile && goal != Goal::correct) return STIFFRK_OK;
            may_stay = futile || (hold && goal == Goal::resume);
        }
        if (iteration == 0 && goal < Goal::correct && size > kRefused)
            return violation(STIFFRK_INCONSISTENT,
                             "give consistent values, or ask for them with STIFFRK_START_CORRECT");
        if (size <= kConverged && (goal == Goal::correct || widens))
            if (const stiffrk_status status = confirm(size)) return status;
        if (goal == Goal::check || (iteration == 0 && size <= kConverged)) return STIFFRK_OK;
        if (size <= kConverged) {
            for (Index j = 0; j < n_; ++j) y_[j] += correction_[j];
            break;
        }
        const stiffrk_status status =
            iteration < kMostIterations ? take_damped_step(size) : STIFFRK_INCONSISTENT;
        if (status == STIFFRK_INCONSISTENT && size <= 1) break;
        if (status == STIFFRK_INCONSISTENT && may_stay) return STIFFRK_OK;
        if (status == STIFFRK_INCONSISTENT) return violation(status, kNotFound);
        if (status != STIFFRK_OK) return status;
    }
    system_.unsolved.reset();
    is_found_ = true;
    return STIFFRK_OK;
}

/// Puts one of the other guesses in y_, or returns false if there are no more. They move the variables whose
/// derivatives occur nowhere, to either side and ever further. That leaves a point where a derivative
/// vanishes. A search that is to make any correction also goes round zero, which leaves a saturation or an
/// overflow.
bool Consistency::load_guess(Goal goal, int number, const double* y) {
    const int centres = goal == Goal::correct ? 2 : goal == Goal::resume ? 1 : 0;
    if (number >= 2 * kGuessDistances * centres) return false;
    const int turn = number / 2;
    const int distance = turn / centres;
    const double reach = std::pow(kGuessSpacing, distance);
    const Tolerances tolerances = config_.tolerances();
    const std::vector<int32_t>& starts = system_.mass().starts;
    bool has_moved = false;
    for (Index j = 0; j < n_; ++j) {
        y_[j] = y[j];
        if (starts[j] != starts[j + 1]) continue;
        if (turn % centres == 1) y_[j] = 0;
        const double move = std::min(reach * std::max(tolerances.at(j, y_[j]), kLeastRtol),
                                     kFarthestGuess * std::max(std::abs(y[j]), 1.0));
        y_[j] += (number % 2 == 0 ? move : -move) * (1 + irregular(j));
        has_moved = true;
    }
    return has_moved;
}

stiffrk_status Consistency::enforce(Goal goal, double tau, double* y) {
    tau_ = tau;
    if (!config_.is_implicit()) system_.unsolved.reset();
    std::copy_n(y, n_, y_);
    control_.stopped = false;
    stiffrk_status status = search(goal, false);
    if (products_) {
        if (control_.stopped) return callback_failure("a product or the preconditioner", -1);
        // GMRES may fail where a step, whose matrix is another, still gets through.
        if (goal == Goal::resume && (status == STIFFRK_INCONSISTENT || status == STIFFRK_SINGULAR)) {
            report_.clear();
            return STIFFRK_OK;
        }
    }
    const bool is_refused = goal < Goal::correct && status == STIFFRK_INCONSISTENT;
    if (status != STIFFRK_OK && status != STIFFRK_STOPPED && !is_refused) {
        // The report is about the user's own guess.
        const Report first_report = report_;
        const stiffrk_status first_status = status;
        std::copy_n(y, n_, y_);
        status = search(goal, true);
        for (int number = 0; status != STIFFRK_OK && status != STIFFRK_STOPPED && load_guess(goal, number, y);
             ++number) {
            status = search(Goal::correct, false);
            if (status == STIFFRK_OK && !is_found_) status = STIFFRK_INCONSISTENT;
        }
        if (status == STIFFRK_STOPPED) return status;
        report_ = first_report;
        if (status != STIFFRK_OK) return first_status;
        report_.clear();
    }
    if (status != STIFFRK_OK || !is_found_) return status;
    for (Index j = 0; goal == Goal::recover && j < n_; ++j)
        if (y_[j] != y[j] && std::abs(y_[j] - y[j]) > kRefused * tolerance_[j]) return STIFFRK_INCONSISTENT;
    std::copy_n(y_, n_, y);
    return STIFFRK_OK;
}

/// Sets `correction` to what K makes of f - M y' in the differential rows, and returns its largest component
/// in tolerances.
double Consistency::slope_correction(const double* slope, double* correction) const {
    std::copy_n(f_, n_, correction);
    system_.mass().view().for_each_entry([&](Index i, Index j, double m) { correction[i] -= m * slope[j]; });
    for (Index i = 0; i < n_; ++i) correction[i] *= is_algebraic_[i] ? 0 : -row_scales_[i];
    linear_->solve_real(0, correction);
    double size = 0;
    for (Index j = 0; j < n_; ++j) {
        size = std::isnan(correction[j]) ? INFINITY : std::max(size, std::abs(correction[j]));
        correction[j] *= tolerance_[j];
    }
    return size;
}

stiffrk_status Consistency::improve_slope(double tau, double span, const double* y, double* slope,
                                          bool& is_good) {
    // The first step's iteration does the rest.
    constexpr double kGoodShare = 1e-2;
    tau_ = tau;
    std::copy_n(y, n_, y_);
    if (const int code = evaluate_residual(y_)) return callback_failure("f", code);
    if (!all_finite(f_, n_)) return report_not_finite(report_, system_.clock.time(tau_), f_, n_);
    if (const stiffrk_status status = linearise(false)) return status;
    system_.unsolved.reset();
    is_good = true;
    const double size =
        linear_->factor({.reals = 1}) == Factored::ok ? slope_correction(slope, correction_) : INFINITY;
    if (std::isinf(size)) return STIFFRK_OK;  // `enforce` will tell why
    std::copy_n(slope, n_, trial_);
    double speed = 0;
    for (Index j = 0; j < n_; ++j) speed = std::max(speed, std::abs(slope[j]) / tolerance_[j]);
    is_good = size <= kGoodShare * speed;
    if (!is_good && system_.implicit->is_nonlinear) system_.unsolved = worst_slope(slope);
    for (int k = 0; k < kMostHalvings && size > 0; ++k) {
        const double damping = std::ldexp(1.0, -k);
        for (Index j = 0; j < n_; ++j) slope[j] = trial_[j] + damping * correction_[j];
        const int code = evaluate_residual(y_);
        if (code < 0) return callback_failure("f", code);
        if (code == 0 && slope_correction(slope, next_correction_) < (1 - damping / 4) * size)
            return STIFFRK_OK;
        if (is_good) break;
    }
    std::copy_n(trial_, n_, slope);
    is_good = true;
    return system_.unsolved && size * span > kRefused ? give_up_slope(slope) : STIFFRK_OK;
}

/// The differential equation whose residual is largest beside what y' can do about it.
Unsolved Consistency::worst_slope(const double* slope) const {
    double* const residual = next_correction_;
    std::copy_n(f_, n_, residual);
    system_.mass().view().for_each_entry([&](Index i, Index j, double m) { residual[i] -= m * slope[j]; });
    const auto badness = [&](Index i) {
        return is_algebraic_[i] ? 0 : std::abs(residual[i]) * row_scales_[i];
    };
    Index worst = 0;
    for (Index i = 1; i < n_; ++i)
        if (badness(i) > badness(worst)) worst = i;
    return {worst, -residual[worst]};
}

/// No step lessens the residual. That is a failure unless it may be noise in the terms of its equation.
stiffrk_status Consistency::give_up_slope(const double* slope) {
    constexpr double kMostNoise = 1e-3;
    const Unsolved unsolved = *system_.unsolved;
    if (const int code = evaluate_residual(y_)) return callback_failure("f", code);
    if (const int code = system_.scaled_jacobian({tau_, y_, system_.accepted_slope, f_, nullptr, 0}, 1))
        return callback_failure("the Jacobian", code);
    double terms = 0;
    for (const auto& [matrix, v] : {std::pair<MatrixView, const double*>{system_.problem.pencil.jacobian, y_},
                                    {system_.mass().view(), slope}})
        matrix.for_each_entry([&, v = v](Index i, Index j, double entry) {
            if (i == unsolved.equation) terms += std::abs(entry * v[j]);
        });
    return std::abs(unsolved.residual) > kMostNoise * terms
               ? report_unsolved(report_, system_.clock.time(tau_), unsolved)
               : STIFFRK_OK;
}

Setback Consistency::restore(double tau, double* y) {
    const stiffrk_status status = enforce(Goal::recover, tau, y);
    report_.clear();
    config_.clip(y);
    return status == STIFFRK_STOPPED ? Setback::stopped : Setback::none;
}

stiffrk_status Consistency::callback_failure(const char* name, int code) const {
    const stiffrk_status status = report_.fail(code < 0   ? STIFFRK_STOPPED
                                               : code > 0 ? STIFFRK_STEP_TOO_SMALL
                                                          : STIFFRK_NOT_FINITE,
                                               "at t = %.16g, in the test of the algebraic equations, %s %s",
                                               system_.clock.time(tau_), name,
                                               code < 0   ? "asked to stop"
                                               : code > 0 ? "refused the state"
                                                          : "returned a value that is not finite");
    return code > 0 ? report_.blame(status, {STIFFRK_CAUSE_REFUSED}) : status;
}

/// The algebraic equation whose residual is largest beside its reach.
Unsolved Consistency::worst_equation() const {
    const auto badness = [&](Index a) { return residual_[a] == 0 ? 0 : std::abs(residual_[a]) / reach_[a]; };
    const Index worst = *std::max_element(equations_.rows.begin(), equations_.rows.end(),
                                          [&](Index a, Index b) { return badness(a) < badness(b); });
    return {worst, residual_[worst]};
}

stiffrk_status Consistency::violation(stiffrk_status status, const char* remark) const {
    const auto [worst, residual] = worst_equation();
    if (products_ && control_.failed) remark = kNeedsPreconditioner;
    const bool alone = std::count(equations_.weights.rows.begin(), equations_.weights.rows.end(), worst) == 1;
    return report_.fail(status,
                        "at t = %.16g, equation %td (counting from 0)%s is algebraic and off by %g; %s",
                        system_.clock.time(tau_), worst,
                        alone ? "" : ", combined with earlier ones so that y' cancels,", residual, remark);
}

stiffrk_status report_not_finite(Report& report, double t, const double* f, Index n) {
    const Index i = std::find_if(f, f + n, [](double x) { return !std::isfinite(x); }) - f;
    return report.fail(
        STIFFRK_NOT_FINITE,
        "at t = %.16g, in the test of the algebraic equations, f returned a value that is not finite, "
        "in equation %td (counting from 0)",
        t, i);
}

stiffrk_status report_unsolved(Report& report, double t, Unsolved unsolved) {
    return report.fail(
        STIFFRK_INCONSISTENT,
        "at t = %.16g, equation %td (counting from 0) is off by %g; Newton's iteration found no "
        "consistent values from this guess",
        t, unsolved.equation, unsolved.residual);
}

}  // namespace stiffrk
