// Explicit inverses of matrices of up to 8 rows: the part that does not depend on the size or the processor.
//
// At these sizes time is latency, and a product with the inverse has none of the dependencies of a
// substitution. Only the forward error of a solve matters to Newton's iteration, and in that an inverse is as
// good as the factors (Higham, Accuracy and Stability of Numerical Algorithms, chapter 14).
//
// The kernels invert in registers, with the rows in the order that served last time, and only check that no
// multiplier is large. When one is, elimination with partial pivoting finds a new order.
#pragma once

#include <array>

#include "linear/core/backend.hpp"

namespace stiffrk {

class SmallSolver : public LinearSolver {
  public:
    SmallSolver(const Pencil& pencil, const Capacity& capacity);

    void reset() override;
    double* inverses() const override { return inverses_; }
    LinearCosts costs() const override;
    const char* name() const override { return "inverse"; }

  protected:
    struct RowOrder {
        std::array<uint8_t, kTile> rows;  ///< the row of E that comes k-th
        bool natural;
    };

    /// Inverts system k in its present row order. False if that order does not serve.
    virtual bool try_inverse(const Shifts& shifts, int k) = 0;
    /// What to do then. False if the matrix is singular.
    bool recover(const Shifts& shifts, int k);

    const Pencil& pencil_;
    Terms terms_;
    const Index stride_;
    Buffer room_;
    /// Square matrices with padded columns.
    double* const jacobian_;
    double* const masses_;    ///< M or I for each system, in its row order
    double* const inverses_;  ///< for each plane
    std::array<RowOrder, kMaxShifts> orders_{};
    int reals_ = 0;  ///< of the latest shifts
    int pairs_ = 0;

  private:
    template <class Ptr>
    bool recover(const Shifts& shifts, int k, Ptr inverse);
    void load_mass(int k);

    const int systems_;
};

}  // namespace stiffrk
