#include "step/work.hpp"

#include "linear/select.hpp"

namespace stiffrk {

Work::Work(const Problem& given, const Settings& chosen, Needs needs)
    : problem(given),
      settings(chosen),
      residual(given),
      n(given.pencil.size()),
      stride(given.pencil.stride()),
      per_n(1.0 / static_cast<double>(n)),
      kernels(vector_kernels(n, stride)),
      pool(5 + needs.vectors, stride),
      y(pool.take()),
      rtol(pool.take()),
      atol(pool.take()),
      weights(pool.take()),
      f0(pool.take()),
      linear(make_solver(*this, needs.reals, needs.pairs)),
      inverses(kernels.filter != nullptr ? linear->inverses() : nullptr) {
    std::fill(atol + n, atol + stride, INFINITY);
}

std::unique_ptr<LinearSolver> make_solver(const Work& work, int reals, int pairs) {
    const Problem& p = work.problem;
    return make_linear_solver(p.pencil, {reals,
                                         pairs,
                                         p.threads,
                                         p.hessenberg,
                                         {work.y, work.rtol, work.atol},
                                         p.linear,
                                         &work.solves,
                                         work.weights});
}

void load_tolerances(Work& work, std::optional<double> exponent) {
    const Index rtol_step = work.settings.rtol.size() > 1 ? 1 : 0;
    const Index atol_step = work.settings.atol.size() > 1 ? 1 : 0;
    double given = NAN;
    double used = 0;
    double proportion = 1;
    for (Index i = 0; i < work.n; ++i) {
        if (const double rtol = work.settings.rtol.data()[i * rtol_step]; rtol != given) {
            given = used = rtol;
            if (exponent) {
                used = 0.1 * std::pow(rtol, *exponent);
                proportion = used / rtol;
            }
        }
        work.rtol[i] = used;
        work.atol[i] = proportion * work.settings.atol.data()[i * atol_step];
    }
}

void borrow_scales(Work& work) {
    constexpr double kLargestWeight = 1e290;
    double largest = 0;
    for (Index i = 0; i < work.n; ++i) largest = std::max(largest, std::abs(work.y[i]));
    const double scale = 1e-6 * (largest > 0 ? largest : 1);
    for (Index i = 0; i < work.n; ++i)
        if (!(work.weights[i] < kLargestWeight))
            work.weights[i] = std::min(kLargestWeight, 1 / (work.rtol[i] * scale));
}

Index worst_component(const Work& work, const double* v) {
    Index worst = 0;
    for (Index i = 0; i < work.n; ++i) {
        if (!std::isfinite(v[i])) return i;
        if (std::abs(v[i] * work.weights[i]) > std::abs(v[worst] * work.weights[worst])) worst = i;
    }
    return worst;
}

Setback blame(const Work& work, const double* f, int count, Setback overflow) {
    work.evidence = work.f0;
    if (!all_finite(work.f0, work.n)) return Setback::rhs_not_finite;
    const Pencil& pencil = work.problem.pencil;
    if (!pencil.jacobian.is_finite() ||
        !std::all_of(pencil.couplings.begin(), pencil.couplings.end(),
                     [](const MatrixView& block) { return block.is_finite(); }))
        return Setback::jacobian_not_finite;
    for (int k = 0; k < count; ++k)
        if (!all_finite(work.evidence = f + k * work.stride, work.n)) return Setback::rhs_not_finite;
    return overflow;
}

}  // namespace stiffrk
