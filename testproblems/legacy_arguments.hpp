// The arguments of one call to RADAU5, RADAU, SDIRK4 or RODAS, for any library that exports these routines.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

#include "stiffrk/legacy.h"
#include "testproblems/legacy.hpp"

namespace stiffrk::testproblems {

enum class LegacySolver { radau5, radau, sdirk4, rodas };

inline const char* name_of(LegacySolver solver) {
    return std::array{"radau5", "radau", "sdirk4", "rodas"}[static_cast<int>(solver)];
}

/// Any function. The solvers and their callbacks differ in type but take only pointers.
using Routine = void (*)();
template <class Function>
Routine as_routine(Function* function) {
    return reinterpret_cast<Routine>(function);
}

/// The members have the names of the Fortran arguments, and can be changed freely between calls.
struct LegacyArguments {
    /// Sets up a problem with default options. The callbacks are left to the caller.
    LegacyArguments(LegacySolver which, const Problem& problem, double tolerance)
        : solver(which),
          x(problem.t0),
          xend(problem.t_end),
          h(problem.first_step),
          y(problem.y0),
          rtol{tolerance},
          atol{tolerance * problem.atol_over_rtol} {
        const LegacyShape shape = legacy_shape(problem);
        n = shape.n, mljac = shape.mljac, mujac = shape.mujac;
        imas = shape.imas, mlmas = shape.mlmas, mumas = shape.mumas;
        lrcont = 5 * n + 2;
        work.resize(real_options());
        iwork.resize(integer_options());
        if (!is_sdirk()) {
            if (!is_rodas()) std::ranges::copy(shape.index_counts, &IWORK(5));
            IWORK(9) = shape.m1, IWORK(10) = shape.m2;
        }
        fit_workspace();
    }

    [[nodiscard]] bool is_sdirk() const { return solver == LegacySolver::sdirk4; }
    [[nodiscard]] bool is_rodas() const { return solver == LegacySolver::rodas; }
    /// How many leading slots of WORK and of IWORK are not scratch space.
    [[nodiscard]] int real_options() const { return is_sdirk() ? 7 : 20; }
    [[nodiscard]] int integer_options() const { return is_sdirk() ? 4 : 20; }
    double& WORK(std::int64_t i) { return work.at(i - 1); }
    stiffrk_fint& IWORK(std::int64_t i) { return iwork.at(i - 1); }
    /// The slots of NMAX and of the largest step.
    stiffrk_fint& NMAX() { return IWORK(is_rodas() ? 1 : 2); }
    double& HMAX() { return WORK(is_rodas() ? 2 : 7); }
    /// Asks for a new Jacobian at every step, which RODAS takes anyway.
    void renew_jacobians() {
        if (!is_rodas()) WORK(3) = -0.001;
    }
    /// RODAS has no such option.
    void ask_for_hessenberg_form() {
        if (!is_rodas()) IWORK(1) = 1;
    }

    /// The stage count that the workspace of the Radau codes is laid out for.
    [[nodiscard]] stiffrk_fint most_stages() const {
        if (solver != LegacySolver::radau) return 3;
        return iwork[11] == 0 ? 7 : (iwork[11] - 1) | 1;
    }

    /// Gives WORK and IWORK their least lengths, with junk behind the options.
    void fit_workspace() {
        const stiffrk_fint s = most_stages();
        const stiffrk_fint r = is_sdirk() ? n : n - IWORK(9);
        const stiffrk_fint ldfy = mljac >= r ? r : mljac + mujac + 1;
        const stiffrk_fint le = mljac >= r ? r : 2 * mljac + mujac + 1;
        const stiffrk_fint lmas = imas == 0 ? 0 : mlmas == r ? r : mlmas + mumas + 1;
        lwork =
            is_sdirk() ? n * (ldfy + lmas + le + 12) + 7 : n * (ldfy + 3 * s + 3) + r * (lmas + s * le) + 20;
        liwork = is_sdirk() ? 2 * n + 4 : (2 + (s - 1) / 2) * r + 20;
        if (is_rodas()) lwork = n * (ldfy + 14) + r * (lmas + le) + 20, liwork = r + 20;
        work.resize(lwork, junk);
        iwork.resize(liwork, junk);
        work.shrink_to_fit();
        iwork.shrink_to_fit();
    }

    /// Calls the solver's entry point and returns IDID.
    stiffrk_fint call(Routine entry) {
        const auto call_with = [&](auto*... last) {
            invoke(entry, &n, fcn, &x, y.data(), &xend, &h, rtol.data(), atol.data(), &itol, jac, &ijac,
                   &mljac, &mujac, mas, &imas, &mlmas, &mumas, solout, &iout, work.data(), &lwork,
                   iwork.data(), &liwork, last...);
        };
        stiffrk_fint idid = 0;
        if (is_rodas())
            invoke(entry, &n, fcn, &ifcn, &x, y.data(), &xend, &h, rtol.data(), atol.data(), &itol, jac,
                   &ijac, &mljac, &mujac, dfx, &idfx, mas, &imas, &mlmas, &mumas, solout, &iout, work.data(),
                   &lwork, iwork.data(), &liwork, rpar, ipar, &idid);
        else
            is_sdirk() ? call_with(&lrcont, &idid) : call_with(rpar, ipar, &idid);
        return idid;
    }

    static constexpr int junk = 123456789;

    LegacySolver solver;
    double x, xend, h;
    std::vector<double> y, rtol, atol, work;
    std::vector<stiffrk_fint> iwork;
    stiffrk_fint n = 0, itol = 0, ijac = 1, mljac = 0, mujac = 0, imas = 0, mlmas = 0, mumas = 0, iout = 0;
    stiffrk_fint lwork = 0, liwork = 0, lrcont = 0, ifcn = 1, idfx = 0;
    Routine fcn = nullptr, jac = nullptr, dfx = nullptr, mas = nullptr, solout = nullptr;
    double* rpar = nullptr;
    stiffrk_fint* ipar = nullptr;

  private:
    template <class... Arguments>
    static void invoke(Routine entry, Arguments... arguments) {
        reinterpret_cast<void (*)(Arguments...)>(entry)(arguments...);
    }
};

}  // namespace stiffrk::testproblems
