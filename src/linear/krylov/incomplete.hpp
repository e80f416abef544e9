// The incomplete LU factorisation without fill, (D + L) D^-1 (D + U), of lambda M - J for a bundle of shifts.
//
// An entry of L or U is that of -J unless M has it too, or it closes a triangle of the pattern. On a grid
// most are such *plain* entries, which are real and serve all shifts. Only the *own* entries and D are
// factored. Each row has room for the same few plain entries, so that the sweeps have no short loops. Those
// that find no room are treated as own.
#pragma once

#include <vector>

#include "linear/krylov/bundles.hpp"
#include "linear/sparse/graph.hpp"

namespace stiffrk {

/// Rows in the reverse order of the levels, where neighbours lie close in memory but do not wait for each
/// other. Levels are grouped into slabs, and every other slab comes first, so that threads can share a sweep.
struct IncompletePattern {
    /// The views are sparse, and M need not exist. Throws std::bad_alloc.
    IncompletePattern(const MatrixView& jacobian, const MatrixView& mass, const Levels& levels);

    /// Row i has its entries left of the diagonal from starts[2 i] on, and the others from starts[2 i + 1]
    /// on.
    struct Entries {
        std::vector<int32_t> starts{0};
        std::vector<int32_t> columns;

        Index size() const { return std::ssize(columns); }
    };

    // One array holds the values: the diagonals of -J and M, the plain entries, and the own ones of -J and M.
    Index mass_diagonal_at() const { return n; }
    Index plain_at() const { return 2 * n; }
    Index own_at() const { return plain_at() + std::ssize(plain); }
    Index own_mass_at() const { return own_at() + own.size(); }
    Index value_count() const { return own_mass_at() + own.size(); }

    Index n;
    std::vector<int32_t> places;  ///< the row of each component
    std::array<std::vector<Rows>, 2> slabs;
    int width = 0;  ///< the places for plain entries on either side of the diagonal: 0, 2, 3 or 4
    /// The columns in those places. An empty one names row n, which is empty too, and zero in every bundle.
    std::vector<int32_t> plain;
    Entries own;
    std::vector<int32_t> jacobian_slots;  ///< where each stored entry goes among the values
    std::vector<int32_t> mass_slots;
};

/// The factors of one bundle.
struct IncompleteFactors {
    const IncompletePattern& pattern;
    const double* values;  ///< in the precision of the format
    PerSystem shifts;
    double boost;    ///< what is added to the shifts for the factors alone
    double* pivots;  ///< the n + 1 rows of D^-1, and then one for each own entry
};

/// Each needs the rows before its own done, or for `backward` those after.
struct SweepKernels {
    void (*factor)(const IncompleteFactors&, Rows);
    /// out = (D + L)^-1 A v, or without v, (D + L)^-1 out.
    void (*forward)(const IncompleteFactors&, Rows, const double* v, double* out);
    /// out = (D + U)^-1 D out
    void (*backward)(const IncompleteFactors&, Rows, double* out);
};

/// The kernels for this processor.
SweepKernels sweep_kernels(Format format, int width);

}  // namespace stiffrk
