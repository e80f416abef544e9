// A problem's Jacobian and mass matrix in each storage scheme.
#include <algorithm>
#include <cstddef>

#include "testproblems/problems.hpp"

namespace stiffrk::testproblems {
namespace {

std::size_t storage_size(int ld, int columns) {
    return static_cast<std::size_t>(ld) * static_cast<std::size_t>(columns);
}

std::vector<double> stored_mass(const Problem& problem, const Layout& layout, int ld) {
    std::vector<double> matrix(storage_size(ld, problem.n));
    write_mass(problem, layout, matrix.data(), ld);
    return matrix;
}

}  // namespace

int full_jacobian(double t, const double* y, double* matrix, std::int32_t ld, void* user) {
    const auto& problem = *static_cast<const Problem*>(user);
    problem.formulas.add_jacobian(problem.n, t, y, {.matrix = matrix, .ld = ld});
    return 0;
}

int band_jacobian(double t, const double* y, double* matrix, std::int32_t ld, void* user) {
    const auto& problem = *static_cast<const Problem*>(user);
    problem.formulas.add_jacobian(problem.n, t, y, {.matrix = matrix, .ld = ld, .upper = problem.upper});
    return 0;
}

int sparse_jacobian(double t, const double* y, double* values, void* user) {
    const auto& problem = *static_cast<const Problem*>(user);
    problem.formulas.add_sparse_jacobian(problem.n, t, y, {values, problem.jacobian_pattern.slots.data()});
    return 0;
}

void write_jacobian(const Problem& problem, const Layout& layout, double t, const double* y, double* matrix,
                    int ld) {
    std::fill_n(matrix, storage_size(ld, problem.n), 0.0);
    const int upper = layout.lower < 0 ? -1 : layout.upper;
    problem.formulas.add_jacobian(problem.n, t, y, {matrix, ld, layout.m1, 0, upper, layout.m2});
}

void write_mass(const Problem& problem, const Layout& layout, double* matrix, int ld) {
    std::fill_n(matrix, storage_size(ld, problem.n - layout.m1), 0.0);
    const DenseEntries add{matrix, ld, layout.m1, layout.m1, layout.mass_lower < 0 ? -1 : layout.mass_upper};
    if (problem.has_mass()) {
        problem.formulas.add_mass(problem.n, add);
    } else {
        for (int i = 0; i < problem.n; ++i) add(i, i, 1);
    }
}

std::vector<double> full_mass(const Problem& problem) { return stored_mass(problem, {}, problem.n); }

std::vector<double> band_mass(const Problem& problem) {
    return stored_mass(problem, {.mass_lower = problem.mass_lower, .mass_upper = problem.mass_upper},
                       problem.mass_lower + problem.mass_upper + 1);
}

std::vector<double> sparse_mass(const Problem& problem) {
    std::vector<double> values(problem.mass_pattern.rows.size());
    if (problem.has_mass())
        problem.formulas.add_sparse_mass(problem.n, {values.data(), problem.mass_pattern.slots.data()});
    return values;
}

}  // namespace stiffrk::testproblems
