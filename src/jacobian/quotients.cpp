// The difference quotients of a full or band Jacobian.
#define STIFFRK_KERNELS "jacobian/quotients.cpp"
#include "simd/each_target.hpp"

#include "jacobian/differences.hpp"
#include "simd/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

namespace {

void quotients(const MatrixView& target, Index first, Index step, const double* f, const double* f0,
               const double* increments) {
    using D = TagFor<0>;
    const D d;
    const MatrixView matrix = target;
    for (Index j = first; j < matrix.columns; j += step) {
        const double per_increment = 1.0 / increments[j];
        double* column = matrix.column(j);
        Index i = matrix.first_row(j);
        const Index last = matrix.end_row(j) - kLanes<D>;
        if (last < i) {
            for (; i < last + kLanes<D>; ++i) column[i] = (f[i] - f0[i]) * per_increment;
            continue;
        }
        const auto store_from = [&](Index row) STIFFRK_LAMBDA {
            const auto change = hn::Sub(hn::LoadU(d, f + row), hn::LoadU(d, f0 + row));
            hn::StoreU(hn::Mul(change, hn::Set(d, per_increment)), d, column + row);
        };
        for (; i < last; i += kLanes<D>) store_from(i);
        store_from(last);
    }
}

}  // namespace

QuotientKernel choose_quotients() { return quotients; }

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(QuotientKernel quotient_kernel(), choose_quotients)
