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

/// How the factors hold the diagonal of U.
enum class Diagonal : uint8_t { plain, inverted };

/// The factors are LINPACK's: U, the negated multipliers, and for each stage but the last the row that it
/// swapped in, counted from 1. Returns 0, or the stage, counted from 1, whose pivot is zero. Defined for
/// RealPtr and ComplexPtr, and for pivots of 32 and 64 bits.
template <class Ptr, class Int>
Index band_factor(const BandShape& shape, Ptr a, Int* pivots, Diagonal diagonal);

/// Overwrites b with the solution.
template <class Ptr, class Int>
void band_solve(const BandShape& shape, Ptr a, const Int* pivots, Diagonal diagonal, Ptr b);

}  // namespace stiffrk
