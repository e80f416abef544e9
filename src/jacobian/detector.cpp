#include "jacobian/detector.hpp"

#include "jacobian/increments.hpp"

namespace stiffrk {
namespace {

/// A row is no suspect if its miss is within this many roundings of its terms,
constexpr double kRoundings = 16;
/// or would add less than this to Newton's rate.
constexpr double kHarmlessRate = 1e-3;
/// A search on mere suspicion waits until the Jacobians have cost this many times the calls of the first
/// search, and each one that is in vain multiplies the wait by as much.
constexpr int64_t kPatience = 4;

}  // namespace

Detector::Detector(System& system, Index n) : system_(system), n_(n), search_(system, n) {
    suspects_.reserve(n);
}

int Detector::detect(const JacobianPoint& point, const Tolerances& tolerances, SparseMatrix& pattern) {
    const int64_t before = system_.extra_calls;
    suspects_.resize(n_);
    std::iota(suspects_.begin(), suspects_.end(), 0);
    if (const int code = search_.stand_at(point, tolerances)) return code;
    if (const int code = search_.step_aside()) return code;
    if (const int code = search_.extend(pattern, suspects_)) return code;
    spent_ = 0;
    patience_ = kPatience * (system_.extra_calls - before);
    misled_ = false;
    return 0;
}

/// Returns the suspect whose miss is the largest share of the change that J explains, or -1.
Index Detector::find_suspects(const JacobianPoint& point, const Tolerances& tolerances,
                              const Differences& differences, const MatrixView& jacobian) {
    differences.sum_terms(point, terms_);
    differences.find_leeway(point, tolerances, leeway_);
    const double* increments = differences.increments();
    double reach = 1;
    for (Index j = 0; j < n_; ++j)
        reach = std::max(reach, tolerances.at(j, point.y[j]) / std::abs(increments[j]));
    for (Index i = 0; i < n_; ++i) changes_[i] = kEpsilon * terms_[i];
    jacobian.for_each_entry([&](Index i, Index j, double q) { changes_[i] += std::abs(q * increments[j]); });

    suspects_.clear();
    Index worst = -1;
    double worst_share = -1;
    for (int32_t i = 0; i < n_; ++i) {
        const double miss = std::abs(misses_[i]);
        if (miss <= kRoundings * kEpsilon * terms_[i] || miss * reach <= kHarmlessRate * leeway_[i]) continue;
        suspects_.push_back(i);
        if (const double share = miss / changes_[i]; worst < 0 || share > worst_share) {
            worst = i;
            worst_share = share;
        }
    }
    return worst;
}

// Curvature and kinks make suspects too, so the worst is put to an exact test before any search. It may hide
// a true one behind it, but only until patience runs out.
int Detector::review(const JacobianPoint& point, const Tolerances& tolerances, Differences& differences,
                     const MatrixView& jacobian, const SparseMatrix& pattern, Index calls,
                     SparseMatrix& larger) {
    if (std::ssize(pattern.rows) == n_ * n_) return 0;
    spent_ += calls;
    const int probed = differences.probe(system_, point, misses_);
    if (probed < 0) return probed;
    if (probed > 0) std::fill_n(misses_, n_, INFINITY);
    const Index worst = find_suspects(point, tolerances, differences, jacobian);
    const bool due = spent_ >= patience_;
    if (worst < 0 || (misled_ && !due)) return 0;

    bool evident = false;
    if (const int code = search_.stand_at(point, tolerances)) return code;
    if (const int code = search_.has_more(pattern, worst, evident)) return code;
    if (!evident && !due) return 0;

    SparseMatrix found = pattern;
    const auto has_grown = [&] { return found.rows.size() > pattern.rows.size(); };
    if (const int code = search_.extend(found, suspects_)) return code;
    // A product of two variables at zero changes only when both move.
    if (evident && !has_grown()) {
        if (const int code = search_.step_aside()) return code;
        if (const int code = search_.extend(found, suspects_)) return code;
    }
    spent_ = 0;
    misled_ = evident && !has_grown();
    if (has_grown())
        larger = std::move(found);
    else if (due)
        patience_ *= kPatience;
    return 0;
}

}  // namespace stiffrk
