#include "jacobian/differences.hpp"

#include <algorithm>
#include <cmath>

namespace stiffrk {
namespace {

constexpr double kEpsilon = 0x1p-52;
constexpr double kRootEpsilon = 0x1p-26;
constexpr double kLargestShare = 1e-4;
/// Keeps the reciprocal of an increment finite.
constexpr double kLeastIncrement = 1e-290;
/// A column is doubtful if its increment is above this share of y_j, or below this share of the increment
/// that the largest term of an algebraic equation calls for.
constexpr double kDoubtfulShare = 1e-3;

}  // namespace

Differences::Differences(const Pencil& pencil)
    : pencil_(pencil),
      groups_(pencil.jacobian),
      quotients_(quotient_kernel()),
      pool_(5, pencil.stride()),
      increments_(pool_.take()),
      second_(pool_.take()),
      saved_(pool_.take()),
      f_(pool_.take()),
      noise_(pool_.take()) {}

/// Sets f_ to f with the columns of one group moved.
int Differences::perturb(System& system, const JacobianPoint& point, const Block& block, Index group,
                         const double* increments) {
    double* y = point.y + block.first_column;
    block.groups.for_each_column(group, [&](Index j) {
        saved_[j] = y[j];
        y[j] += increments[block.first_column + j];
    });
    const int code = system.extra_rhs(point.t, point.y, f_);
    block.groups.for_each_column(group, [&](Index j) { y[j] = saved_[j]; });
    return code;
}

void Differences::store_quotients(const JacobianPoint& point, const Block& block, Index group) const {
    const double* __restrict f = f_ + pencil_.m1();
    const double* __restrict f0 = point.f0 + pencil_.m1();
    if (!block.matrix.is_sparse())
        return quotients_(block.matrix, group, block.groups.count(), f, f0, increments_ + block.first_column);
    block.groups.for_each_column(group, [&](Index j) {
        const double per_increment = 1.0 / increments_[block.first_column + j];
        for_each_in_column(block.matrix, j,
                           [=](Index i, double& entry) { entry = (f[i] - f0[i]) * per_increment; });
    });
}

void Differences::use_legacy_increments(const double* y, double uround) {
    const Index n = pencil_.size();
    for (Index j = 0; j < n; ++j) increments_[j] = std::sqrt(uround * std::max(1e-5, std::abs(y[j])));
}

int Differences::evaluate(System& system, const JacobianPoint& point) {
    Index first_column = 0;
    for (const MatrixView& matrix : pencil_.couplings) {
        if (const int code = evaluate_block(system, point, {matrix, ColumnGroups(matrix), first_column}))
            return code;
        first_column += matrix.columns;
    }
    return evaluate_block(system, point, {pencil_.jacobian, groups_, first_column});
}

int Differences::evaluate_block(System& system, const JacobianPoint& point, const Block& block) {
    for (Index group = 0; group < block.groups.count(); ++group) {
        if (const int code = perturb(system, point, block, group, increments_)) return code;
        store_quotients(point, block, group);
    }
    return 0;
}

bool Differences::usable(int code) const {
    return code == 0 && std::all_of(f_, f_ + pencil_.size(), [](double x) { return std::isfinite(x); });
}

/// An increment of rtol |y_j| costs Newton's iteration nothing, and the larger it is, the less rounding
/// disturbs the linear invariants of f. Near zero it is sqrt(eps) atol / rtol, since the user takes y_j for
/// small below atol / rtol, but at most atol. It points away from zero. Returns true if a column is doubtful.
bool Differences::choose_increments(const double* y, const Tolerances& tolerances, double algebraic_scale) {
    const Index n = pencil_.size();
    double largest = 0;
    for (Index j = 0; j < n; ++j) largest = std::max(largest, std::abs(y[j]));
    const double wide = kRootEpsilon * std::max(largest, algebraic_scale);

    bool doubtful = false;
    for (Index j = 0; j < n; ++j) {
        const double magnitude = std::abs(y[j]);
        const double rtol = std::max(tolerances.rtol(j), kRootEpsilon);
        double size =
            std::max(std::min(rtol, kLargestShare) * magnitude, kRootEpsilon * tolerances.atol(j) / rtol);
        if (size == 0) size = kRootEpsilon * kRootEpsilon * (largest > 0 ? largest : 1);
        size = std::max(size, kLeastIncrement);
        const bool too_large = size > kDoubtfulShare * magnitude;
        const bool too_small = algebraic_scale > 0 && size < kDoubtfulShare * wide;
        const double second = too_large || too_small ? std::max(2 * size, wide) : 0;
        const double sign = y[j] < 0 ? -1 : 1;
        increments_[j] = (y[j] + sign * size) - y[j];
        second_[j] = (y[j] + sign * second) - y[j];
        doubtful = doubtful || second > 0;
    }
    return doubtful;
}

int Differences::evaluate_scaled(System& system, const JacobianPoint& point, const Tolerances& tolerances,
                                 double algebraic_scale) {
    const bool doubtful = choose_increments(point.y, tolerances, algebraic_scale);
    const Block block{pencil_.jacobian, groups_, 0};
    for (Index group = 0; group < groups_.count(); ++group) {
        int code = perturb(system, point, block, group, increments_);
        if (code >= 0 && !usable(code)) {
            // Components at zero keep their direction: they sit on the other edge of the domain, if on any.
            groups_.for_each_column(group, [&](Index j) {
                if (point.y[j] != 0 || groups_.count() == pencil_.size()) increments_[j] = -increments_[j];
                second_[j] = 0;
            });
            code = perturb(system, point, block, group, increments_);
        }
        if (code != 0) return code;
        store_quotients(point, block, group);
    }
    return doubtful ? refine(system, point, algebraic_scale > 0) : 0;
}

/// The terms of f_i are about as large as those of its linear part.
void Differences::estimate_noise(const JacobianPoint& point) {
    for (Index i = 0; i < pencil_.size(); ++i) noise_[i] = kEpsilon * std::abs(point.f0[i]);
    pencil_.jacobian.for_each_entry(
        [&](Index i, Index j, double value) { noise_[i] += kEpsilon * std::abs(value * point.y[j]); });
}

/// No one increment suits a tiny y_j that is squared in one equation and added to 1 in another. Of the
/// quotients q1 and q2 for increments d1 < d2, an entry takes q2 if q1 drowned in rounding, and otherwise
///     q1 - (q2 - q1) d1 / (d2 - d1),
/// which is exact where f is quadratic.
int Differences::refine(System& system, const JacobianPoint& point, bool algebraic) {
    estimate_noise(point);
    const Block block{pencil_.jacobian, groups_, 0};
    for (Index group = 0; group < groups_.count(); ++group) {
        bool wanted = false;
        groups_.for_each_column(group, [&](Index j) { wanted = wanted || second_[j] != 0; });
        if (!wanted) continue;
        const int code = perturb(system, point, block, group, second_);
        if (code < 0) return code;
        if (!usable(code)) continue;
        groups_.for_each_column(group, [&](Index j) {
            if (second_[j] == 0) return;
            const double per_second = 1 / second_[j];
            const double share = increments_[j] / (second_[j] - increments_[j]);
            const double per_first = 4 / std::abs(increments_[j]);
            for_each_in_column(block.matrix, j, [&](Index i, double& q1) {
                const double q2 = (f_[i] - point.f0[i]) * per_second;
                const bool drowned = (algebraic && q1 == 0) || std::abs(q2 - q1) <= noise_[i] * per_first;
                q1 = drowned ? q2 : q1 - (q2 - q1) * share;
            });
        });
    }
    return 0;
}

}  // namespace stiffrk
