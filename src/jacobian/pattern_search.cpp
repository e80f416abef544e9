#include "jacobian/pattern_search.hpp"

#include "jacobian/increments.hpp"

namespace stiffrk {
namespace {

constexpr Index kParts = 4;
/// Moves are at least this share of a variable's size. That is more than any difference takes, so what drowns
/// in rounding here would drown there too.
constexpr double kMoveShare = 1e-3;
/// The multiples of the moves that are tried until f takes one.
constexpr std::array<double, 4> kTries{1, -1, 0x1p-16, -0x1p-16};

}  // namespace

PatternSearch::PatternSearch(System& system, Index n) : system_(system), n_(n) { moved_.reserve(n); }

int PatternSearch::stand_at(const JacobianPoint& point, const Tolerances& tolerances) {
    t_ = point.t;
    slope_ = point.slope;
    double largest = 0;
    for (Index j = 0; j < n_; ++j) largest = std::max(largest, std::abs(point.y[j]));
    for (Index j = 0; j < n_; ++j) {
        const double y = base_[j] = y_[j] = point.y[j];
        const double rtol = tolerances.rtol(j);
        const double atol = tolerances.atol(j);
        const Increments d = IncrementRule(rtol, atol).at(y, largest, 1);
        const double small = std::min(atol / std::max(rtol, kRootEpsilon), std::max(largest, 1.0));
        const double size =
            std::max({kMoveShare * std::max(std::abs(y), small), std::abs(d.first), std::abs(d.second)});
        moves_[j] = std::copysign((1 + irregular(n_ + j)) * size, d.first);
    }
    const int code = system_.extra_rhs(t_, y_, slope_, f0_);
    if (code > 0) std::copy_n(point.f0, n_, f0_);
    return std::min(code, 0);
}

/// Sets y_ and f_. As in a difference, components at zero keep their direction.
int PatternSearch::try_moves() {
    std::copy_n(base_, n_, y_);
    for (const double multiple : kTries) {
        for (const Index j : moved_)
            y_[j] = base_[j] + (base_[j] == 0 ? std::abs(multiple) : multiple) * moves_[j];
        const int code = system_.extra_rhs(t_, y_, slope_, f_);
        if (code < 0) return code;
        refused_ = code > 0;
        if (!refused_ && all_finite(f_, n_)) break;
    }
    return 0;
}

int PatternSearch::step_aside() {
    moved_.resize(n_);
    std::iota(moved_.begin(), moved_.end(), 0);
    if (const int code = try_moves()) return code;
    if (refused_ || !all_finite(f_, n_)) return 0;
    std::copy_n(y_, n_, base_);
    std::copy_n(f_, n_, f0_);
    return 0;
}

/// Column b of `blocks` lists the rows that depend on block b. Replaces it by that of the blocks of this
/// width.
int PatternSearch::split(SparseMatrix& blocks, Index width) {
    MatrixView view = blocks.view();
    view.rows = n_;
    const ColumnGroups groups(view);
    std::vector<std::pair<int32_t, int32_t>> found;
    for (Index group = 0; group < groups.count(); ++group) {
        for (Index part = 0; part < kParts; ++part) {
            moved_.clear();
            groups.for_each_column(group, [&](Index block) {
                if (blocks.starts[block] == blocks.starts[block + 1]) return;
                const Index first = (kParts * block + part) * width;
                for (Index j = first; j < std::min(first + width, n_); ++j)
                    moved_.push_back(static_cast<int32_t>(j));
            });
            if (moved_.empty()) continue;
            if (const int code = try_moves()) return code;
            groups.for_each_column(group, [&](Index block) {
                const Index piece = kParts * block + part;
                for_each_in_column(view, block, [&](Index i, double&) {
                    if (piece * width < n_ && has_changed(i)) found.emplace_back(i, piece);
                });
            });
        }
    }
    blocks = SparseMatrix::collect((n_ + width - 1) / width, [&](const auto& add) {
        for (const auto& [i, piece] : found) add(i, piece, 1);
    });
    return 0;
}

int PatternSearch::extend(SparseMatrix& pattern, const std::vector<int32_t>& rows) {
    SparseMatrix blocks = SparseMatrix::collect(1, [&](const auto& add) {
        for (const Index i : rows) add(i, 0, 1);
    });
    Index width = 1;
    while (kParts * width < n_) width *= kParts;
    for (; width > 0; width /= kParts)
        if (const int code = split(blocks, width)) return code;
    pattern = SparseMatrix::collect(n_, [&](const auto& add) {
        pattern.view().for_each_entry(add);
        blocks.view().for_each_entry(add);
    });
    pattern.merge(false);
    return 0;
}

int PatternSearch::has_more(const SparseMatrix& pattern, Index row, bool& found) {
    moved_.clear();
    const int32_t* rows = pattern.rows.data();
    for (int32_t j = 0; j < n_; ++j)
        if (!std::binary_search(rows + pattern.starts[j], rows + pattern.starts[j + 1], row))
            moved_.push_back(j);
    const int code = try_moves();
    found = has_changed(row);
    return code;
}

}  // namespace stiffrk
