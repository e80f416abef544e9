// A timed call of RADAU5, RADAU, SDIRK4 or RODAS in any library.
#pragma once

#include "bench/peers/library.hpp"
#include "testproblems/harness/measure.hpp"
#include "testproblems/legacy_arguments.hpp"

/// SDIRK4's counters.
extern "C" {
[[gnu::used]] inline int stat_[7];
}

namespace stiffrk::bench {

using namespace testproblems;

inline constexpr const char* desolve = "/usr/lib/R/site-library/deSolve/libs/deSolve.so";

struct Case {
    LegacySolver solver;
    std::string problem;
    double tolerance = 1e-6;
    bool full = false, differences = false, hessenberg = false;
    bool autonomous = false;  ///< RODAS is told that f does not depend on t
    int calls = 1;            ///< the interval is cut into this many

    [[nodiscard]] std::string name() const {
        return name_of(solver) + ("/" + problem) + (full ? ".full" : "") + (differences ? ".fd" : "") +
               (hessenberg ? ".hessenberg" : "") + (calls > 1 ? ".restarts" : "");
    }
    [[nodiscard]] Problem make() const {
        Problem made = make_problem(problem);
        if (full) made.layout.lower = -1;
        return made;
    }
};

/// deSolve's RADAU5 passes JAC the two bandwidths as well.
inline void desolve_jac(const int* n, const double* x, const double* y, const int* /*ml*/, const int* /*mu*/,
                        double* dfy, const int* ldfy) {
    Sdirk4Callbacks::jac(n, x, y, dfy, ldfy);
}

/// One case made ready for one library, so that solving it allocates nothing on our side.
class Solve {
  public:
    Solve(const Library& library, const Case& c, const Problem& problem)
        : arguments(c.solver, problem, c.tolerance),
          entry_(library.find(name_of(c.solver) + std::string("_"))),
          case_(c),
          problem_(problem),
          callbacks_(problem) {
        // SDIRK4's JAC and MAS serve all three solvers, whose further arguments they do not need.
        arguments.fcn =
            arguments.is_sdirk() ? as_routine(callbacks_.fcn) : as_routine(problem.formulas.legacy_fcn);
        arguments.jac =
            library.find("getconra_") ? as_routine(desolve_jac) : as_routine(Sdirk4Callbacks::jac);
        arguments.mas = as_routine(Sdirk4Callbacks::mas);
        arguments.ijac = c.differences ? 0 : 1;
        arguments.ifcn = c.autonomous ? 0 : 1;
        if (c.hessenberg) arguments.ask_for_hessenberg_form();
        if (!arguments.is_sdirk()) arguments.NMAX() = 10000000;
        arguments.rpar = &rpar_, arguments.ipar = ipar_;  // deSolve reads them
    }

    Run run() {
        Run result;
        bool solved = entry_ != nullptr;
        const double seconds = busy_seconds_of([&] {
            for (int k = 1; k <= case_.calls && solved; ++k) {
                // The Fortran codes change the tolerances in place, and restore them only up to rounding.
                arguments.rtol[0] = case_.tolerance;
                arguments.atol[0] = case_.tolerance * problem_.atol_over_rtol;
                arguments.xend = problem_.t0 + (problem_.t_end - problem_.t0) * k / case_.calls;
                solved = arguments.call(entry_) == 1;
                const int* counters = arguments.is_sdirk() ? stat_ : &arguments.IWORK(14);
                result.evaluations += counters[0], result.jacobians += counters[1];
                result.steps += counters[2], result.factorizations += counters[5];
            }
        });
        if (solved) result.seconds = seconds;
        return result;
    }

    LegacyArguments arguments;

  private:
    Routine entry_;
    const Case& case_;
    const Problem& problem_;
    Sdirk4Callbacks callbacks_;
    double rpar_ = 0;
    int ipar_[3] = {};
};

/// The time of a run's calls of f and J alone: no solver that takes the same steps can be faster.
inline double callback_seconds(const Case& c, const Problem& problem, const Run& run) {
    const Layout& layout = problem.layout;
    const int ld = layout.lower < 0 ? problem.n - layout.m1 : layout.lower + layout.upper + 1;
    const auto evaluations = static_cast<long>(run.evaluations + (c.differences ? run.jacobians * ld : 0));
    const auto jacobians = static_cast<long>(c.differences ? 0 : run.jacobians);
    std::vector<double> f(problem.n), dfy(static_cast<std::size_t>(ld) * problem.n);
    const double* y = problem.y0.data();
    const auto call_all = [&] {
        for (long k = 0; k < evaluations; ++k)
            problem.formulas.sdirk4_fcn(&problem.n, &problem.t0, y, f.data());
        for (long k = 0; k < jacobians; ++k) write_jacobian(problem, layout, problem.t0, y, dfy.data(), ld);
    };
    return best_runs(1, [&](std::size_t) { return Run{busy_seconds_of(call_all)}; }, {3, 0.03})[0].seconds;
}

}  // namespace stiffrk::bench
