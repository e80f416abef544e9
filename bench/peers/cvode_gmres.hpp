// A timed solve of a field by CVODE with GMRES.
#pragma once

#include <utility>

#include "bench/peers/sundials.hpp"
#include "testproblems/fields.hpp"
#include "testproblems/harness/measure.hpp"

namespace stiffrk::bench {

class CvodeGmres : Sundials {
  public:
    /// The preconditioner inverts each cell's block of I - gamma J, from the exact derivatives.
    CvodeGmres(const Library& loaded, const testproblems::Field& field, int dimension, bool preconditioned)
        : Sundials(loaded), field_(field), dimension_(dimension), preconditioned_(preconditioned) {}

    std::string name() const {
        return "GMRES(" + std::to_string(dimension_) + (preconditioned_ ? ") with blocks" : ")");
    }

    Run solve(double rtol, std::vector<double>& y) {
        constexpr int kBdf = 2, kNormal = 1;
        Run run;
        int flag = -1;
        const double seconds = busy_seconds_of([&] {
            const Object state = vector(field_.n(), y.data());
            const auto solver =
                call<Object>("SUNLinSol_SPGMR", state, preconditioned_ ? 1 : 0, dimension_, context);
            auto cvode = call<Object>("CVodeCreate", kBdf, context);
            double t = 0;
            if ((call("CVodeInit", cvode, rhs, 0.0, state) | call("CVodeSetUserData", cvode, this) |
                 call("CVodeSStolerances", cvode, rtol, rtol * field_.atol_over_rtol) |
                 call("CVodeSetMaxNumSteps", cvode, -1L) |
                 call("CVodeSetLinearSolver", cvode, solver, Object{})) == 0 &&
                (!preconditioned_ || call("CVodeSetPreconditioner", cvode, set_up, precondition) == 0))
                flag = call("CVode", cvode, field_.t_end, state, &t, kNormal);
            run.evaluations = count("CVodeGetNumRhsEvals", cvode) + count("CVodeGetNumLinRhsEvals", cvode);
            run.steps = count("CVodeGetNumSteps", cvode);
            call<void>("CVodeFree", &cvode), call("SUNLinSolFree", solver), call<void>("N_VDestroy", state);
        });
        if (flag == 0) run.seconds = seconds;
        return run;
    }

  private:
    static int rhs(double t, Object y, Object f, void* user) {
        const auto& self = *static_cast<CvodeGmres*>(user);
        return self.field_.f(t, self.values(y), self.values(f)), 0;
    }

    template <int S>
    static void invert(double* a) {
        for (int k = 0; k < S; ++k) {
            const double per_pivot = 1 / std::exchange(a[k + k * S], 1);
            for (int j = 0; j < S; ++j) a[k + j * S] *= per_pivot;
            for (int i = 0; i < S; ++i) {
                if (i == k) continue;
                const double factor = std::exchange(a[i + k * S], 0);
                for (int j = 0; j < S; ++j) a[i + j * S] -= factor * a[k + j * S];
            }
        }
    }
    void with_species(const auto& body) const {
        if (field_.species == 1) body(std::integral_constant<int, 1>());
        if (field_.species == 2) body(std::integral_constant<int, 2>());
        if (field_.species == 3) body(std::integral_constant<int, 3>());
    }

    static int set_up(double t, Object y, Object, int may_reuse, int* is_new, double gamma, void* user) {
        auto& self = *static_cast<CvodeGmres*>(user);
        self.blocks_.resize(static_cast<size_t>(self.field_.n()) * self.field_.species);
        if ((*is_new = may_reuse == 0 ? 1 : 0) == 1)
            self.field_.blocks(t, self.values(y), self.blocks_.data());
        self.inverses_ = self.blocks_;
        self.with_species([&](auto s) {
            for (double* a = self.inverses_.data(); a < self.inverses_.data() + self.inverses_.size();
                 a += s * s) {
                for (int e = 0; e < s * s; ++e) a[e] = (e % (s + 1) == 0 ? 1 : 0) - gamma * a[e];
                invert<s>(a);
            }
        });
        return 0;
    }

    static int precondition(double, Object, Object, Object given, Object result, double, double, int,
                            void* user) {
        const auto& self = *static_cast<CvodeGmres*>(user);
        const double* r = self.values(given);
        double* z = self.values(result);
        self.with_species([&](auto s) {
            const double* const end = self.inverses_.data() + self.inverses_.size();
            for (const double* a = self.inverses_.data(); a < end; a += s * s, r += s, z += s) {
                std::array<double, s> sum{};
                for (int e = 0; e < s * s; ++e) sum[e % s] += a[e] * r[e / s];
                std::ranges::copy(sum, z);
            }
        });
        return 0;
    }

    const testproblems::Field& field_;
    int dimension_;
    bool preconditioned_;
    std::vector<double> blocks_;
    std::vector<double> inverses_;
};

}  // namespace stiffrk::bench
