// The vectors and the linear solver that every method works with, and the arithmetic on them.
#pragma once

#include "problem/residual.hpp"
#include "step/state.hpp"
#include "step/vector_kernels.hpp"

namespace stiffrk {

/// What a method asks for: the most real and complex shifts, and work vectors of its own.
struct Needs {
    int reals;
    int pairs;
    Index vectors;
};

/// Passed as const to whatever leaves these vectors and the factors as they are.
struct Work {
    /// Throws std::bad_alloc.
    Work(const Problem& given, const Settings& chosen, Needs needs);

    const Problem& problem;
    const Settings& settings;
    Residual residual;
    const Index n;
    const Index stride;
    const double per_n;  ///< 1 / n
    const VectorKernels kernels;
    VectorPool pool;  ///< holds the method's vectors too
    double* const y;
    double* const rtol;
    double* const atol;
    double* const weights;  ///< 1 / sc, SCAL; zero in the padding
    double* const f0;
    mutable SolveControl solves;               ///< shared by all the method's solvers
    mutable const double* evidence = nullptr;  ///< the latest error estimate, or a vector that is not finite
    const std::unique_ptr<LinearSolver> linear;
    const double* const inverses;  ///< LinearSolver::inverses, if the system fits in two vectors
};

/// A further solver for the pencil, with room for so many real and complex shifts.
std::unique_ptr<LinearSolver> make_solver(const Work& work, int reals, int pairs);

/// Fills rtol and atol from the settings, as 0.1 rtol^exponent and in proportion if an exponent is given.
void load_tolerances(Work& work, std::optional<double> exponent = {});
/// weights = 1 / (atol + rtol |y|)
inline void compute_weights(Work& work) {
    work.kernels.weights(work.stride, work.y, work.rtol, work.atol, work.weights);
}
/// Gives a component that is zero and has no absolute tolerance a scale from the others, for one step.
void borrow_scales(Work& work);
/// Multiplies the weights of the variables of index 2 by rho, and those of index 3 by rho^2.
inline void weight_by_index(Work& work, double rho) {
    for (const Index i : work.settings.index2) work.weights[i] *= rho;
    for (const Index i : work.settings.index3) work.weights[i] *= rho * rho;
}

/// Tells a solver that iterates what Newton's tolerance is, and what share of a correction may be wrong
/// beyond that.
inline void ask_accuracy(const Work& work, double kappa, double relative = 0) {
    constexpr double kShareOfKappa = 0.3;
    work.solves.absolute = kShareOfKappa * kappa;
    work.solves.relative = relative;
}

/// The mean of (v_i weights_i)^2.
inline double mean_square(const Work& work, const double* v) {
    return work.kernels.sum_of_squares(work.stride, v, work.weights) * work.per_n;
}
/// out = base + scale * sum of factors[k] v_k over `count` consecutive work vectors. A null base is zero.
inline void combine(const Work& work, int count, const double* factors, double scale, const double* v,
                    const double* base, double* out) {
    work.kernels.combine(work.stride, count, factors, scale, v, base, out);
}
/// out = a + b
inline void add(const Work& work, const double* a, const double* b, double* out) {
    work.kernels.add(work.stride, a, b, out);
}
/// Sets e = (lambda M - J)^-1 (a + b) for the first real shift, and returns its `mean_square`. Without b, a
/// is e.
[[gnu::always_inline]] inline double filtered_error(const Work& work, const double* a, const double* b,
                                                    double* e) {
    work.evidence = e;
    if (work.inverses != nullptr)
        return work.kernels.filter(work.inverses, a, b, work.weights, e) * work.per_n;
    if (b != nullptr) add(work, a, b, e);
    work.linear->solve_real(0, e);
    return mean_square(work, e);
}
/// The square of the largest weighted amount by which y_new is negative where it should not be.
inline double negativity(const Work& work, const double* y_new) {
    double worst = 0;
    for (const Index i : work.settings.nonnegative)
        worst = std::max(worst, -y_new[i] * std::abs(work.weights[i]));
    return worst * worst;
}

/// Evaluates f0 = f(t, y).
inline Setback evaluate_f0(Work& work, State& state) {
    return evaluate(work.residual, state.counters.rhs, state.t, state.y, work.residual.system.accepted_slope,
                    work.f0);
}
/// Evaluates J at a point where f is known, if differences need it.
inline Setback evaluate_jacobian(Work& work, State& state, double t, double* y, const double* slope,
                                 const double* f, double strictness = 1) {
    ++state.counters.jacobians;
    const Setback setback =
        setback_of(work.residual.system.jacobian({t, y, slope, f, work.weights, state.h, strictness}));
    if (work.residual.system.implicit != nullptr) {
        if (work.residual.mass) work.residual.mass->load();
        work.linear->mass_changed();
    }
    work.linear->jacobian_changed();
    return setback;
}
/// Evaluates J at (t, y); differences need a current f0.
inline Setback refresh_jacobian(Work& work, State& state, double strictness = 1) {
    state.jacobian_is_fresh = true;
    const System& system = work.residual.system;
    const Setback setback =
        evaluate_jacobian(work, state, state.t, state.y, system.accepted_slope, work.f0, strictness);
    return system.implicit != nullptr && setback == Setback::none ? evaluate_f0(work, state) : setback;
}
/// DECOMR and DECOMC. False if a matrix is singular.
inline bool factor_shifts(Work& work, Counters& counters, const Shifts& shifts) {
    if (work.linear->factor(shifts) != Factored::ok) return false;
    ++counters.factorisations;
    return true;
}

/// The component of a vector that is largest in tolerances, or the first that is not finite.
Index worst_component(const Work& work, const double* v);
/// Names the cause of a norm that is not finite. f holds the `count` values last evaluated. If they and J are
/// finite, the method's own arithmetic has overflowed, and that counts as `overflow`.
Setback blame(const Work& work, const double* f, int count = 1, Setback overflow = Setback::newton);

}  // namespace stiffrk
