#include "jacobian/differences.hpp"

#include <algorithm>
#include <cmath>

#include "jacobian/increments.hpp"

namespace stiffrk {
namespace {

/// The numbers in the points of a chunk, so that they and their results stay in the second-level cache.
constexpr Index kChunkNumbers = Index{1} << 15;
/// But each thread gets at least this many points.
constexpr Index kLeastShare = 4;
/// An error in J that adds less than this to Newton's rate is left alone. Where the step grows until it
/// matters, the rate calls for a new J.
constexpr double kHarmlessRate = 1e-2;
/// Terms that y does not show are taken for no larger than would make an increment 1000 atol. That rises
/// above their rounding wherever atol itself does.
constexpr double kMostHiddenAtols = 1e3 / kRootEpsilon;
/// f is straight over a move if one this much narrower has the same slope, but for this share.
constexpr double kNarrowing = 1.0 / 16;
constexpr double kStraight = 0.1;
/// The least increment is then still 1000 times the spacing of its variable.
constexpr int kMostNarrowings = 4;

/// Whether an increment was chosen by the value of its variable, and not for a value near zero.
bool is_share_of(double increment, double y) { return std::abs(increment) <= 1e-3 * std::abs(y); }

constexpr auto kEveryGroup = [](Index) { return true; };

Index chunk_size(const Pencil& pencil, Index groups, const Points* points) {
    if (points == nullptr) return 0;
    return std::min(groups, std::max(kChunkNumbers / pencil.stride(), kLeastShare * points->threads()));
}

}  // namespace

Differences::Differences(const Pencil& pencil, const Points* points)
    : pencil_(pencil),
      groups_(pencil.jacobian),
      chunk_(chunk_size(pencil, pencil.pattern_number != 0 ? pencil.size() : groups_.count(), points)),
      chunk_times_(chunk_.size()) {
    if (chunk_.empty()) return;
    chunk_y_ = Buffer(size_product(std::ssize(chunk_), pencil.stride()));
    chunk_f_ = Buffer(chunk_y_.size());
}

/// Sets f_ to f with the columns of one group moved in moved_, which is a copy of y.
int Differences::perturb(System& system, const JacobianPoint& point, const Block& block, Index group,
                         const double* increments) {
    const Index first = block.first_column;
    block.groups.for_each_column(group, [&](Index j) { moved_[first + j] += increments[first + j]; });
    const int code = system.extra_rhs(point.t, moved_, point.slope, f_);
    block.groups.for_each_column(group, [&](Index j) { moved_[first + j] = point.y[first + j]; });
    return code;
}

/// `perturb` for the first `count` groups of the chunk at once, into chunk_f_.
Points::Outcome Differences::evaluate_chunk(System& system, const JacobianPoint& point, const Block& block,
                                            const double* increments, int count) {
    const Index stride = pencil_.stride();
    for (int k = 0; k < count; ++k) {
        double* y = chunk_y_.data() + k * stride;
        std::copy_n(point.y, pencil_.size(), y);
        block.groups.for_each_column(
            chunk_[k], [&](Index j) { y[block.first_column + j] += increments[block.first_column + j]; });
        chunk_times_[k] = {system.clock.time(point.t)};
    }
    return system.points->evaluate(*system.host, count, chunk_times_.data(), chunk_y_.data(), chunk_f_.data(),
                                   stride);
}

/// Calls use(group, code, f) for each wanted group in order, until that returns a code.
/// A batch cannot say which point it refused, so after a refusal the rest of a chunk is taken one by one.
/// Each point counts as a call when it is used.
template <class Wanted, class Use>
int Differences::sweep(System& system, const JacobianPoint& point, const Block& block,
                       const double* increments, const Wanted& wanted, const Use& use) {
    std::copy_n(point.y, pencil_.size(), moved_);
    Index group = 0;
    for (; chunk_.empty() && group < block.groups.count(); ++group)
        if (wanted(group))
            if (const int end = use(group, perturb(system, point, block, group, increments), f_)) return end;
    while (group < block.groups.count()) {
        int count = 0;
        for (; group < block.groups.count() && count < std::ssize(chunk_); ++group)
            if (wanted(group)) chunk_[count++] = group;
        const Points::Outcome outcome =
            count > 1 ? evaluate_chunk(system, point, block, increments, count) : Points::Outcome{};
        for (int k = 0; k < count; ++k) {
            const bool known = k < outcome.done || outcome.code < 0;
            system.extra_calls += known ? 1 : 0;
            const int code = !known             ? perturb(system, point, block, chunk_[k], increments)
                             : k < outcome.done ? 0
                                                : outcome.code;
            if (const int end = use(chunk_[k], code, known ? chunk_f_.data() + k * pencil_.stride() : f_))
                return end;
        }
    }
    return 0;
}

void Differences::store_quotients(const JacobianPoint& point, const Block& block, Index group,
                                  const double* moved) const {
    const double* __restrict f = moved + pencil_.m1();
    const double* __restrict f0 = point.f0 + pencil_.m1();
    block.groups.for_each_column(group, [&](Index j) {
        const double per_increment = 1.0 / increments_[block.first_column + j];
        for_each_in_column(block.matrix, j,
                           [=](Index i, double& entry) { entry = (f[i] - f0[i]) * per_increment; });
    });
}

void Differences::use_legacy_increments(const double* y, double uround) {
    const Index n = pencil_.size();
    for (Index j = 0; j < n; ++j) increments_[j] = std::sqrt(uround * std::max(1e-5, std::abs(y[j])));
}

int Differences::evaluate(System& system, const JacobianPoint& point) {
    const auto take = [&](const Block& block) {
        return sweep(system, point, block, increments_, kEveryGroup,
                     [&](Index group, int code, const double* f) {
                         if (code == 0) store_quotients(point, block, group, f);
                         return code;
                     });
    };
    Index first_column = 0;
    for (const MatrixView& matrix : pencil_.couplings) {
        if (const int code = take({matrix, ColumnGroups(matrix), first_column})) return code;
        first_column += matrix.columns;
    }
    return take({pencil_.jacobian, groups_, first_column});
}

/// Returns true if a column is doubtful. The variables may each have a unit of their own, which only atol
/// tells. So it converts the size of one for another, and bounds the terms that y does not show.
bool Differences::choose_increments(const double* y, const Tolerances& tolerances, double algebraic_scale,
                                    double most_atols) {
    const Index n = pencil_.size();
    double largest = 0;
    double largest_in_atols = 0;
    for (Index j = 0; j < n; ++j) largest = std::max(largest, std::abs(y[j]));
    const bool has_units = tolerances.atols.size() > 1;
    for (Index j = 0; has_units && j < n; ++j)
        if (y[j] != 0) largest_in_atols = std::max(largest_in_atols, std::abs(y[j]) / tolerances.atol(j));
    bool doubtful = false;
    is_held_back_ = false;
    for (Index j = 0; j < n; ++j) {
        const double atol = tolerances.atol(j);
        const double others = has_units && atol > 0 ? std::min(largest, largest_in_atols * atol) : largest;
        const double hidden = atol > 0 ? std::min(algebraic_scale, most_atols * atol) : algebraic_scale;
        is_held_back_ = is_held_back_ || std::max(others, hidden) < algebraic_scale;
        const Increments increments = IncrementRule(tolerances.rtol(j), atol).at(y[j], others, hidden);
        increments_[j] = increments.first;
        second_[j] = increments.second;
        doubtful = doubtful || increments.second != 0;
    }
    return doubtful;
}

int Differences::evaluate_scaled(System& system, const JacobianPoint& point, const Tolerances& tolerances,
                                 double algebraic_scale) {
    const int code = take_scaled(system, point, tolerances, algebraic_scale,
                                 kMostHiddenAtols * std::max(algebraic_scale, 1.0));
    return code == 0 && is_held_back_ && has_blind_equation()
               ? take_scaled(system, point, tolerances, algebraic_scale, INFINITY)
               : code;
}

/// Whether a row that M lacks has no entry in any column that M lacks.
bool Differences::has_blind_equation() const {
    double* const is_seen = misses_;
    double* const has_mass = leeway_;
    if (!pencil_.mass.exists()) return false;
    std::fill_n(is_seen, pencil_.size(), 0.0);
    std::fill_n(has_mass, pencil_.size(), 0.0);
    pencil_.mass.for_each_entry([&](Index i, Index j, double m) {
        if (m != 0) is_seen[i] = has_mass[j] = 1;
    });
    const bool has_free_column = std::count(has_mass, has_mass + pencil_.size(), 0.0) > 0;
    pencil_.jacobian.for_each_entry([&](Index i, Index j, double q) {
        if (q != 0 && !(has_free_column && has_mass[j] != 0)) is_seen[i] = 1;
    });
    return std::count(is_seen, is_seen + pencil_.size(), 0.0) > 0;
}

/// Takes the second differences. Each of their entries q becomes mend(i, j, q, the change of f_i).
int Differences::retake(System& system, const JacobianPoint& point, const auto& mend) {
    const auto wanted = [&](Index group) {
        bool doubtful = false;
        groups_.for_each_column(group, [&](Index j) { doubtful = doubtful || second_[j] != 0; });
        return doubtful;
    };
    const Block block{pencil_.jacobian, groups_, 0};
    return sweep(system, point, block, second_, wanted, [&](Index group, int code, const double* f) {
        if (!usable(code, f)) return std::min(code, 0);
        groups_.for_each_column(group, [&](Index j) {
            if (second_[j] == 0) return;
            for_each_in_column(block.matrix, j,
                               [&](Index i, double& q) { q = mend(i, j, q, f[i] - point.f0[i]); });
        });
        return 0;
    });
}

int Differences::take_scaled(System& system, const JacobianPoint& point, const Tolerances& tolerances,
                             double algebraic_scale, double most_atols) {
    const bool doubtful = choose_increments(point.y, tolerances, algebraic_scale, most_atols);
    for (Index j = 0; point.strictness < 1 && j < pencil_.size(); ++j)
        if (const double y = point.y[j]; second_[j] == 0)
            increments_[j] =
                (y + std::clamp(kRootEpsilon * y / increments_[j], point.strictness, 1.0) * increments_[j]) -
                y;
    const Block block{pencil_.jacobian, groups_, 0};
    const int failure =
        sweep(system, point, block, increments_, kEveryGroup, [&](Index group, int code, const double* f) {
            if (code >= 0 && !usable(code, f)) {
                // Components at zero keep their direction: they sit on the other edge of the domain, if on
                // any.
                groups_.for_each_column(group, [&](Index j) {
                    if (point.y[j] != 0 || groups_.count() == pencil_.size())
                        increments_[j] = -increments_[j];
                    second_[j] = 0;
                });
                code = perturb(system, point, block, group, increments_);
                f = f_;
            }
            if (code == 0) store_quotients(point, block, group, f);
            return code;
        });
    if (failure != 0 || !doubtful) return failure;
    // A second difference mends what curvature and rounding have done to the first.
    sum_terms(point, terms_);
    return retake(system, point, [&](Index i, Index j, double q, double change) {
        return Refinement::of({increments_[j], second_[j]})
            .quotient(q, change, terms_[i], algebraic_scale > 0);
    });
}

/// Shrinks a move of the variables whose increment is a share of their value, until two successive moves give
/// the same slope of f, as far as Newton's iteration cares. Leaves `share` at 1 if the first confirms J, or
/// if rounding intervenes.
int Differences::find_straight_share(System& system, const JacobianPoint& point, double& share) {
    const Index n = pencil_.size();
    double* const slopes = misses_;
    double* const sizes = second_;
    const auto move = [&](Index j) {
        return is_share_of(increments_[j], point.y[j]) ? increments_[j] * (1 + irregular(j)) / 2 : 0;
    };
    sum_terms(point, terms_);
    std::fill_n(slopes, n, 0.0);
    std::fill_n(sizes, n, 0.0);
    for (Index j = 0; j < n; ++j)
        for_each_in_column(pencil_.jacobian, j, [&, d = move(j)](Index i, double q) {
            slopes[i] += q * d;
            sizes[i] += std::abs(q * d);
        });
    double x = 1;
    for (int level = 0; level < kMostNarrowings; ++level) {
        x *= kNarrowing;
        for (Index j = 0; j < n; ++j) moved_[j] = point.y[j] + x * move(j);
        const int code = system.extra_rhs(point.t, moved_, point.slope, f_);
        if (!usable(code, f_)) return std::min(code, 0);
        bool agrees = true;
        for (Index i = 0; i < n; ++i) {
            const double slope = (f_[i] - point.f0[i]) / x;
            const double rounding = 4 * kEpsilon * (terms_[i] + std::abs(f_[i])) / x;
            const double harmless = kHarmlessRate * leeway_[i];
            // An f of lower precision moves in stairs, and narrower moves would see nothing.
            if (slope == 0 &&
                std::abs(slopes[i]) > std::max({rounding / kNarrowing, kStraight * sizes[i], harmless}))
                return 0;
            agrees &= std::abs(slope - slopes[i]) <=
                      kStraight * std::max(sizes[i], std::abs(slope)) + rounding + harmless;
            slopes[i] = slope;
        }
        if (!agrees) continue;
        if (level > 0) share = x;
        break;
    }
    return 0;
}

int Differences::narrow(System& system, const JacobianPoint& point, const Tolerances& tolerances,
                        bool& has_narrowed) {
    find_leeway(point, tolerances, leeway_);
    double share = 1;
    if (const int code = find_straight_share(system, point, share)) return code;
    has_narrowed = share < 1;
    if (!has_narrowed) return 0;
    for (Index j = 0; j < pencil_.size(); ++j) {
        const double y = point.y[j];
        second_[j] = is_share_of(increments_[j], y) ? (y + share * increments_[j]) - y : 0;
    }
    return retake(system, point, [&](Index i, Index j, double q, double change) {
        // The wider quotient has less rounding, so it stays unless it is shown wrong.
        return std::abs(change - q * second_[j]) > 4 * kEpsilon * terms_[i] ? change / second_[j] : q;
    });
}

void Differences::sum_terms(const JacobianPoint& point, double* terms) const {
    for (Index i = 0; i < pencil_.size(); ++i) terms[i] = std::abs(point.f0[i]);
    pencil_.jacobian.for_each_entry(
        [&](Index i, Index j, double value) { terms[i] += std::abs(value * point.y[j]); });
}

// Newton's rate is about |(M / h - J)^-1 dJ| in the units of the tolerances, and M / h alone bounds that.
void Differences::find_leeway(const JacobianPoint& point, const Tolerances& tolerances,
                              double* leeway) const {
    const double per_h = point.h != 0 ? 1 / std::abs(point.h) : 0;
    const auto add = [&](Index i, Index j, double m) {
        leeway[i] += std::abs(m) * tolerances.at(j, point.y[j]) * per_h;
    };
    std::fill_n(leeway, pencil_.size(), 0.0);
    if (pencil_.mass.exists()) return pencil_.mass.for_each_entry(add);
    for (Index i = 0; i < pencil_.size(); ++i) add(i, i, 1);
}

int Differences::probe(System& system, const JacobianPoint& point, double* misses) {
    const Index n = pencil_.size();
    for (Index j = 0; j < n; ++j) moved_[j] = point.y[j] + (2 + irregular(j)) * increments_[j];
    if (const int code = system.extra_rhs(point.t, moved_, point.slope, f_)) return code;
    for (Index i = 0; i < n; ++i) misses[i] = f_[i] - point.f0[i];
    for (Index j = 0; j < n; ++j)
        if (const double move = moved_[j] - point.y[j]; move != 0)
            for_each_in_column(pencil_.jacobian, j, [&](Index i, double q) { misses[i] -= q * move; });
    return 0;
}

}  // namespace stiffrk
