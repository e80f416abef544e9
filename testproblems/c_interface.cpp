#include "testproblems/c_interface.h"

#include <cstdio>
#include <limits>
#include <stdexcept>

#include "testproblems/problems.hpp"

namespace {

namespace tp = stiffrk::testproblems;

/// The view together with what it points to.
struct OpenProblem : stiffrk_testproblem {
    const tp::Problem problem;
    const std::vector<double> mass;

    explicit OpenProblem(const char* wanted)
        : stiffrk_testproblem{}, problem(tp::make_problem(wanted)), mass(tp::sparse_mass(problem)) {
        name = problem.name.c_str();
        source = problem.source.c_str();
        reference_source = problem.reference.source.c_str();
        t0 = problem.t0;
        t_end = problem.t_end;
        atol_over_rtol = problem.atol_over_rtol;
        reference_digits = problem.reference.digits;
        n = problem.n;
        lower = problem.lower;
        upper = problem.upper;
        discontinuity_count = static_cast<int32_t>(problem.discontinuities.size());
        reference_count = static_cast<int32_t>(problem.reference.values.size());
        y0 = problem.y0.data();
        index = problem.index.data();
        discontinuities = problem.discontinuities.data();
        reference_components = problem.reference.components.data();
        reference_values = problem.reference.values.data();
        jacobian_column_starts = problem.jacobian_pattern.column_starts.data();
        jacobian_rows = problem.jacobian_pattern.rows.data();
        if (problem.has_mass()) {
            mass_column_starts = problem.mass_pattern.column_starts.data();
            mass_rows = problem.mass_pattern.rows.data();
            mass_values = mass.data();
        }
        f = problem.f;
        full_jacobian = tp::full_jacobian;
        band_jacobian = tp::band_jacobian;
        sparse_jacobian = tp::sparse_jacobian;
        user = problem.user();
    }
};

}  // namespace

const char* stiffrk_testproblem_name(int32_t position) try {
    static const std::vector<std::string> names = tp::problem_names();
    return position >= 0 && position < std::ssize(names) ? names[position].c_str() : nullptr;
} catch (const std::exception&) {
    return nullptr;
}

const stiffrk_testproblem* stiffrk_testproblem_open(const char* name, char* message,
                                                    int32_t message_size) try {
    if (name == nullptr) throw std::invalid_argument("name is NULL but must name a test problem");
    return new OpenProblem(name);
} catch (const std::exception& error) {
    if (message != nullptr && message_size > 0) std::snprintf(message, message_size, "%s", error.what());
    return nullptr;
}

void stiffrk_testproblem_close(const stiffrk_testproblem* problem) {
    delete static_cast<const OpenProblem*>(problem);
}

double stiffrk_testproblem_correct_digits(const stiffrk_testproblem* problem, const double* y) {
    if (problem == nullptr || y == nullptr) return std::numeric_limits<double>::quiet_NaN();
    return tp::correct_digits(static_cast<const OpenProblem*>(problem)->problem, {y, y + problem->n});
}
