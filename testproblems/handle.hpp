// A test problem as a handle of the C API. Whoever includes this links the library.
#pragma once

#include <array>
#include <memory>

#include "stiffrk/stiffrk.h"
#include "testproblems/problems.hpp"

namespace stiffrk::testproblems {

struct DestroyHandle {
    void operator()(stiffrk_solver* solver) const { stiffrk_destroy(solver); }
};
using Handle = std::unique_ptr<stiffrk_solver, DestroyHandle>;

/// `natural` is the band if it is at most half as wide as the matrix, and full otherwise.
enum class Storage { natural, full, band, sparse };

/// Sets the Jacobian, the mass matrix, the indices, the stop times, and the tolerances in the suggested
/// ratio. The problem must outlive the handle.
inline Handle make_handle(const Problem& problem, double rtol, Storage storage = Storage::natural,
                          bool differences = false) {
    Handle handle(stiffrk_create(problem.n, problem.f, problem.user()));
    stiffrk_solver* s = handle.get();
    stiffrk_set_tolerances(s, rtol, rtol * problem.atol_over_rtol);
    if (storage == Storage::natural)
        storage = 2 * (problem.lower + problem.upper + 1) <= problem.n ? Storage::band : Storage::full;
    if (storage == Storage::full) {
        stiffrk_set_dense_jacobian(s, differences ? nullptr : full_jacobian);
    } else if (storage == Storage::band) {
        stiffrk_set_band_jacobian(s, problem.lower, problem.upper, differences ? nullptr : band_jacobian);
    } else {
        const Pattern& pattern = problem.jacobian_pattern;
        stiffrk_set_sparse_jacobian(s, pattern.column_starts.data(), pattern.rows.data(),
                                    differences ? nullptr : sparse_jacobian);
    }
    if (problem.has_mass()) {
        const Pattern& pattern = problem.mass_pattern;
        stiffrk_set_sparse_mass(s, pattern.column_starts.data(), pattern.rows.data(),
                                sparse_mass(problem).data());
    }
    if (!problem.index.empty()) stiffrk_set_index(s, problem.index.data());
    stiffrk_set_stop_times(s, std::ssize(problem.discontinuities), problem.discontinuities.data());
    return handle;
}

/// The problems of docs/accuracy.md.
inline constexpr std::array kPublishedProblems{"e5",       "cusp",    "chemakzo", "ringmod",
                                               "transamp", "medakzo", "caraxis",  "andrews"};

/// correct_digits of the variables of index 1 alone. The tolerances do not hold for the others.
inline double index_1_digits(const Problem& problem, std::vector<double> y) {
    const Reference& reference = problem.reference;
    for (std::size_t k = 0; k < reference.values.size() && !problem.index.empty(); ++k)
        if (problem.index[reference.components[k]] > 1) y[reference.components[k]] = reference.values[k];
    return correct_digits(problem, y);
}

}  // namespace stiffrk::testproblems
