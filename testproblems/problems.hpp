// Test problems M y' = f(t, y) for tests, benchmarks and examples. Indices start at 0, matrices are
// column-major, and entry (i, j) of a band sits in row i - j + upper of column j.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "testproblems/entries.hpp"

namespace stiffrk::testproblems {

/// How the legacy callbacks store J and M. A negative lower bandwidth means full storage.
struct Layout {
    int lower = -1, upper = 0;            ///< of J; with m1 > 0, of each block of m2 columns
    int mass_lower = -1, mass_upper = 0;  ///< of M
    int m1 = 0, m2 = 0;                   ///< y[i]' = y[i + m2] for i < m1; those rows are not stored
};

/// The nonzero structure of a matrix in compressed columns, with rows ascending in each column.
struct Pattern {
    std::vector<std::int32_t> column_starts;  ///< n + 1 offsets into `rows`
    std::vector<std::int32_t> rows;
    std::vector<std::int32_t> slots;  ///< for each term that the model adds, its position in `rows`
};

/// The solution at t_end. `values` is empty if none is known.
struct Reference {
    std::string source;
    double digits = 0;  ///< how far a second solution confirms it; correct_digits means little beyond this
    std::vector<double> values{};
    std::vector<std::int32_t> components{};  ///< which component each value belongs to
};

using Rhs = int (*)(double t, const double* y, double* dydt, void* user);
using LegacyFcn = void (*)(const int* n, const double* x, const double* y, double* f, double* rpar,
                           int* ipar);
using Sdirk4Fcn = void (*)(const int* n, const double* x, const double* y, double* f);

/// A model's formulas in each form that the adapters need. The mass entries are null if M = I.
struct Formulas {
    LegacyFcn legacy_fcn = nullptr;
    Sdirk4Fcn sdirk4_fcn = nullptr;
    void (*add_jacobian)(int n, double t, const double* y, const DenseEntries&) = nullptr;
    void (*add_sparse_jacobian)(int n, double t, const double* y, const SparseEntries&) = nullptr;
    void (*add_mass)(int n, const DenseEntries&) = nullptr;
    void (*add_sparse_mass)(int n, const SparseEntries&) = nullptr;
};

/// One initial value problem. Callbacks only read it, so threads may share one.
struct Problem {
    std::string name;
    std::string source;
    int n = 0;
    double t0 = 0, t_end = 1;
    std::vector<double> y0;
    double atol_over_rtol = 1;  ///< the suggested ratio of the tolerances
    double first_step = 1e-6;   ///< the suggested H for the legacy codes

    Rhs f = nullptr;                                      ///< takes user() as its last argument
    void (*exact)(int n, double t, double* y) = nullptr;  ///< the closed-form solution, if there is one
    Formulas formulas;

    int lower = 0, upper = 0;            ///< the narrowest band that holds J and M; band_jacobian uses it
    int mass_lower = 0, mass_upper = 0;  ///< the narrowest band that holds M
    Layout layout;                       ///< the usual storage for the legacy codes; assign to change it
    Pattern jacobian_pattern;
    Pattern mass_pattern;  ///< empty if M = I

    std::vector<std::int32_t> index;      ///< 1, 2 or 3 for each variable, in ascending order
    std::vector<double> discontinuities;  ///< times inside the interval where f jumps
    Reference reference;

    [[nodiscard]] bool has_mass() const { return formulas.add_mass != nullptr; }
    /// The `user` argument of the modern callbacks. It is this object's address.
    [[nodiscard]] void* user() const { return const_cast<Problem*>(this); }
};

/// The names of all problems, with each family at its usual sizes.
std::vector<std::string> problem_names();

/// Builds a problem. A family takes any number of unknowns that suits it, as in "bruss2d-20000".
/// Throws std::invalid_argument for an unknown name or an impossible size.
Problem make_problem(std::string_view name);

/// The same as make_problem("family-n").
Problem make_problem(std::string_view family, int n);

/// The largest |y - reference| over the reference's components. Infinite if one of them is not finite in y,
/// and NaN if the problem has no reference.
double absolute_error(const Problem& problem, std::span<const double> y);

/// -log10 of the largest |y - reference| / (atol_over_rtol + |reference|), at most 16: the "mescd" of the
/// IVP test set. Minus infinity and NaN in the two cases above.
double correct_digits(const Problem& problem, std::span<const double> y);

// Jacobian callbacks of the modern API. They add to a zeroed matrix, and `user` is Problem::user().

int full_jacobian(double t, const double* y, double* matrix, std::int32_t ld, void* user);
int band_jacobian(double t, const double* y, double* matrix, std::int32_t ld, void* user);
int sparse_jacobian(double t, const double* y, double* values, void* user);

// Whole matrices. The mass matrix is the identity if the problem has none, but sparse_mass is then empty.

/// Zeroes the n columns of `matrix` and writes rows layout.m1 onward of J.
void write_jacobian(const Problem& problem, const Layout& layout, double t, const double* y, double* matrix,
                    int ld);
/// Zeroes the n - layout.m1 columns of `matrix` and writes the lower right block of M.
void write_mass(const Problem& problem, const Layout& layout, double* matrix, int ld);

std::vector<double> full_mass(const Problem& problem);    ///< ld = n
std::vector<double> band_mass(const Problem& problem);    ///< ld = mass_lower + mass_upper + 1
std::vector<double> sparse_mass(const Problem& problem);  ///< the values for mass_pattern

}  // namespace stiffrk::testproblems
