// Gaussian elimination with partial pivoting, in place, for full, Hessenberg and band matrices alike.
#pragma once

#include <cstdint>

#include "simd/planes.hpp"

namespace stiffrk {

/// Entry (i, j) is a[i + j * stride]. Row swaps fill up to `lower` more diagonals above the upper ones;
/// those that lie within the matrix must exist and hold zeros.
struct BandShape {
    Index n;
    Index stride;
    Index lower;
    Index upper;
};

/// One job for the dispatch, which cannot take templates.
struct BandJob {
    BandShape shape;
    ComplexPtr a;  ///< a real matrix has no imaginary plane
    ComplexPtr b;  ///< null for a factorisation
    void* pivots;
    bool long_pivots;

    Index pivot(Index k) const {
        return (long_pivots ? static_cast<int64_t*>(pivots)[k] : static_cast<int32_t*>(pivots)[k]) - 1;
    }
    void set_pivot(Index k, Index row) const {
        if (long_pivots)
            static_cast<int64_t*>(pivots)[k] = row + 1;
        else
            static_cast<int32_t*>(pivots)[k] = static_cast<int32_t>(row + 1);
    }
};

Index run_band_job(const BandJob& job);
inline ComplexPtr widened(RealPtr p) { return {p.re, nullptr}; }
inline ComplexPtr widened(ComplexPtr p) { return p; }

/// The factors are LINPACK's: U, the negated multipliers, and for each stage but the last the row that it
/// swapped in, counted from 1. Returns 0, or the stage, counted from 1, whose pivot is zero.
template <class Ptr, class Int>
Index band_factor(const BandShape& shape, Ptr a, Int* pivots) {
    return run_band_job({shape, widened(a), {}, pivots, sizeof(Int) == 8});
}

/// Overwrites b with the solution.
template <class Ptr, class Int>
void band_solve(const BandShape& shape, Ptr a, const Int* pivots, Ptr b) {
    run_band_job({shape, widened(a), widened(b), const_cast<Int*>(pivots), sizeof(Int) == 8});
}

}  // namespace stiffrk
