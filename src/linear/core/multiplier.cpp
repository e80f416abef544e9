#include "linear/core/multiplier.hpp"

#define STIFFRK_KERNELS "linear/core/multiplier.cpp"
#include "simd/each_target.hpp"

#include "simd/vectors-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace stiffrk::HWY_NAMESPACE {
namespace {

/// Runs body(x, y, constant) on groups of three vectors, which share each load of the matrix, and then
/// singly.
template <class Body>
HWY_INLINE void in_groups(const double* x, double* y, int count, Index stride, const Body& body) {
    for (; count >= 3; count -= 3, x += 3 * stride, y += 3 * stride)
        body(x, y, std::integral_constant<int, 3>());
    for (; count > 0; --count, x += stride, y += stride) body(x, y, std::integral_constant<int, 1>());
}

/// Works on blocks of up to a tile of rows, which padded lengths are made of.
template <Index Length>
void by_columns(const Multiplier::Packed& a, const double* xs, double* ys, int count, Index stride,
                bool add) {
    using D = TagFor<Length>;
    constexpr Index kRows = fixed_or<Length>(kLanes<D> != 1 ? kTile : 2);
    constexpr Index kVectors = kRows / kLanes<D>;
    const D d;
    const Index ld = fixed_or<Length>(a.ld);
    const Index columns = a.shape.columns;
    const double* values = a.values;
    in_groups(xs, ys, count, stride,
              [&]<int Count>(const double* x, double* y, std::integral_constant<int, Count>) STIFFRK_LAMBDA {
                  for (Index row = 0; row < ld; row += kRows) {
                      hn::Vec<D> sum[Count * kVectors];
                      const auto place = [&](Index e) STIFFRK_LAMBDA {
                          return y + e / kVectors * stride + row + e % kVectors * kLanes<D>;
                      };
                      STIFFRK_UNROLL
                      for (Index e = 0; e < Count * kVectors; ++e)
                          sum[e] = add ? hn::LoadU(d, place(e)) : hn::Zero(d);
                      for (Index j = 0; j < columns; ++j) {
                          STIFFRK_UNROLL
                          for (Index e = 0; e < Count * kVectors; ++e)
                              sum[e] =
                                  hn::MulAdd(hn::LoadU(d, values + j * ld + row + e % kVectors * kLanes<D>),
                                             hn::Set(d, x[e / kVectors * stride + j]), sum[e]);
                      }
                      STIFFRK_UNROLL
                      for (Index e = 0; e < Count * kVectors; ++e) hn::StoreU(sum[e], d, place(e));
                  }
              });
}

void by_diagonals(const Multiplier::Packed& a, const double* xs, double* ys, int count, Index stride,
                  bool add) {
    using D = TagFor<0>;
    const D d;
    const Index ld = a.ld;
    const Index columns = a.shape.columns;
    const Index lower = a.shape.lower;
    const Index upper = a.shape.upper;
    const double* main = a.values + lower * ld;
    in_groups(xs, ys, count, stride,
              [&]<int Count>(const double* x, double* y, std::integral_constant<int, Count>) STIFFRK_LAMBDA {
                  for (Index row = 0; row < ld; row += kLanes<D>) {
                      hn::Vec<D> sum[Count];
                      STIFFRK_UNROLL
                      for (int k = 0; k < Count; ++k)
                          sum[k] = add ? hn::LoadU(d, y + k * stride + row) : hn::Zero(d);
                      const bool inside = row >= lower && row + upper + kLanes<D> <= columns;
                      if (inside && lower == 1 && upper == 1) {
                          STIFFRK_UNROLL
                          for (Index e = 0; e < 3 * Count; ++e)
                              sum[e / 3] =
                                  hn::MulAdd(hn::LoadU(d, main + (e % 3 - 1) * ld + row),
                                             hn::LoadU(d, x + e / 3 * stride + row + e % 3 - 1), sum[e / 3]);
                      } else {
                          for (Index e = -lower; e <= upper; ++e) {
                              const auto entry = hn::LoadU(d, main + e * ld + row);
                              STIFFRK_UNROLL
                              for (int k = 0; k < Count; ++k) {
                                  const double* v = x + k * stride;
                                  sum[k] =
                                      hn::MulAdd(entry,
                                                 inside ? hn::LoadU(d, v + row + e)
                                                        : RowWindow<D>(row + e, 0, columns, columns).load(v),
                                                 sum[k]);
                              }
                          }
                      }
                      STIFFRK_UNROLL
                      for (int k = 0; k < Count; ++k) hn::StoreU(sum[k], d, y + k * stride + row);
                  }
              });
}

}  // namespace

Multiplier::Kernel multiplier_kernel(Index ld, bool diagonals) {
    return with_length(ld, [&](auto length) STIFFRK_LAMBDA -> Multiplier::Kernel {
        return diagonals ? by_diagonals : by_columns<length()>;
    });
}

}  // namespace stiffrk::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace stiffrk {

HWY_EXPORT(multiplier_kernel);

namespace {

/// A short vector is cheaper to broadcast from than to load at an offset.
bool suits_diagonals(const MatrixView& matrix) {
    return matrix.rows > kTile && 2 * (matrix.lower + matrix.upper + 1) <= matrix.columns;
}

/// Reads the caller's own storage.
void sparse_product(const Multiplier::Packed& a, const double* x, double* y, int count, Index stride,
                    bool add) {
    for (int k = 0; k < count; ++k, x += stride, y += stride) {
        if (!add) std::fill_n(y, a.ld, 0.0);
        a.shape.for_each_entry([&](Index i, Index j, double value) { y[i] += value * x[j]; });
    }
}

}  // namespace

Multiplier::Multiplier(const MatrixView& matrix)
    : source_(matrix), packed_{matrix, nullptr, padded(matrix.rows)} {
    if (matrix.is_sparse()) {
        kernel_ = sparse_product;
        return;
    }
    const Index lines = suits_diagonals(matrix) ? matrix.lower + matrix.upper + 1 : matrix.columns;
    storage_ = Buffer::uninitialised(size_product(packed_.ld, lines));
    packed_.values = storage_.data();
}

void Multiplier::load() {
    packed_.shape = source_;
    if (source_.is_sparse()) return;
    const MatrixView shape = trimmed(source_);
    const Index ld = packed_.ld;
    const bool diagonals = suits_diagonals(shape);
    packed_.shape = shape;
    kernel_ = HWY_DYNAMIC_DISPATCH(multiplier_kernel)(ld, diagonals);
    std::fill_n(packed_.values, ld * (diagonals ? shape.lower + shape.upper + 1 : shape.columns), 0.0);
    shape.for_each_entry([&](Index i, Index j, double value) {
        packed_.values[(diagonals ? j - i + shape.lower : j) * ld + i] = value;
    });
}

}  // namespace stiffrk
#endif
