// A call of one of our legacy solvers on a test problem, with hooks in each callback.
#pragma once

#include <gtest/gtest.h>

#include <array>
#include <cmath>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "stiffrk/legacy.h"
#include "testproblems/legacy_arguments.hpp"

/// COMMON /STAT/.
extern "C" {
inline stiffrk_fint stat_[7];
}

namespace stiffrk::tests {

using Fint = stiffrk_fint;
using Solver = testproblems::LegacySolver;
using testproblems::as_routine, testproblems::make_problem, testproblems::Problem;

inline constexpr std::array all_solvers = {Solver::radau5, Solver::radau, Solver::sdirk4, Solver::rodas};
inline constexpr std::array radau_solvers = {Solver::radau5, Solver::radau};

/// Instantiates a suite whose parameter is a Solver.
#define STIFFRK_FOR_SOLVERS(suite, solvers)                       \
    INSTANTIATE_TEST_SUITE_P(, suite, testing::ValuesIn(solvers), \
                             [](const auto& instance) { return name_of(instance.param); })

using Counters = std::array<Fint, 7>;
enum Counter { NFCN, NJAC, NSTEP, NACCPT, NREJCT, NDEC, NSOL };

/// What SOLOUT receives.
struct Step {
    Solver solver;
    Fint nr;
    double xold, x;
    double* y;
    const double* cont;  ///< null for SDIRK4
    Fint lrc;
    Fint* irtrn;

    /// Component i, from 1, of the dense output at s.
    [[nodiscard]] double at(Fint i, double s) const {
        if (solver == Solver::sdirk4) return STIFFRK_F77(conts4)(&i, &s);
        if (solver == Solver::rodas) return STIFFRK_F77(contro)(&i, &s, cont, &lrc);
        return (solver == Solver::radau ? STIFFRK_F77(contra) : STIFFRK_F77(contr5))(&i, &s, cont, &lrc);
    }
};

class LegacyCall : public testproblems::LegacyArguments {
  public:
    LegacyCall(Solver which, Problem what, double tolerance = 1e-6)
        : LegacyArguments(which, what, tolerance), problem(std::move(what)) {
        fcn = is_sdirk() ? as_routine(call_fcn) : as_routine(call_radau_fcn);
        jac = as_routine(call_jac);
        dfx = as_routine(call_dfx);
        mas = as_routine(call_mas);
        solout = is_sdirk() ? as_routine(call_sdirk_solout) : as_routine(call_radau_solout);
        iout = 1;
    }
    LegacyCall(Solver which, const char* name, double tolerance = 1e-6)
        : LegacyCall(which, make_problem(name), tolerance) {}

    /// Returns IDID.
    Fint run() {
        running = this;
        outputs = 0;
        if (is_sdirk()) return call(as_routine(STIFFRK_F77(sdirk4)));
        if (is_rodas()) return call(as_routine(STIFFRK_F77(rodas)));
        return call(as_routine(solver == Solver::radau ? STIFFRK_F77(radau) : STIFFRK_F77(radau5)));
    }

    [[nodiscard]] Counters counters() const {
        Counters result{};
        std::copy_n(is_sdirk() ? stat_ : &iwork[13], result.size(), result.begin());
        return result;
    }

    /// SDIRK4 reports each failure as -1.
    [[nodiscard]] Fint failure(Fint radau_idid) const { return is_sdirk() ? -1 : radau_idid; }

    /// The largest difference between y and `other`, in tolerances. NaN if there is one in either.
    [[nodiscard]] double distance(const std::vector<double>& other) const {
        double largest = 0;
        for (std::size_t i = 0; i < y.size(); ++i) {
            const double d = std::abs(y[i] - other.at(i)) / (atol[0] + rtol[0] * std::abs(other[i]));
            if (std::isnan(d) || d > largest) largest = d;
        }
        return largest;
    }

