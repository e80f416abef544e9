// Turns a model into a Problem. A model is a struct with the static functions
//     f(n, t, y, dydt)    jacobian(n, t, y, add)    and optionally    mass(n, add)    exact(n, t, y)
// where `add` is described in entries.hpp.
#pragma once

#include <utility>
#include <vector>

#include "testproblems/problems.hpp"

namespace stiffrk::testproblems {

/// What a problem adds to its model.
struct Setup {
    const char* source = "";
    std::vector<double> y0{};
    double t0 = 0, t_end = 1;
    double atol_over_rtol = 1;
    double first_step = 1e-6;
    Layout layout{};
    int index2 = 0, index3 = 0;  ///< how many variables have these indices; they come last
    std::vector<double> discontinuities{};
};

/// Records where a model's terms go.
struct TermRecorder {
    struct Position {
        int row, column;
    };
    std::vector<Position> terms;

    void operator()(int i, int j, double /*value*/) {
        if (j >= 0) terms.push_back({i, j});
    }
};

/// Fills in all of a Problem but its name, formulas and reference.
Problem describe(Setup setup, const TermRecorder& jacobian, const TermRecorder& mass);

/// With every call inlined, each branch keeps its copy of `entries` in registers and drops the index
/// arithmetic that its layout does not need.
template <class Model>
[[gnu::flatten]] void add_dense_jacobian(int n, double t, const double* y, const DenseEntries& entries) {
    const auto fill = [&](DenseEntries add) { Model::jacobian(n, t, y, add); };
    if (entries.first_row > 0) {
        fill(entries);
    } else if (entries.upper < 0) {
        fill({.matrix = entries.matrix, .ld = entries.ld});
    } else {
        fill({.matrix = entries.matrix, .ld = entries.ld, .upper = entries.upper});
    }
}

template <class Model>
[[gnu::flatten]] void add_sparse_jacobian(int n, double t, const double* y, const SparseEntries& entries) {
    SparseEntries add = entries;
    Model::jacobian(n, t, y, add);
}

template <class Model, class Entries>
void add_mass(int n, const Entries& entries) {
    Entries add = entries;
    Model::mass(n, add);
}

template <class Model>
Problem define(Setup setup) {
    constexpr bool has_mass = requires(TermRecorder add) { Model::mass(0, add); };
    const int size = static_cast<int>(setup.y0.size());
    TermRecorder jacobian_terms;
    TermRecorder mass_terms;
    Model::jacobian(size, setup.t0, setup.y0.data(), jacobian_terms);
    if constexpr (has_mass) Model::mass(size, mass_terms);
    Problem problem = describe(std::move(setup), jacobian_terms, mass_terms);

    // Each calling convention gets its own copy of f, so that benchmarks time no forwarding call.
    problem.f = [](double t, const double* y, double* dydt, void* user) {
        Model::f(static_cast<const Problem*>(user)->n, t, y, dydt);
        return 0;
    };
    Formulas& formulas = problem.formulas;
    formulas.legacy_fcn = [](const int* n, const double* x, const double* y, double* f, double*, int*) {
        Model::f(*n, *x, y, f);
    };
    formulas.sdirk4_fcn = [](const int* n, const double* x, const double* y, double* f) {
        Model::f(*n, *x, y, f);
    };
    formulas.add_jacobian = add_dense_jacobian<Model>;
    formulas.add_sparse_jacobian = add_sparse_jacobian<Model>;
    if constexpr (has_mass) {
        formulas.add_mass = add_mass<Model, DenseEntries>;
        formulas.add_sparse_mass = add_mass<Model, SparseEntries>;
    }
    if constexpr (requires { &Model::exact; }) problem.exact = Model::exact;
    return problem;
}

}  // namespace stiffrk::testproblems
