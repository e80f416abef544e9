// A call that only some columns need leaves the others where they are, so no member depends on its
// neighbours.
#include "methods/radau/lanes/jacobians.hpp"

#include <utility>

namespace stiffrk {

LaneJacobians::LaneJacobians(Lanes& lanes, BatchCalls& calls)
    : lanes_(lanes),
      calls_(calls),
      n_(lanes.n),
      ld_(lanes.ld),
      pool_(3 * n_ + 3, ld_),
      seconds_(pool_.take(n_)),
      f_(pool_.take(n_)),
      terms_(pool_.take(n_)),
      saved_(pool_.take()),
      flaws_(pool_.take()),
      counts_(pool_.take()) {
    const Tolerances tolerances{lanes.problem.settings.rtol, lanes.problem.settings.atol};
    rules_.reserve(n_);
    for (Index j = 0; j < n_; ++j) rules_.emplace_back(tolerances.rtol(j), tolerances.atol(j));
}

/// Returns whether differences are still to be taken.
bool LaneJacobians::begin(Index columns, bool with_f) {
    const BatchProblem& problem = lanes_.problem;
    calls_.clear_verdicts();
    if (with_f || problem.jacobian == nullptr) calls_.call(problem.rhs, columns, lanes_.side, lanes_.side.f);
    if (problem.jacobian != nullptr) calls_.call(problem.jacobian, columns, lanes_.side, lanes_.matrix);
    return problem.jacobian == nullptr;
}

void LaneJacobians::evaluate(Index columns, bool with_f) {
    if (!begin(columns, with_f)) return;
    choose_increments(columns);
    take_differences(columns);
    refine(columns);
}

void LaneJacobians::probe(Index columns) {
    if (begin(columns, false)) take_differences(columns);
}

void LaneJacobians::choose_increments(Index columns) {
    const double* const y = lanes_.side.y;
    const double algebraic_scale = lanes_.problem.algebraic ? 1 : 0;
    double* const largest = saved_;
    std::fill_n(largest, columns, 0.0);
    for (Index j = 0; j < n_; ++j)
        for (Index k = 0; k < columns; ++k) largest[k] = std::max(largest[k], std::abs(y[j * ld_ + k]));
    for (Index j = 0; j < n_; ++j) {
        const IncrementRule rule = rules_[j];
        for (Index k = 0; k < columns; ++k) {
            const Increments increments = rule.at(y[j * ld_ + k], largest[k], algebraic_scale);
            lanes_.increments[j * ld_ + k] = increments.first;
            seconds_[j * ld_ + k] = increments.second;
        }
    }
}

/// Evaluates f with y_j moved, and sets flaws_. Returns whether there are any.
bool LaneJacobians::perturb(Index j, Index columns, double* __restrict increments, double* result) {
    double* __restrict const y = lanes_.side.y + j * ld_;
    double* __restrict const saved = saved_;
    double* __restrict const counts = counts_;
    for (Index k = 0; k < columns; ++k) {
        saved[k] = y[k];
        y[k] += increments[k];
        increments[k] = y[k] - saved[k];
        counts[k] += increments[k] != 0 ? 1 : 0;
    }
    const bool any_code = calls_.attempt(lanes_.problem.rhs, columns, lanes_.side, result);
    std::copy_n(saved, columns, y);
    const bool any_flaw = lanes_.kernels.find_flaws(lanes_, columns, result, flaws_);
    for (Index k = 0; any_code && k < columns; ++k) {
        if (calls_.codes[k] != 0) flaws_[k] = 1;
        if (calls_.codes[k] < 0 && increments[k] != 0) calls_.pass_verdict(k, calls_.codes[k]);
    }
    return any_code || any_flaw;
}

void LaneJacobians::take_differences(Index columns) {
    std::fill_n(counts_, columns, 1.0);
    for (Index j = 0; j < n_; ++j)
        if (perturb(j, columns, lanes_.increments + j * ld_, column(j))) turn_round(j, columns);
    lanes_.kernels.divide(lanes_, columns);
}

/// Steps the other way in the columns where f was not defined.
void LaneJacobians::turn_round(Index j, Index columns) {
    double* const increments = lanes_.increments + j * ld_;
    double* const back = terms_;
    for (Index k = 0; k < columns; ++k) back[k] = flaws_[k] != 0 ? -increments[k] : 0;
    perturb(j, columns, back, f_);
    for (Index k = 0; k < columns; ++k) {
        if (back[k] == 0) continue;
        calls_.pass_verdict(k, calls_.codes[k]);
        increments[k] = back[k];
        seconds_[j * ld_ + k] = 0;
        for (Index i = 0; i < n_; ++i) column(j)[i * ld_ + k] = f_[i * ld_ + k];
    }
}

void LaneJacobians::refine(Index columns) {
    const double* const f0 = lanes_.side.f;
    const bool algebraic = lanes_.problem.algebraic;
    bool has_terms = false;
    for (Index j = 0; j < n_; ++j) {
        double* const seconds = seconds_ + j * ld_;
        if (std::count(seconds, seconds + columns, 0.0) == columns) continue;
        if (!std::exchange(has_terms, true)) lanes_.kernels.sum_terms(lanes_, columns, terms_);
        perturb(j, columns, seconds, f_);
        for (Index k = 0; k < columns; ++k) {
            if (seconds[k] == 0 || flaws_[k] != 0) continue;
            const Refinement refinement = Refinement::of({lanes_.increments[j * ld_ + k], seconds[k]});
            for (Index e = k; e < n_ * ld_; e += ld_)
                column(j)[e] = refinement.quotient(column(j)[e], f_[e] - f0[e], terms_[e], algebraic);
        }
    }
}

}  // namespace stiffrk