    Problem problem;
    int outputs = 0;  ///< calls of SOLOUT in the last run
    /// These run after the problem's own f, J and M.
    std::function<void(double x, double* y, double* f)> on_fcn;
    std::function<void(double x, double* y, double* dfy)> on_jac;
    std::function<void(double x, double* y, double* fx)> on_dfx;  ///< is all that DFX does
    std::function<void(double* am)> on_mas;
    std::function<void(const Step&)> on_solout;
    bool fill_matrices = true;  ///< whether JAC and MAS write anything

  private:
    static inline thread_local LegacyCall* running = nullptr;

    /// A hook may run another call, which then has to hand `running` back.
    template <class... Arguments>
    void run_hook(const auto& hook, Arguments... arguments) {
        if (hook) hook(arguments...);
        running = this;
    }

    static void call_fcn(const Fint* n, const double* x, double* y, double* f) {
        EXPECT_EQ(*n, running->n);
        running->problem.f(*x, y, f, running->problem.user());
        running->run_hook(running->on_fcn, *x, y, f);
    }
    static void call_radau_fcn(const Fint* n, const double* x, double* y, double* f, double* rpar,
                               Fint* ipar) {
        EXPECT_TRUE(rpar == running->rpar && ipar == running->ipar);
        call_fcn(n, x, y, f);
    }
    static void call_jac(const Fint* /*n*/, const double* x, double* y, double* dfy, const Fint* ldfy) {
        const Problem& problem = running->problem;
        if (running->fill_matrices)
            write_jacobian(problem, problem.layout, *x, y, dfy, static_cast<int>(*ldfy));
        running->run_hook(running->on_jac, *x, y, dfy);
    }
    static void call_dfx(const Fint* n, const double* x, double* y, double* fx, double* rpar, Fint* ipar) {
        EXPECT_TRUE(*n == running->n && rpar == running->rpar && ipar == running->ipar);
        running->run_hook(running->on_dfx, *x, y, fx);
    }
    static void call_mas(const Fint* n, double* am, const Fint* lmas) {
        const Problem& problem = running->problem;
        EXPECT_EQ(*n, problem.n - problem.layout.m1);
        if (running->fill_matrices) write_mass(problem, problem.layout, am, static_cast<int>(*lmas));
        running->run_hook(running->on_mas, am);
    }
    static void call_radau_solout(const Fint* nr, const double* xold, const double* x, double* y,
                                  const double* cont, const Fint* lrc, const Fint* /*n*/, double* rpar,
                                  Fint* ipar, Fint* irtrn) {
        EXPECT_TRUE(rpar == running->rpar && ipar == running->ipar);
        ++running->outputs;
        running->run_hook(running->on_solout, Step{running->solver, *nr, *xold, *x, y, cont, *lrc, irtrn});
    }
    static void call_sdirk_solout(const Fint* nr, const double* xold, const double* x, double* y,
                                  const Fint* /*n*/, Fint* irtrn) {
        ++running->outputs;
        running->run_hook(running->on_solout, Step{running->solver, *nr, *xold, *x, y, nullptr, 0, irtrn});
    }
};

/// Collects the legacy routines' messages while it lives.
struct Messages {
    Messages() {
        stiffrk_set_legacy_message_hook(
            [](const char* line, void* self) { static_cast<Messages*>(self)->lines.emplace_back(line); },
            this);
    }
    Messages(const Messages&) = delete;
    Messages& operator=(const Messages&) = delete;
    ~Messages() { stiffrk_set_legacy_message_hook(nullptr, nullptr); }

    std::vector<std::string> lines;
};

/// Y at the end of an undisturbed run.
inline std::vector<double> plain_result(Solver solver, const char* name, double tolerance = 1e-6) {
    LegacyCall call(solver, name, tolerance);
    EXPECT_EQ(call.run(), 1);
    return call.y;
}

/// Sets STIFFRK_LINEAR_SOLVER while it lives.
struct LinearSolverVariable {
    explicit LinearSolverVariable(const char* value) { setenv("STIFFRK_LINEAR_SOLVER", value, 1); }
    LinearSolverVariable(const LinearSolverVariable&) = delete;
    ~LinearSolverVariable() { unsetenv("STIFFRK_LINEAR_SOLVER"); }
};

}  // namespace stiffrk::tests
