#include "linear/dense/product.hpp"

#define STIFFRK_KERNELS "linear/dense/product.cpp"
#include "simd/each_target.hpp"

#include "linear/dense/strips-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {

void add_product_by_strips(const MatrixView& a, double factor, const double* x, double* r) {
    using D = TagFor<0>;
    const D d;
    if (a.is_sparse() || padded(a.rows) < kLanes<D>)
        return a.for_each_entry([=](Index i, Index j, double entry) { r[i] += factor * entry * x[j]; });
    for (Index row = 0; row < a.rows; row += kLanes<D>) {
        auto sum = hn::Zero(d);
        read_strip(d, a, row, std::max<Index>(0, row - a.lower),
                   std::min(a.columns, row + kLanes<D> + a.upper),
                   [&](Index j, hn::Vec<D> entries)
                       STIFFRK_LAMBDA { sum = hn::MulAdd(entries, hn::Set(d, x[j]), sum); });
        hn::StoreU(hn::MulAdd(hn::Set(d, factor), sum, hn::LoadU(d, r + row)), d, r + row);
    }
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

STIFFRK_DISPATCH(void add_product(const MatrixView& a, double factor, const double* x, double* r),
                 add_product_by_strips, a, factor, x, r)
