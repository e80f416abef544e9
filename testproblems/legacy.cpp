#include "testproblems/legacy.hpp"

#include <algorithm>

namespace stiffrk::testproblems {
namespace {

thread_local const Problem* sdirk4_problem = nullptr;

const Problem& problem_in(const void* rpar) { return *static_cast<const Problem*>(rpar); }

void radau_jac(const int* /*n*/, const double* x, const double* y, double* dfy, const int* ldfy, double* rpar,
               int* /*ipar*/) {
    const Problem& problem = problem_in(rpar);
    write_jacobian(problem, problem.layout, *x, y, dfy, *ldfy);
}

void radau_mas(const int* /*n*/, double* am, const int* lmas, double* rpar, int* /*ipar*/) {
    const Problem& problem = problem_in(rpar);
    write_mass(problem, problem.layout, am, *lmas);
}

}  // namespace

LegacyShape legacy_shape(const Problem& problem) {
    const Layout& layout = problem.layout;
    const int rows = problem.n - layout.m1;
    const auto count = [&](int index) { return static_cast<int>(std::ranges::count(problem.index, index)); };
    return {.n = problem.n,
            .ijac = 1,
            .mljac = layout.lower < 0 ? rows : layout.lower,
            .mujac = layout.lower < 0 ? rows : layout.upper,
            .imas = problem.has_mass() ? 1 : 0,
            .mlmas = layout.mass_lower < 0 ? rows : layout.mass_lower,
            .mumas = layout.mass_lower < 0 ? rows : layout.mass_upper,
            .index_counts = {count(1), count(2), count(3)},
            .m1 = layout.m1,
            .m2 = layout.m2};
}

LegacyCallbacks legacy_callbacks(const Problem& problem) {
    return {problem.formulas.legacy_fcn, radau_jac, radau_mas, static_cast<double*>(problem.user())};
}

Sdirk4Callbacks::Sdirk4Callbacks(const Problem& problem)
    : fcn(problem.formulas.sdirk4_fcn), outer_(sdirk4_problem) {
    sdirk4_problem = &problem;
}

Sdirk4Callbacks::~Sdirk4Callbacks() { sdirk4_problem = outer_; }

void Sdirk4Callbacks::jac(const int* /*n*/, const double* x, const double* y, double* dfy, const int* ldfy) {
    write_jacobian(*sdirk4_problem, sdirk4_problem->layout, *x, y, dfy, *ldfy);
}

void Sdirk4Callbacks::mas(const int* /*n*/, double* am, const int* lmas) {
    write_mass(*sdirk4_problem, sdirk4_problem->layout, am, *lmas);
}

}  // namespace stiffrk::testproblems
