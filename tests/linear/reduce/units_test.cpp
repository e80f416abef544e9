// Multiplying a variable and its atol by a power of 2 changes no step, whichever way J is stored.
#include <cmath>
#include <random>

#include "linear/core/solver.hpp"
#include "support/solving.hpp"
#include "testproblems/legacy_arguments.hpp"

namespace stiffrk::tests {
namespace {

using testproblems::make_problem, testproblems::Problem, testproblems::Storage;

/// The problem for x = D y, with its equations multiplied by D too if M = I, and else by R.
struct Scaled {
    Scaled(const Problem& plain_problem, const std::vector<int>& powers, const std::vector<int>& row_powers)
        : problem(plain_problem), n(problem.n) {
        for (int i = 0; i < n; ++i) {
            d.push_back(std::ldexp(1, powers[i]));
            r.push_back(problem.has_mass() ? std::ldexp(1, row_powers[i]) : d[i]);
        }
    }

    Vector times_d(Vector y) const {
        for (int i = 0; i < n; ++i) y[i] *= d[i];
        return y;
    }
    Vector over_d(const double* x) const {
        Vector y(n);
        for (int i = 0; i < n; ++i) y[i] = x[i] / d[i];
        return y;
    }
    void f(double t, const double* x, double* out) const {
        problem.f(t, over_d(x).data(), out, problem.user());
        for (int i = 0; i < n; ++i) out[i] *= r[i];
    }
    void scale_matrix(double* matrix) const {
        for (int e = 0; e < n * n; ++e) matrix[e] *= r[e % n] / d[e / n];
    }
    void jacobian(double t, const double* x, double* matrix) const {
        std::fill_n(matrix, n * n, 0.0);
        testproblems::full_jacobian(t, over_d(x).data(), matrix, n, problem.user());
        scale_matrix(matrix);
    }

