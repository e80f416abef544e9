// How much M y' of an equation responds to a move of y, for the test of stagnation.hpp.
#pragma once

#include "base/storage.hpp"

namespace stiffrk {

/// The leading entry of a row of M. The equations may come in any order, so it need not be on the diagonal.
struct Inertia {
    Index variable = 0;
    double size = 0;  ///< |M_ij|; zero for an algebraic equation
    double score = -1;

    /// Takes M_ij if it is the largest so far, in the units of atol. The diagonal is cheaper, and is
    /// favoured.
    void offer(Index i, Index j, double m, const double* atol) {
        const double offered = std::abs(m) * atol[j] * (i == j ? 4 : 1);
        if (m != 0 && offered > score) *this = {j, std::abs(m), offered};
    }
};

}  // namespace stiffrk
