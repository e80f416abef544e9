#include "problem/differences.hpp"

#include <algorithm>
#include <cmath>

#include "problem/increments.hpp"

namespace stiffrk {

Differences::Differences(const Pencil& pencil)
    : pencil_(pencil),
      groups_(pencil.jacobian),
      quotients_(quotient_kernel()),
      pool_(5, pencil.stride()),
      increments_(pool_.take()),
      second_(pool_.take()),
      saved_(pool_.take()),
      f_(pool_.take()),
      terms_(pool_.take()) {}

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

bool Differences::usable(int code) const { return code == 0 && all_finite(f_, pencil_.size()); }

/// Returns true if a column is doubtful.
bool Differences::choose_increments(const double* y, const Tolerances& tolerances, double algebraic_scale) {
    const Index n = pencil_.size();
    double largest = 0;
    for (Index j = 0; j < n; ++j) largest = std::max(largest, std::abs(y[j]));
    bool doubtful = false;
    for (Index j = 0; j < n; ++j) {
        const Increments increments =
            IncrementRule(tolerances.rtol(j), tolerances.atol(j)).at(y[j], largest, algebraic_scale);
        increments_[j] = increments.first;
        second_[j] = increments.second;
        doubtful = doubtful || increments.second != 0;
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

void Differences::sum_terms(const JacobianPoint& point) {
    for (Index i = 0; i < pencil_.size(); ++i) terms_[i] = std::abs(point.f0[i]);
    pencil_.jacobian.for_each_entry(
        [&](Index i, Index j, double value) { terms_[i] += std::abs(value * point.y[j]); });
}

int Differences::refine(System& system, const JacobianPoint& point, bool algebraic) {
    sum_terms(point);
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
            const Refinement refinement = Refinement::of({increments_[j], second_[j]});
            for_each_in_column(block.matrix, j, [&](Index i, double& q1) {
                q1 = refinement.quotient(q1, f_[i] - point.f0[i], terms_[i], algebraic);
            });
        });
    }
    return 0;
}

}  // namespace stiffrk