    const Problem& problem;
    const int n;
    Vector d, r;
};

struct Work {
    int64_t steps;
    double digits;
};

Work with_api(const Scaled& scaled, const char* method, double tolerance, Storage storage) {
    const Problem& problem = scaled.problem;
    const int n = problem.n;
    Solver s(n, plain([&](double t, auto x, auto f) { scaled.f(t, x, f); }));
    Vector full(static_cast<size_t>(n) * n);
    if (storage == Storage::sparse) {
        const testproblems::Pattern& pattern = problem.jacobian_pattern;
        s.set_sparse_jacobian(pattern.column_starts, pattern.rows, plain([&](double t, auto x, auto values) {
                                  scaled.jacobian(t, x, full.data());
                                  for (int j = 0; j < n; ++j)
                                      for (int k = pattern.column_starts[j]; k < pattern.column_starts[j + 1];
                                           ++k)
                                          values[k] = full[pattern.rows[k] + j * n];
                              }));
    } else {
        s.set_dense_jacobian(plain([&](double t, auto x, auto matrix) {
            scaled.jacobian(t, x, full.data());
            for (int e = 0; e < n * n; ++e) matrix[e % n + e / n * s.ld] = full[e];
        }));
    }
    if (problem.has_mass()) {
        Vector mass = full_mass(problem);
        scaled.scale_matrix(mass.data());
        stiffrk_set_dense_mass(s, mass.data(), n);
    }
    stiffrk_set_method(s, method);
    stiffrk_set_max_steps(s, 5000);
    stiffrk_set_tolerance_vectors(s, Vector(n, tolerance).data(),
                                  scaled.times_d(Vector(n, tolerance)).data());
    Vector x = scaled.times_d(problem.y0);
    EXPECT_EQ(stiffrk_solve(s, problem.t0, problem.t_end, x.data()), STIFFRK_OK) << s.message();
    return {s.count(STIFFRK_COUNT_STEPS), correct_digits(problem, scaled.over_d(x.data()))};
}

Work with_drop_in(const Scaled& scaled, double tolerance) {
    using testproblems::as_routine;
    testproblems::LegacyArguments call(testproblems::LegacySolver::radau5, scaled.problem, tolerance);
    call.rpar = reinterpret_cast<double*>(const_cast<Scaled*>(&scaled));
    call.fcn = as_routine(+[](const void*, const double* t, const double* x, double* f, const Scaled* self,
                              void*) { self->f(*t, x, f); });
    call.jac = as_routine(+[](const void*, const double* t, const double* x, double* matrix, const void*,
                              const Scaled* self, void*) { self->jacobian(*t, x, matrix); });
    call.itol = 1;
    call.rtol.assign(scaled.n, tolerance);
    call.atol = scaled.times_d(call.rtol);
    call.y = scaled.times_d(call.y);
    EXPECT_EQ(call.call(as_routine(STIFFRK_F77(radau5))), 1);
    return {call.IWORK(16), correct_digits(scaled.problem, scaled.over_d(call.y.data()))};
}

std::vector<int> random_powers(int n, std::mt19937& bits) {
    std::vector<int> powers(n);
    for (int& power : powers) power = static_cast<int>(bits() % 91) - 45;
    return powers;
}

void expect_alike(const Work& scaled, const Work& plain_work) {
    EXPECT_NEAR(scaled.steps, plain_work.steps, 2 + 0.1 * static_cast<double>(plain_work.steps));
    // Digits far beyond the tolerances come and go with rounding.
    EXPECT_GT(scaled.digits, std::min(plain_work.digits - 1, 9.0));
}

TEST(Units, OfPolluChangeNoStep) {
    const Problem pollu = make_problem("pollu");
    std::vector<int> powers(pollu.n);
    const Work automatic = with_api({pollu, powers, {}}, "auto", 1e-10, Storage::full);
    const Work drop_in = with_drop_in({pollu, powers, {}}, 1e-10);
    EXPECT_LE(automatic.steps, 40);
    EXPECT_EQ(drop_in.steps, 61);
    powers = {0, 40, -28, -42, 5, -23, -25, 12, -36, 43, 30, -41, 26, 13, 31, 27, -26, 1, -4, 25};
    std::mt19937 bits(1);
    for (int k = 0; k < 200; ++k, powers = random_powers(pollu.n, bits)) {
        SCOPED_TRACE(k);
        expect_alike(with_api({pollu, powers, {}}, "auto", 1e-10, Storage::full), automatic);
        const Work work = with_drop_in({pollu, powers, {}}, 1e-10);
        EXPECT_EQ(work.steps, drop_in.steps);
        EXPECT_GT(work.digits, drop_in.digits - 0.1);
    }
}

TEST(Units, MatterToNoLinearSolver) {
    std::mt19937 bits(2);
    for (const char* name : {"rober", "hires", "chemakzo", "transamp", "nonlocal-50", "hs-5.5", "cusp"}) {
        const Problem problem = make_problem(name);
        const std::vector<int> none(problem.n);
        for (const Storage storage : {Storage::full, Storage::sparse}) {
            if (storage == Storage::sparse && !kHaveSparseSolver) continue;
            for (const char* method : {"auto", "radau5", "sdirk4", "rodas4"}) {
                if (problem.has_mass() && method == std::string_view("sdirk4")) continue;
                // The dense output of rodas4 is of order 2 in algebraic variables.
                const double rtol = method == std::string_view("rodas4") ? 1e-5 : 1e-7;
                const Work plain_work = with_api({problem, none, none}, method, rtol, storage);
                for (int k = 0; k < 3; ++k) {
                    SCOPED_TRACE(testing::Message()
                                 << name << " " << method << " " << static_cast<int>(storage));
                    const std::vector<int> powers = random_powers(problem.n, bits);
                    expect_alike(
                        with_api({problem, powers, random_powers(problem.n, bits)}, method, rtol, storage),
                        plain_work);
                }
            }
        }
    }
}

}  // namespace
}  // namespace stiffrk::tests
