// Finds the algebraic equations of a system from its mass matrix.
#pragma once

#include "linear/core/matrix.hpp"

namespace stiffrk {

/// The algebraic equations of M y' = f. Each belongs to a row a of M that depends on the rows before it, and
/// reads sum_i weights(a, i) f_i = 0, with weights(a, a) = 1. For a zero row of M it is f_a = 0.
struct AlgebraicEquations {
    std::vector<Index> rows;
    SparseMatrix weights;
};

/// M is merged and holds no zeros. Zero rows are always found; the search for other dependent rows is cut
/// short in a large M that fills in heavily. An entry has cancelled if it is so small a share of the terms
/// that made it. Throws std::bad_alloc.
AlgebraicEquations find_algebraic_equations(const SparseMatrix& mass, double cancelled = 1e-11);

}  // namespace stiffrk
