// Sparse matrices that come in full storage.
#pragma once

#include "linalg/backends.hpp"

namespace stiffrk {

/// Eliminates along a Schedule, for M = I. Its `factor` is also false where row swaps are needed.
class SparseBackend : public Backend {
  public:
    /// Adds a full Jacobian to the pattern of this run. False if that is too dense.
    virtual bool accepts(const MatrixView& jacobian) = 0;
};

/// Null if the matrix is too large, or the processor has no vectors.
std::unique_ptr<SparseBackend> make_scheduled_backend(const Capacity& capacity);

}  // namespace stiffrk
