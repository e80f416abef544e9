// The difference quotients of a full or band Jacobian.
#pragma once

#include "linear/matrix_view.hpp"

namespace stiffrk {

/// Sets entry (i, j) to (f_i - f0_i) / increments_j in the columns first, first + step, and so on.
using QuotientKernel = void (*)(const MatrixView& matrix, Index first, Index step, const double* f,
                                const double* f0, const double* increments);

/// The kernel for this processor.
QuotientKernel quotient_kernel();

}  // namespace stiffrk
