#include "jacobian/differences.hpp"

#include <algorithm>
#include <cmath>

namespace stiffrk {

Differences::Differences(const Pencil& pencil)
    : pencil_(pencil),
      pool_(3, pencil.stride()),
      increments_(pool_.take()),
      saved_(pool_.take()),
      f_(pool_.take()) {}

void Differences::use_legacy_increments(const double* y, double uround) {
    const Index n = pencil_.size();
    for (Index j = 0; j < n; ++j) increments_[j] = std::sqrt(uround * std::max(1e-5, std::abs(y[j])));
}

int Differences::evaluate(System& system, const JacobianPoint& point) {
    Index first_column = 0;
    for (const MatrixView& block : pencil_.couplings) {
        if (const int code = evaluate_block(system, point, block, first_column)) return code;
        first_column += block.columns;
    }
    return evaluate_block(system, point, pencil_.jacobian, first_column);
}

int Differences::evaluate_block(System& system, const JacobianPoint& point, const MatrixView& block,
                                Index first_column) {
    double* y = point.y + first_column;
    const double* increments = increments_ + first_column;
    const double* __restrict f = f_ + pencil_.m1();
    const double* __restrict f0 = point.f0 + pencil_.m1();
    const Index groups = std::min(block.lower + block.upper + 1, block.columns);

    for (Index group = 0; group < groups; ++group) {
        for (Index j = group; j < block.columns; j += groups) {
            saved_[j] = y[j];
            y[j] += increments[j];
        }
        const int code = system.rhs(1, &point.t, point.y, f_, 0);
        for (Index j = group; j < block.columns; j += groups) {
            y[j] = saved_[j];
            const double per_increment = 1.0 / increments[j];
            double* __restrict column = block.column(j);
            for (Index i = block.first_row(j), end = block.end_row(j); i < end; ++i)
                column[i] = (f[i] - f0[i]) * per_increment;
        }
        if (code != 0) return code;
    }
    return 0;
}

}  // namespace stiffrk
