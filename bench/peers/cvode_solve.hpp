// A timed solve with the BDF method of CVODE.
#pragma once

#include <type_traits>

#include "bench/peers/sundials.hpp"
#include "testproblems/harness/measure.hpp"
#include "testproblems/problems.hpp"

namespace stiffrk::bench {

/// Functions are looked up beforehand, since a solve may take only microseconds.
class Cvode : Sundials {
  public:
    /// With `lapack`, it uses the LAPACK solvers that lie beside the library.
    Cvode(const Library& library, bool lapack) : Sundials(library) {
        if (lapack) {
            dense_solver_ = Library(sibling(library, "dense")).find<MakeSolver>("SUNLinSol_LapackDense");
            band_solver_ = Library(sibling(library, "band")).find<MakeSolver>("SUNLinSol_LapackBand");
        }
    }

    static bool has_lapack(const Library& library) {
        return exists(sibling(library, "dense")) && exists(sibling(library, "band"));
    }

    /// The time includes making and freeing all objects but the context. Fails if there is a mass matrix.
    [[nodiscard]] Run solve(const testproblems::Problem& problem, double rtol) const {
        Run run;
        if (problem.has_mass()) return run;
        std::vector<double> y = problem.y0;
        const bool band = 2 * (problem.lower + problem.upper + 1) <= problem.n;
        Call data{*this, problem, band};
        int flag = -1;
        const double seconds = busy_seconds_of([&] {
            const Object state = make_vector_(problem.n, y.data(), context);
            const Object matrix = band ? make_band_(problem.n, problem.upper, problem.lower, context)
                                       : make_dense_(problem.n, problem.n, context);
            const Object solver = (band ? band_solver_ : dense_solver_)(state, matrix, context);
            constexpr int kBdf = 2, kNormal = 1;
            Object cvode = create_(kBdf, context);
            double t = 0;
            if ((init_(cvode, rhs, problem.t0, state) | set_user_(cvode, &data) |
                 set_tolerances_(cvode, rtol, rtol * problem.atol_over_rtol) | set_max_steps_(cvode, -1) |
                 set_solver_(cvode, solver, matrix) | set_jacobian_(cvode, jacobian)) == 0)
                flag = solve_(cvode, problem.t_end, state, &t, kNormal);
            const auto count = [&](Counter* get) {
                long value = 0;
                get(cvode, &value);
                return static_cast<double>(value);
            };
            run = {NAN, count(evaluations_), count(jacobians_), count(steps_), count(setups_)};
            free_(&cvode), free_solver_(solver), free_matrix_(matrix), free_vector_(state);
        });
        if (flag == 0) run.seconds = seconds, run.digits = correct_digits(problem, y);
        return run;
    }

  private:
    using MakeSolver = Object(Object, Object, Object);
    using Counter = int(Object, long*);
    struct Call {
        const Cvode& cvode;
        const testproblems::Problem& problem;
        bool band;
    };

    static std::filesystem::path sibling(const Library& library, const std::string& kind) {
        return library.path.parent_path() / ("libsundials_sunlinsollapack" + kind + ".so");
    }

    static int rhs(double t, Object y, Object f, void* user) {
        const auto& [self, problem, band] = *static_cast<Call*>(user);
        return problem.f(t, self.values(y), self.values(f), problem.user());
    }

    /// CVODE has zeroed the matrix. A band has `lower` more rows on top, for the fill of its factors.
    static int jacobian(double t, Object y, Object, Object matrix, void* user, Object, Object, Object) {
        const auto& [self, p, band] = *static_cast<Call*>(user);
        if (!band)
            return testproblems::full_jacobian(t, self.values(y), self.dense_values_(matrix), p.n, p.user());
        return testproblems::band_jacobian(t, self.values(y), self.band_values_(matrix) + p.lower,
                                           2 * p.lower + p.upper + 1, p.user());
    }

#define STIFFRK_IMPORT(member, symbol, ...) \
    std::add_pointer_t<__VA_ARGS__> member = need<__VA_ARGS__>(#symbol)
    STIFFRK_IMPORT(make_vector_, N_VMake_Serial, Object(Size, double*, Object));
    STIFFRK_IMPORT(free_vector_, N_VDestroy, void(Object));
    STIFFRK_IMPORT(make_dense_, SUNDenseMatrix, Object(Size, Size, Object));
    STIFFRK_IMPORT(make_band_, SUNBandMatrix, Object(Size, Size, Size, Object));
    STIFFRK_IMPORT(dense_values_, SUNDenseMatrix_Data, double*(Object));
    STIFFRK_IMPORT(band_values_, SUNBandMatrix_Data, double*(Object));
    STIFFRK_IMPORT(free_matrix_, SUNMatDestroy, void(Object));
    STIFFRK_IMPORT(dense_solver_, SUNLinSol_Dense, MakeSolver);
    STIFFRK_IMPORT(band_solver_, SUNLinSol_Band, MakeSolver);
    STIFFRK_IMPORT(free_solver_, SUNLinSolFree, int(Object));
    STIFFRK_IMPORT(create_, CVodeCreate, Object(int, Object));
    STIFFRK_IMPORT(init_, CVodeInit, int(Object, decltype(&rhs), double, Object));
    STIFFRK_IMPORT(set_user_, CVodeSetUserData, int(Object, void*));
    STIFFRK_IMPORT(set_tolerances_, CVodeSStolerances, int(Object, double, double));
    STIFFRK_IMPORT(set_max_steps_, CVodeSetMaxNumSteps, int(Object, long));
    STIFFRK_IMPORT(set_solver_, CVodeSetLinearSolver, int(Object, Object, Object));
    STIFFRK_IMPORT(set_jacobian_, CVodeSetJacFn, int(Object, decltype(&jacobian)));
    STIFFRK_IMPORT(solve_, CVode, int(Object, double, Object, double*, int));
    STIFFRK_IMPORT(evaluations_, CVodeGetNumRhsEvals, Counter);
    STIFFRK_IMPORT(jacobians_, CVodeGetNumJacEvals, Counter);
    STIFFRK_IMPORT(steps_, CVodeGetNumSteps, Counter);
    STIFFRK_IMPORT(setups_, CVodeGetNumLinSolvSetups, Counter);
    STIFFRK_IMPORT(free_, CVodeFree, void(Object*));
#undef STIFFRK_IMPORT
};

}  // namespace stiffrk::bench
