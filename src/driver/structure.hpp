// What the positions of the entries of M and J say about a differential-algebraic system.
#pragma once

#include <optional>

#include "linear/core/matrix.hpp"
#include "linear/core/solver.hpp"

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

/// An equation and a variable that are left over when as many as possible are paired.
struct Unpaired {
    Index equation;
    Index variable;
};

/// The places at which M or J has been seen to be nonzero.
class Incidence {
  public:
    /// Adds those of the present values. Throws std::bad_alloc.
    void add(const Pencil& pencil);
    /// Pairs equations with variables through them. If some are left over, then lambda M - J was singular for
    /// every lambda. Throws std::bad_alloc.
    std::optional<Unpaired> find_unpaired() const;

  private:
    SparseMatrix by_rows_;
    std::vector<bool> is_differential_;
};

}  // namespace stiffrk
