// Products of a matrix with work vectors.
#pragma once

#include "linear/core/matrix_view.hpp"

namespace stiffrk {

/// Keeps a copy of a matrix in the form that multiplies fastest: by diagonals if it is narrow, else by
/// columns.
class Multiplier {
  public:
    /// Refers to the view, and reserves room for its shape. Throws std::bad_alloc.
    explicit Multiplier(const MatrixView& matrix);

    /// Reads the values that the view holds now.
    void load();
    /// Sets y = A x, or adds A x to y, for `count` vectors that lie `stride` apart. y is padded. x is as
    /// long, and finite there.
    void apply(const double* x, double* y, int count, Index stride, bool add = false) const {
        kernel_(packed_, x, y, count, stride, add);
    }

    /// The packed copy: its shape, and the distance between its diagonals or columns.
    struct Packed {
        MatrixView shape;
        double* values;
        Index ld;
    };
    using Kernel = void (*)(const Packed&, const double* x, double* y, int count, Index stride, bool add);

  private:
    const MatrixView& source_;
    Buffer storage_;
    Packed packed_{};
    Kernel kernel_ = nullptr;
};

}  // namespace stiffrk
