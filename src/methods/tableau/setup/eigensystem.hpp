// Eigenvalues and eigenvectors of a small matrix, in double precision.
#pragma once

#include <complex>

#include "methods/tableau/setup/extended.hpp"

namespace stiffrk::tableau {

/// A = T L T^-1 with a real T. A complex pair comes as a + ib with b > 0, then a - ib; its block of L is
/// [a, -b; b, a].
struct Eigensystem {
    std::vector<std::complex<double>> values;
    Matrix vectors;  ///< T
};

/// Throws Unsupported if the entries are not finite or LAPACK fails.
Eigensystem eigensystem(const Matrix& a);

}  // namespace stiffrk::tableau
