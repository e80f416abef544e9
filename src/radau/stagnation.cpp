#include "radau/stagnation.hpp"

namespace stiffrk {

StagnationCheck::StagnationCheck(const Problem& problem, LinearSolver& linear, Counters& counters,
                                 VectorPool& pool)
    : problem_(problem),
      linear_(linear),
      counters_(counters),
      n_(problem.pencil.size()),
      inertia_(pool.take()),
      harmless_(pool.take()),
      direction_(pool.take()),
      point_(pool.take()),
      f_(pool.take()) {}

void StagnationCheck::reset() {
    const MatrixView& mass = problem_.pencil.mass;
    std::fill_n(harmless_, n_, 0.0);
    std::fill_n(inertia_, problem_.pencil.stride(), 1.0);
    if (!mass.exists()) return;
    std::fill_n(inertia_, n_, 0.0);
    mass.for_each_entry([&](Index i, Index j, double m) { inertia_[i] += i == j ? std::abs(m) : 0; });
}

Setback StagnationCheck::second_tests(const Attempt& a) {
    Setback setback = Setback::none;
    for (int stage = a.method.stages - 1; stage >= 0 && setback == Setback::none; --stage)
        setback = second_test(a, stage);
    return setback;
}

Setback StagnationCheck::second_test(const Attempt& a, int stage) {
    const StageVectors& v = a.v;
    double* const residual = v.f_before + stage * v.stride;
    const double* const f = v.f + stage * v.stride;
    const double* const y = v.g + stage * v.stride;
    const double reach = reach_of(a.kappa);
    double length = reach;
    Index doubtful = n_ - std::count(residual, residual + n_, 0.0);
    for (int test = 0; doubtful > 0; ++test) {
        if (test == kMostSecondTests) return Setback::newton;
        std::copy_n(residual, v.stride, direction_);
        linear_.solve_real(0, direction_);
        double size = 0;
        for (Index i = 0; i < n_; ++i) size = std::max(size, std::abs(direction_[i] * v.weights[i]));
        if (!(size > 0 && all_finite(direction_, n_))) return Setback::newton;
        length = std::max(length, 2 * size);
        for (Index i = 0; i < n_; ++i) point_[i] = y[i] + direction_[i] / size * length;

        ++counters_.rhs;
        Setback setback = setback_of(problem_.system->rhs(a.t + a.method.c[stage] * a.h, point_, f_));
        if (setback == Setback::none && !all_finite(f_, n_)) setback = Setback::rhs_not_finite;
        if (setback == Setback::stopped || (setback != Setback::none && length == 2 * size)) return setback;
        if (setback != Setback::none) {
            length *= kRetreat;
            continue;
        }

        const Index before = doubtful;
        for (Index i = 0; i < n_; ++i) {
            const double change = std::abs(f_[i] - f[i]);
            const double allowance = reach * std::abs(a.shifts[0]) * inertia_[i] / v.weights[i];
            if (residual[i] == 0 || change + allowance < std::abs(residual[i])) continue;
            if (inertia_[i] == 0) harmless_[i] = kHarmlessRoundings * a.rounding * change / length;
            residual[i] = 0;
            --doubtful;
        }
        if (doubtful == before) return Setback::newton;
    }
    return Setback::none;
}

}  // namespace stiffrk
