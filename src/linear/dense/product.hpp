// The product of a vector with a matrix in its own storage, for one that is too seldom used to pack.
#pragma once

#include "linear/core/matrix_view.hpp"

namespace stiffrk {

/// r += factor A x. r is padded.
void add_product(const MatrixView& a, double factor, const double* x, double* r);

}  // namespace stiffrk
