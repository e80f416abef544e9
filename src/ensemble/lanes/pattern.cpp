#include "ensemble/lanes/pattern.hpp"

#include <utility>

#include "linear/sparse/markowitz.hpp"

namespace stiffrk {
namespace {

/// Code for more products than this would not stay in any cache.
constexpr Index kMostProducts = 200'000;
/// Code for up to this many beats the loops even if the factors are full.
constexpr Index kFewProducts = 20'000;

}  // namespace

LaneElimination::LaneElimination(const codegen::Key& key) : order(&key[2], &key[2] + key[1]) {
    const codegen::Key entries(key.begin() + 2 + key[1], key.end());
    const Index n = entries[0];
    Markowitz markowitz(n);
    markowitz.clear();
    for (size_t k = 1; k < entries.size(); k += 3) markowitz.add(entries[k], entries[k + 1]);
    Index products = 0;
    for (Index k = 0; k < n; ++k) {
        if (k == std::ssize(order)) order.push_back(static_cast<int32_t>(markowitz.choose()));
        products += markowitz.updates(order[k]);
        markowitz.eliminate(order[k]);
    }
    if (products > std::clamp(n * n * n / 12, kFewProducts, kMostProducts)) return;
    const FactorPattern pattern = lay_out(entries, markowitz, order);
    factor.emplace(write_lane_factor(pattern, key[0]));
    solve.emplace(write_lane_solve(pattern, key[0]));
}

Index LaneElimination::bytes() const {
    // An operation takes up to so many bytes of program and code.
    return factor ? 40 * (factor->program().operations() + solve->program().operations()) : 0;
}

Pattern::Pattern(const BatchProblem& problem, Index lanes, Index ld)
    : order(problem.n), number(problem.n), n_(static_cast<int32_t>(problem.n)), lanes_(lanes), ld_(ld) {
    const Index size = problem.jacobian_size();
    if (size_product(size + std::ssize(problem.mass) + 1, ld) > codegen::Place::kOffsets)
        throw std::bad_alloc();
    entries.reserve(size + problem.mass.size());
    int32_t place = 0;
    const auto add = [&](Index i, Index j) {
        entries.push_back({static_cast<int32_t>(i), static_cast<int32_t>(j), place++});
    };
    if (problem.pattern != nullptr) {
        problem.pattern->view().for_each_place(add);
    } else {
        absent.resize(size);
        for (int32_t& each : absent) each = place++;
    }
    for (const MassEntry& entry : problem.mass) add(entry.row, entry.column);

    std::iota(order.begin(), order.end(), 0);
    if (problem.pattern != nullptr && problem.pivot_order.empty()) {
        elimination_ = look_up({});
        order = elimination_->order;
        is_stale_ = false;
    }
    for (int32_t k = 0; k < n_; ++k) number[order[k]] = k;
    set_order(problem.pivot_order);
}

void Pattern::set_order(std::span<const Index> pivots) {
    for (int32_t k = 0; k < std::ssize(pivots); ++k) {
        is_stale_ |= order[k] != pivots[k];
        order[k] = static_cast<int32_t>(pivots[k]);
        number[pivots[k]] = k;
    }
}

std::shared_ptr<const LaneElimination> Pattern::look_up(std::span<const int32_t> pivots) const {
    SparsePattern places(n_, std::ssize(entries));
    for (const Entry& entry : entries) places.add(entry.row, entry.column, entry.place * ld_);
    codegen::Key key{static_cast<int32_t>(lanes_), static_cast<int32_t>(pivots.size())};
    key.insert(key.end(), pivots.begin(), pivots.end());
    key.insert(key.end(), places.key().begin(), places.key().end());
    return codegen::cached<LaneElimination>(key);
}

const LaneElimination* Pattern::plan() {
    if (std::exchange(is_stale_, false)) {
        std::ranges::sort(entries, {}, &Entry::place);
        try {
            elimination_ = look_up(order);
        } catch (const std::bad_alloc&) {
            elimination_ = nullptr;
        }
    }
    return elimination_ && elimination_->factor ? elimination_.get() : nullptr;
}

}  // namespace stiffrk
