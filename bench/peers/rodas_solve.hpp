// A timed call of Hairer and Wanner's Rosenbrock code RODAS.
#pragma once

#include "bench/peers/library.hpp"
#include "testproblems/harness/measure.hpp"
#include "testproblems/legacy_arguments.hpp"

namespace stiffrk::bench {

/// The problem is an ODE with a full Jacobian, and f does not depend on t.
inline Run solve_with_rodas(const Library& library, const testproblems::Problem& problem, double rtol) {
    const testproblems::Sdirk4Callbacks callbacks(problem);
    int n = problem.n, zero = 0, one = 1, lwork = n * (2 * n + 14) + 20, liwork = n + 20, idid = 0;
    double x = problem.t0, xend = problem.t_end, h = problem.first_step, atol = rtol * problem.atol_over_rtol;
    std::vector<double> y = problem.y0, work(lwork);
    std::vector<int> iwork(liwork);
    const testproblems::Routine entry = library.find("rodas_");
    const auto call = [&]<class... Pointers>(Pointers... arguments) {
        reinterpret_cast<void (*)(Pointers...)>(entry)(arguments...);
    };
    void* const unused = nullptr;
    const double seconds = busy_seconds_of([&] {
        call(&n, problem.formulas.legacy_fcn, &zero, &x, y.data(), &xend, &h, &rtol, &atol, &zero,
             testproblems::Sdirk4Callbacks::jac, &one, &n, &n, unused, &zero, unused, &zero, &zero, &zero,
             unused, &zero, work.data(), &lwork, iwork.data(), &liwork, unused, unused, &idid);
    });
    if (idid != 1) return {};
    const auto count = [&](int k) { return static_cast<double>(iwork[k - 1]); };
    return {seconds, count(14), count(15), count(16), count(19), correct_digits(problem, y)};
}

}  // namespace stiffrk::bench
