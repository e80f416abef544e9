// band_factor by LAPACK. Its factors are put into LINPACK's form, so that band_solve takes them.
#pragma once

#include <vector>

#include "linear/band/band_lu.hpp"
#include "linear/lapack/routines.hpp"
#include "platform/spare_stack.hpp"

namespace stiffrk {

class LapackLu {
  public:
    /// For n columns of up to n + 2 places. Throws std::bad_alloc.
    explicit LapackLu(Index n) : pivots_(2 * n), column_(2 * (n + 2)) {}

    /// The storage is full, with zeros outside the band, or else LAPACK's for a band. A complex column is its
    /// real part followed by its imaginary one.
    template <class Ptr, class Int>
    Index factor(const BandShape& shape, bool is_full, Ptr a, Int* pivots) {
        const auto n = static_cast<LapackInt>(shape.n);
        const auto lower = static_cast<LapackInt>(shape.lower);
        const auto upper = static_cast<LapackInt>(shape.upper);
        const auto ld = static_cast<LapackInt>((shape.stride + (is_full ? 0 : 1)) / (Ptr::kComplex ? 2 : 1));
        double* const storage = a.re - (is_full ? 0 : lower + upper);
        for (Index j = 0; Ptr::kComplex && j < n; ++j) transpose(storage + 2 * j * ld, ld, 2);
        LapackInt info = 0;
        std::ranges::fill(pivots_, 0);
        stack_.run([&] {
            if (is_full)
                (Ptr::kComplex ? zgetrf_ : dgetrf_)(&n, &n, storage, &ld, pivots_.data(), &info);
            else
                (Ptr::kComplex ? zgbtrf_ : dgbtrf_)(&n, &n, &lower, &upper, storage, &ld, pivots_.data(),
                                                    &info);
        });
        narrow_pivots(pivots_.data(), n);
        std::copy_n(pivots_.begin(), n, pivots);
        // LINPACK's multipliers are negated, and later stages do not swap them.
        for (Index j = 0; j < n; ++j) {
            if (Ptr::kComplex) transpose(storage + 2 * j * ld, 2, ld);
            const Ptr column = a + j * shape.stride;
            for (Index k = n - 1; is_full && k > j; --k) swap_entries(column, k, pivots[k] - 1);
            for (Index i = j + 1; i < std::min<Index>(n, j + lower + 1); ++i) column.set(i, -column.get(i));
        }
        return info;
    }

  private:
    /// LAPACK has real and imaginary parts in turn.
    void transpose(double* a, Index rows, Index columns) const {
        std::copy_n(a, rows * columns, column_.data());
        for (Index j = 0; j < columns; ++j)
            for (Index i = 0; i < rows; ++i) a[j + i * columns] = column_[i + j * rows];
    }

    SpareStack stack_;
    std::vector<int32_t> pivots_;
    Buffer column_;
};

}  // namespace stiffrk
