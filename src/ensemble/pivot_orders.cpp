#include "ensemble/pivot_orders.hpp"

#include <algorithm>
#include <cmath>

namespace stiffrk {
namespace {

/// In smaller systems a good order saves less than the probe costs.
constexpr Index kLeastReordered = 8;
/// Patterns remembered, beyond those of one batch.
constexpr Index kMostPatterns = 256;
/// The probe moves each component by this fraction.
constexpr double kNudge = 1e-3;

}  // namespace

PivotOrders::PivotOrders(LaneEngine& engine, const Members& members, Index most)
    : engine_(engine),
      members_(members),
      n_(engine.lanes.n),
      words_(words_for(n_ * n_)),
      in_use_(n_ >= kLeastReordered && engine.lanes.problem.pivot_order.empty() &&
              engine.lanes.problem.pattern == nullptr),
      markowitz_(in_use_ ? n_ : 0) {
    if (!in_use_) return;
    const Index patterns = kMostPatterns + engine.lanes.problem.width;
    seen_.resize(words_ * engine.lanes.ld);
    patterns_.reserve(words_ * patterns);
    pattern_group_.reserve(patterns);
    orders_.reserve(n_ * patterns);
    group_.reserve(most);
    list_.reserve(most);
}

void PivotOrders::run(std::span<const Index> queue) {
    if (!in_use_) return engine_.run(queue);
    while (!queue.empty()) {
        if (std::ssize(pattern_group_) >= kMostPatterns) {
            patterns_.clear();
            pattern_group_.clear();
            orders_.clear();
        }
        group_.clear();
        while (group_.size() < queue.size() && std::ssize(pattern_group_) < kMostPatterns) {
            const auto rest = queue.subspan(group_.size());
            const Index count = std::min(std::ssize(rest), engine_.lanes.problem.width);
            probe(rest.first(count));
            for (Index k = 0; k < count; ++k) group_.push_back(group_of(k));
        }
        run_groups(queue.first(group_.size()));
        queue = queue.subspan(group_.size());
    }
}

/// Finds the pattern of each member's Jacobian near its initial values. A species that starts at zero would
/// hide its reactions, so it is given a little: a fraction of the smallest that is present. A callback that
/// objects to this point costs only speed.
void PivotOrders::probe(std::span<const Index> batch) {
    Lanes& lanes = engine_.lanes;
    const Index parameters = lanes.problem.parameters;
    lanes.columns = round_up(std::ssize(batch), kTile);
    for (Index k = 0; k < lanes.columns; ++k) {
        const Index member = batch[k < std::ssize(batch) ? k : 0];
        const double* const y = members_.y + member * n_;
        double least = INFINITY;
        for (Index i = 0; i < n_; ++i) least = std::min(least, y[i] != 0 ? std::abs(y[i]) : INFINITY);
        if (std::isinf(least)) least = 0;
        for (Index i = 0; i < n_; ++i) {
            const double nudge = lanes.atol[i] + kNudge * std::max(std::abs(y[i]), least);
            lanes.y[i * lanes.ld + k] = y[i] + nudge;
            lanes.u[0][i * lanes.ld + k] = nudge;
        }
        lanes.t_start[k] = members_.start(member);
        lanes.f0[k] = 0;
        for (Index i = 0; i < parameters; ++i)
            lanes.parameters[i * lanes.ld + k] = members_.parameters[member * parameters + i];
    }
    find_patterns(lanes, seen_.data());
    // Where a callback objected, it may have left another member's values.
    for (Index k = 0; k < lanes.columns; ++k)
        for (Index word = 0; std::isnan(lanes.f0[k]) && word < words_; ++word) seen_[word * lanes.ld + k] = 0;
}

Index PivotOrders::group_of(Index column) {
    const auto seen = [&](Index word) { return seen_[word * engine_.lanes.ld + column]; };
    for (Index p = 0; p < std::ssize(pattern_group_); ++p) {
        Index word = 0;
        while (word < words_ && patterns_[p * words_ + word] == seen(word)) ++word;
        if (word == words_) return pattern_group_[p];
    }
    for (Index word = 0; word < words_; ++word) patterns_.push_back(seen(word));
    markowitz_.clear();
    for_each_bit(&patterns_[patterns_.size() - words_], words_,
                 [&](Index e) { markowitz_.add(e % n_, e / n_); });
    for (const MassEntry& entry : engine_.lanes.problem.mass) markowitz_.add(entry.row, entry.column);

    const Index groups = std::ssize(orders_) / n_;
    orders_.resize((groups + 1) * n_);
    Index* const order = &orders_[groups * n_];
    for (Index k = 0; k < n_; ++k) {
        order[k] = markowitz_.choose();
        markowitz_.eliminate(order[k]);
    }
    Index group = 0;
    while (!std::equal(order, order + n_, &orders_[group * n_])) ++group;
    if (group < groups) orders_.resize(groups * n_);
    pattern_group_.push_back(group);
    return group;
}

void PivotOrders::run_groups(std::span<const Index> queue) {
    for (Index group = 0; group * n_ < std::ssize(orders_); ++group) {
        list_.clear();
        for (Index k = 0; k < std::ssize(queue); ++k)
            if (group_[k] == group) list_.push_back(queue[k]);
        if (list_.empty()) continue;
        engine_.lanes.pattern.set_order(std::span(orders_).subspan(group * n_, n_));
        engine_.run(list_);
    }
}

}  // namespace stiffrk
