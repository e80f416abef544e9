#include "jacobian/updater.hpp"

#include "jacobian/increments.hpp"

namespace stiffrk {
namespace {

/// An entry has changed if that is above this share of it, and adds more than this to Newton's rate.
constexpr double kLeastChange = 1e-4;
/// The test moves each variable by its increment, or near zero by up to this share of atol / rtol, so that
/// all count alike in the units of the tolerances.
constexpr double kTestedShare = 1e-4;
/// A row passes if its miss adds less than this to Newton's rate, beside what the curvature of its varying
/// entries may explain as a share of their change.
constexpr double kHarmlessRate = 1e-2;
constexpr double kCurvedShare = 3e-3;
constexpr int kLongestPause = 32;

}  // namespace

Updater::Updater(const Pencil& pencil, Differences& differences)
    : jacobian_(pencil.jacobian),
      differences_(differences),
      n_(pencil.size()),
      stride_(pencil.stride()),
      most_groups_(most_groups(differences.groups())),
      varies_(2 * n_),
      starts_(n_ + 1),
      groups_(jacobian_),
      earlier_(Buffer::uninitialised(jacobian_.column_starts[n_])),
      points_(Buffer::uninitialised(size_product(most_groups_ + 1, stride_))),
      changes_(Buffer::uninitialised(points_.size())),
      moves_(Buffer::uninitialised(n_)),
      allowed_(Buffer::uninitialised(n_)) {
    slots_.reserve(jacobian_.column_starts[n_]);
    rows_.reserve(slots_.capacity());
    forget();
}

void Updater::forget() {
    std::ranges::fill(varies_, 0);
    varies_[n_] = 1;
    has_jacobian_ = is_given_up_ = false;
    groups_.clear();
    pause_ = next_pause_ = 0;
}

/// Lists the varying entries, and colours their columns.
void Updater::regroup() {
    slots_.clear();
    rows_.clear();
    for (Index j = 0; j < n_ && !is_given_up_; ++j) {
        for (int32_t k = jacobian_.column_starts[j]; k < jacobian_.column_starts[j + 1]; ++k) {
            if (varies_[n_ + jacobian_.row_indices[k] - j] == 0) continue;
            slots_.push_back(k);
            rows_.push_back(jacobian_.row_indices[k]);
        }
        starts_[j + 1] = static_cast<int32_t>(slots_.size());
        groups_.add(j, std::span(rows_).subspan(starts_[j]));
        is_given_up_ = groups_.count() > most_groups_;
    }
}

/// Compares a whole new J with the earlier one. Returns whether a further diagonal varies.
bool Updater::learn(const JacobianPoint& point, const Tolerances& tolerances) {
    double* const leeway = allowed_.data();
    differences_.find_leeway(point, tolerances, leeway);
    const double* earlier = earlier_.data();
    bool has_learnt = false;
    jacobian_.for_each_entry([&](Index i, Index j, double entry) {
        const double change = std::abs(entry - *earlier++);
        if (varies_[n_ + i - j] == 0 && change > kLeastChange * std::abs(entry) &&
            change * tolerances.at(j, point.y[j]) > kLeastChange * leeway[i]) {
            varies_[n_ + i - j] = 1;
            has_learnt = true;
        }
    });
    return has_learnt;
}

/// Evaluates f at all the points at once, and returns its code.
int Updater::take_changes(System& system, const JacobianPoint& point, const Tolerances& tolerances) {
    const double* const increments = differences_.increments();
    const int count = static_cast<int>(groups_.count()) + 1;
    for (int k = 1; k < count; ++k) std::copy_n(point.y, n_, points_.data() + k * stride_);
    for (Index j = 0; j < n_; ++j) {
        const double least = tolerances.atol(j) * kTestedShare / std::max(tolerances.rtol(j), kTestedShare);
        const double size = (0.1 + 0.5 * irregular(j)) * std::max(std::abs(increments[j]), least);
        points_[j] = point.y[j] + std::copysign(size, increments[j]);
        moves_[j] = points_[j] - point.y[j];
        points_[(groups_.of(j) + 1) * stride_ + j] += increments[j];
    }
    std::array<UserTime, kMostGroups + 1> times;
    times.fill({system.clock.time(point.t)});
    system.extra_calls += count;
    if (const int code = system.rhs(count, times.data(), points_.data(), nullptr, changes_.data(), stride_))
        return code;
    for (int k = 0; k < count; ++k)
        for (Index i = 0; i < n_; ++i) changes_[k * stride_ + i] -= point.f0[i];
    return 0;
}

/// Gives the varying entries what the old J leaves unexplained. Returns whether the test is passed.
bool Updater::apply_changes(const JacobianPoint& point, const Tolerances& tolerances) {
    const double* const increments = differences_.increments();
    double* const misses = changes_.data();
    const auto changes_for = [&](Index j) { return changes_.data() + (groups_.of(j) + 1) * stride_; };
    for (Index j = 0; j < n_; ++j)
        for_each_in_column(
            jacobian_, j,
            [misses, rest = changes_for(j), d = increments[j], move = moves_[j]](Index i, double q) {
                rest[i] -= q * d;
                misses[i] -= q * move;
            });
    differences_.find_leeway(point, tolerances, allowed_.data());
    for (Index i = 0; i < n_; ++i)
        allowed_[i] *=
            kHarmlessRate * std::abs(moves_[i]) / (tolerances.at(i, point.y[i]) + std::abs(moves_[i]));
    for (Index j = 0; j < n_; ++j) {
        const double per_increment = 1 / increments[j];
        for (Index k = starts_[j]; k < starts_[j + 1]; ++k) {
            const Index i = rows_[k];
            const double change = changes_for(j)[i] * per_increment;
            misses[i] -= change * moves_[j];
            allowed_[i] += kCurvedShare * std::abs((jacobian_.origin[slots_[k]] += change) * moves_[j]);
        }
    }
    bool passes = true;
    for (Index i = 0; i < n_; ++i) passes &= std::abs(misses[i]) - allowed_[i] <= 0;
    return passes;
}

int Updater::evaluate(System& system, const JacobianPoint& point, const Tolerances& tolerances) {
    const bool is_due = point.may_update && has_jacobian_ && !is_given_up_ && pause_ == 0;
    pause_ = std::max(0, pause_ - 1);
    if (is_due && groups_.count() == 0) regroup();
    const bool tries = is_due && !is_given_up_ && differences_.choose_single_increments(point, tolerances);
    if (tries) {
        const int code = take_changes(system, point, tolerances);
        if (code < 0) return code;
        if (code == 0 && apply_changes(point, tolerances)) {
            next_pause_ = 0;
            return 0;
        }
    }
    if (tries) std::copy_n(jacobian_.origin, earlier_.size(), earlier_.data());
    const int code = differences_.evaluate_scaled(system, point, tolerances, 0);
    has_jacobian_ = code == 0;
    if (!tries || code != 0) return code;
    if (learn(point, tolerances)) {
        groups_.clear();
    } else {
        pause_ = next_pause_;
        next_pause_ = std::min(2 * next_pause_ + 1, kLongestPause);
    }
    return 0;
}

}  // namespace stiffrk
