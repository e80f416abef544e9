#include "driver/initial/consistency.hpp"

#include "jacobian/increments.hpp"

namespace stiffrk {
namespace {

/// The size of a last correction, in tolerances.
constexpr double kConverged = 1e-3;

/// K counts as singular if it magnifies a residual by this much. Differences hide an exact zero pivot.
constexpr double kLargestCondition = 1e6;

/// Down an exponential each iteration gains a factor e, and a double spans 710 of them.
constexpr int kMostIterations = 1000;
/// Other guesses lie a tolerance away, and then by turns this many times as far, up to so many distances.
constexpr double kGuessSpacing = 1e3;
constexpr int kGuessDistances = 5;
/// But no more than this many times the user's guess, or 1, lest f overflow.
constexpr double kFarthestGuess = 4;

constexpr const char* kNeedsPreconditioner =
    "GMRES cannot solve for the algebraic variables: give a better preconditioner, or store the Jacobian";

}  // namespace

Consistency::Consistency(const Config& config, UserSystem& system, Report& report)
    : k(config, system, report),
      config_(config),
      system_(system),
      report_(report),
      n_(config.n),
      equations_(system.equations) {}

bool Consistency::residual_is_rounding() const {
    return std::all_of(equations_.rows.begin(), equations_.rows.end(), [&](Index a) {
        return std::abs(k.residual[a]) <= Constraints::kRounding * k.terms[a];
    });
}

/// Where an iteration fails, the next factorisation is a direct one.
double Consistency::factor_and_solve() {
    double size = INFINITY;
    for (int attempt = 0; attempt == 0 || (attempt == 1 && k.control.failed && !config_.is_matrix_free());
         ++attempt)
        size = k.factor() ? k.correct(k.residual, correction_) : INFINITY;
    return size;
}

/// The index may be higher than declared. The method can still cope while this is true.
bool Consistency::equations_hold() const {
    return std::all_of(equations_.rows.begin(), equations_.rows.end(),
                       [&](Index a) { return std::abs(k.residual[a]) <= kRefused * k.reach[a]; });
}

/// Then the correction is mostly noise.
bool Consistency::is_nearly_singular() const {
    // A residual of one tolerance that no plain combination of the equations cancels.
    std::fill_n(trial_, n_, 0.0);
    for (const Index a : equations_.rows) trial_[a] = std::cos(static_cast<double>(a * a)) / k.row_scales[a];
    return k.correct(trial_, next_correction_) > kLargestCondition;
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
        const int code = is_outside ? 1 : k.evaluate(trial_);
        if (code < 0) return k.callback_failure("f", code);
        if (code == 0 && k.correct(k.residual, next_correction_) < (1 - damping / 4) * size) {
            std::swap(y_, trial_);
            return STIFFRK_OK;
        }
        damping /= 2;
    }
    if (const int code = k.evaluate(y_)) return k.callback_failure("f", code);
    return STIFFRK_INCONSISTENT;
}

/// A correction is small too if K is far too large. So the residual must answer to a move of one tolerance by
/// at least its own size.
stiffrk_status Consistency::confirm(double size) {
    if (size == 0) return STIFFRK_OK;
    for (Index j = 0; j < n_; ++j) trial_[j] = y_[j] + correction_[j] / size;
    const int code = k.evaluate(trial_);
    if (code != 0) return code < 0 ? k.callback_failure("f", code) : STIFFRK_OK;
    if (std::isinf(k.correct(k.residual, next_correction_))) return STIFFRK_OK;
    for (Index j = 0; j < n_; ++j)
        if (std::abs(next_correction_[j] - correction_[j]) >= size * k.tolerance[j]) return STIFFRK_OK;
    if (const int again = k.evaluate(y_)) return k.callback_failure("f", again);
    return violation(
        STIFFRK_INCONSISTENT,
        "Newton's iteration found no consistent values from this guess, since the Jacobian is far "
        "larger than the change of f");
}

/// Iterates from y_. It may succeed without a result, if the guess is to stay as it is.
stiffrk_status Consistency::search(Goal goal, bool widens) {
    constexpr const char* kNotFound = "Newton's iteration found no consistent values from this guess";
    is_found_ = false;
    if (const stiffrk_status status = k.begin(y_)) return status;
    if (std::all_of(k.residual, k.residual + n_, [](double r) { return r == 0; })) {
        is_found_ = true;
        return STIFFRK_OK;
    }

    bool may_stay = false;
    for (int iteration = 0;; ++iteration) {
        if (const stiffrk_status status = k.linearise(y_, widens))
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
        const double move = std::min(reach * std::max(tolerances.at(j, y_[j]), Constraints::kLeastRtol),
                                     kFarthestGuess * std::max(std::abs(y[j]), 1.0));
        y_[j] += (number % 2 == 0 ? move : -move) * (1 + irregular(j));
        has_moved = true;
    }
    return has_moved;
}

stiffrk_status Consistency::enforce(Goal goal, double tau, double* y) {
    k.tau = tau;
    if (!config_.is_implicit()) system_.unsolved.reset();
    std::copy_n(y, n_, y_);
    k.control.stopped = false;
    stiffrk_status status = search(goal, false);
    if (config_.is_matrix_free()) {
        if (k.control.stopped) return k.callback_failure("a product or the preconditioner", -1);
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
        if (y_[j] != y[j] && std::abs(y_[j] - y[j]) > kRefused * k.tolerance[j]) return STIFFRK_INCONSISTENT;
    std::copy_n(y_, n_, y);
    return STIFFRK_OK;
}

/// The algebraic equation whose residual is largest beside its reach.
Unsolved Consistency::worst_equation() const {
    const auto badness = [&](Index a) {
        return k.residual[a] == 0 ? 0 : std::abs(k.residual[a]) / k.reach[a];
    };
    const Index worst = *std::max_element(equations_.rows.begin(), equations_.rows.end(),
                                          [&](Index a, Index b) { return badness(a) < badness(b); });
    return {worst, k.residual[worst]};
}

stiffrk_status Consistency::violation(stiffrk_status status, const char* remark) const {
    const auto [worst, residual] = worst_equation();
    if (config_.is_matrix_free() && k.control.failed) remark = kNeedsPreconditioner;
    const bool alone = std::count(equations_.weights.rows.begin(), equations_.weights.rows.end(), worst) == 1;
    return report_.fail(status,
                        "at t = %.16g, equation %td (counting from 0)%s is algebraic and off by %g; %s",
                        system_.clock.time(k.tau), worst,
                        alone ? "" : ", combined with earlier ones so that y' cancels,", residual, remark);
}

}  // namespace stiffrk
