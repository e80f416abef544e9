#include "jacobian/extrapolation.hpp"

#include <array>
#include <utility>

#include "jacobian/increments.hpp"

namespace stiffrk {
namespace {

/// From one node to the next: the inverse square of the golden ratio, so that no two round alike.
constexpr double kRatio = 0.3819660112501051;
/// A side is given up after so many nodes, and the search after these, which span 17 decades.
constexpr int kNodesOfSide = Extrapolation::kOrders + 2;
constexpr int kMostNodes = 42;
/// Extrapolation magnifies noise by up to 3, and the discrepancy holds that of two nodes.
constexpr double kNoiseGain = 4;
/// A discrepancy that has stopped falling may be noise up to the first share of the derivative. Up to the
/// second it is taken to be, if the other side cannot tell.
constexpr double kLargestNoiseShare = 1e-2;
constexpr double kHiddenNoiseShare = 1e-6;
/// Nodes at this share of the last one miss a kink that has passed for noise. It errs by up to so many times
/// that.
constexpr double kNarrowShare = 0.04;
constexpr double kKinkGain = 16;
/// Changes of phi, in units of its noise: the least that shows anything, and one that needs no widening.
constexpr double kLeastSignal = 16;
constexpr double kAmpleSignal = 1e10;
/// Without evidence an increment grows by this factor at a time, and after refusals it shrinks by it.
constexpr double kLeap = 1024;
constexpr int kMostRefusals = 8;
/// Roughnesses: one that needs no sharpening, one that is no chance agreement, and one so high that a zero
/// from narrower nodes is the better value.
constexpr double kSharpRoughness = 1e-7;
constexpr double kTrustedRoughness = 1e-3;
constexpr double kFlatRoughness = 0.5;

}  // namespace

Extrapolation::Extrapolation(Index n)
    : n_(n),
      pool_(7 + kOrders, n),
      result_(pool_.take()),
      discrepancy_(pool_.take()),
      earlier_(pool_.take()),
      widest_(pool_.take()),
      noise_(pool_.take()),
      kept_(pool_.take()),
      table_(pool_.take(kOrders)),
      mirror_(pool_.take()) {}

// Over moves of 2^-36, phi is linear but for its rounding. Its slope tells the size of its terms, and its
// bend is a sample of their errors (after Moré and Wild, 2011). One side may hold a jump, so the smoother
// counts. A term of lower precision stays put over such moves. It shows as a slope that both sides have over
// wider ones, and then their bend is the sample.
int Extrapolation::measure_noise(Line line, const double* at_zero, double* noise) {
    constexpr double kNear = 0x1p-36;
    constexpr double kFar = 0x1p-18;
    constexpr std::array kNodes{kNear, kRatio * kNear, kFar, -kNear, -kRatio * kNear, -kFar};
    const std::array slopes{result_, discrepancy_, earlier_, table_, table_ + n_, table_ + 2 * n_};
    for (size_t k = 0; k < kNodes.size(); ++k) {
        const int code = line(kNodes[k], slopes[k]);
        if (code < 0) return code;
        const double per_x = code == 0 ? 1 / kNodes[k] : NAN;
        for (Index i = 0; i < n_; ++i) slopes[k][i] = (slopes[k][i] - at_zero[i]) * per_x;
    }
    for (Index i = 0; i < n_; ++i) {
        const auto sample = [&](int side) { return kNear * (slopes[side][i] - slopes[side + 1][i]); };
        // Curvature cancels between the two sides.
        const auto rounding = [&](int side) {
            return 4 * kEpsilon * std::abs(slopes[side][i]) +
                   std::fmin(std::abs(sample(side)), std::abs(sample(0) + sample(3)));
        };
        const double near = slopes[0][i], far = slopes[2][i];
        const double bend = std::abs(far - slopes[5][i]);
        const double fine = std::fmin(rounding(0), rounding(3));
        const double rounded = (rounding(0) + rounding(3) + 2 * kEpsilon * std::abs(at_zero[i])) / kNear;
        const bool is_coarse = std::abs(near) < std::abs(far) && 4 * bend + rounded < std::abs(far - near);
        const double found = fine + (is_coarse ? kFar * bend + 0x1p-24 * std::abs(far - near) : 0);
        if (std::isfinite(found)) noise[i] = std::max(noise[i], found);
    }
    return 0;
}

double Extrapolation::error(Index i) const {
    if (!has_agreed_) return INFINITY;
    const double size = std::abs(result_[i]);
    return std::abs(discrepancy_[i]) +
           kNoiseGain * ((noise_[i] + kEpsilon * origin_ * size) / std::abs(x_) + kEpsilon * size);
}

/// Of the derivative: what a discrepancy may have beside the noise of phi.
double Extrapolation::share() const { return enough_ + kNoiseGain * kEpsilon * (origin_ / std::abs(x_) + 2); }

/// Takes the extrapolation of the latest node one order further, and says whether it needed that.
bool Extrapolation::agrees(int order) {
    double* __restrict const before = table_ + order * n_;
    double* __restrict const result = result_;
    double* __restrict const discrepancy = discrepancy_;
    const double* __restrict const noise = noise_;
    const double per_x = kNoiseGain / std::abs(x_);
    const double share = this->share();
    const double weight = x_ / (last_nodes_[order + 1] - x_);
    double misses = 0;
    for (Index i = 0; i < n_; ++i) {
        const double value = result[i];
        const double change = value - before[i];
        before[i] = value;
        discrepancy[i] = change;
        result[i] = value + weight * change;
        misses += std::abs(change) <= noise[i] * per_x + share * std::abs(value) ? 0 : 1;
    }
    return misses == 0;
}

/// A discrepancy that has stopped falling is noise, or comes from a kink between the point and the nodes.
/// Beyond a kink the slope is another, so one call on the other side tells. Says whether noise explains all.
bool Extrapolation::learn_noise(Line line, const double* at_zero) {
    const auto is_known = [&](Index i) {
        return std::abs(discrepancy_[i]) <=
               noise_[i] * kNoiseGain / std::abs(x_) + share() * std::abs(result_[i]);
    };
    const auto is_within = [&](Index i, double share) {
        return std::abs(discrepancy_[i]) <= share * std::abs(result_[i]) + kLeap * noise_[i] / std::abs(x_);
    };
    const auto has_stopped = [&](Index i) {
        return nodes_ > 2 && std::abs(discrepancy_[i]) >= earlier_[i] && is_within(i, kLargestNoiseShare) &&
               !is_known(i);
    };
    bool any = false, all = true;
    for (Index i = 0; i < n_; ++i) any = any || has_stopped(i);
    code_ = any && std::abs(x_) <= behind_ ? line(-x_, mirror_) : 1;
    for (Index i = 0; i < n_; ++i) {
        const double size = std::abs(discrepancy_[i]);
        const double bend = table_[i] - result_[i];
        const double miss = (at_zero[i] - mirror_[i]) / x_ - (result_[i] - bend);
        if (has_stopped(i) && (code_ == 0 ? std::abs(miss) <= 2 * kNoiseGain * size + std::abs(bend) / 8
                                          : is_within(i, kHiddenNoiseShare))) {
            noise_[i] = size * std::abs(x_);
            met_noise_ = true;
        }
        all = all && is_known(i);
        earlier_[i] = size;
    }
    return all;
}

/// Sets the result to the plain quotient at x, if phi allows. The node is rounded so that it adds exactly to
/// the origin, or else to anything below 4.
bool Extrapolation::add_node(Line line, const double* at_zero) {
    const double grid = origin_ > 0 ? origin_ : 4;
    if (std::abs(x_) > kLeap * kEpsilon * grid) x_ = (grid + x_) - grid;
    std::shift_right(last_nodes_.begin(), last_nodes_.end(), 1);
    last_nodes_[0] = x_;
    code_ = line(x_, result_);
    if (code_ != 0) return false;
    const double per_x = 1 / x_;
    for (Index i = 0; i < n_; ++i) result_[i] = (result_[i] - at_zero[i]) * per_x;
    return all_finite(result_, n_);
}

Extrapolation::Ending Extrapolation::descend(Line line, const double* at_zero, double first, int most_nodes,
                                             bool learns) {
    x_ = stretch * first;
    for (nodes_ = 1;; ++nodes_) {
        if (nodes_ > 1) x_ *= kRatio;
        if (!add_node(line, at_zero)) return code_ < 0 ? Ending::stopped : Ending::refused;
        const int orders = std::min(nodes_ - 1, kOrders);
        for (int order = 0; order < orders; ++order) {
            if (!agrees(order)) continue;
            // A line or a parabola was met exactly by the wider nodes alone, which have less noise.
            for (Index i = 0; order < 2 && enough_ == 0 && i < n_; ++i)
                result_[i] = table_[order * n_ + i] - discrepancy_[i];
            return Ending::agreed;
        }
        if (nodes_ == 2)
            for (Index i = 0; i < n_; ++i) widest_[i] = table_[i] - discrepancy_[i];
        if (orders < kOrders) std::copy_n(result_, n_, table_ + orders * n_);
        const bool is_noise = orders > 0 && learns && learn_noise(line, at_zero);
        if (code_ < 0) return Ending::stopped;
        if (is_noise) return Ending::agreed;
        if (nodes_ == most_nodes) return Ending::undecided;
    }
}

/// A slight kink within the nodes looks like noise, and passes the test of the other side. But then narrower
/// nodes agree better, near the same value. Within one stair they agree too, but far from it.
int Extrapolation::rule_out_kinks(Line line, const double* at_zero, const double* noise) {
    const double x = x_;
    std::copy_n(result_, n_, kept_);
    std::copy_n(discrepancy_, n_, earlier_);
    std::copy_n(noise_, n_, mirror_);
    reset_noise(at_zero, noise);
    const Ending ending = descend(line, at_zero, kNarrowShare * x, kOrders, false);
    for (Index i = 0; i < n_; ++i) {
        const double seen = mirror_[i] > noise_[i] ? kNoiseGain * mirror_[i] / std::abs(x) : 0;
        if (ending != Ending::refused && error(i) + std::abs(result_[i] - kept_[i]) < kKinkGain * seen)
            discrepancy_[i] = error(i);
        else
            result_[i] = kept_[i], discrepancy_[i] = earlier_[i], noise_[i] = mirror_[i];
    }
    x_ = x;
    met_noise_ = true;
    return ending == Ending::stopped ? code_ : 0;
}

void Extrapolation::reset_noise(const double* at_zero, const double* noise) {
    met_noise_ = false;
    for (Index i = 0; i < n_; ++i) noise_[i] = noise[i] + kEpsilon * std::abs(at_zero[i]);
}

/// Tries the side that served last, then the other, and then narrows on one that phi does not refuse.
Extrapolation::Ending Extrapolation::try_sides(Line line, const double* at_zero, double& first) {
    const Ending own = descend(line, at_zero, first, kNodesOfSide);
    if (own == Ending::agreed || own == Ending::stopped) return own;
    met_obstacle_ = true;
    const Ending other =
        descend(line, at_zero, first = -first, own == Ending::refused ? kMostNodes : kNodesOfSide);
    if (own == Ending::refused || other == Ending::agreed || other == Ending::stopped) return other;
    return descend(line, at_zero, first = other == Ending::refused ? -first : std::abs(first), kMostNodes);
}

/// An increment that is too wide for the negative side narrows until it is not.
int Extrapolation::find_side(Line line, const double* at_zero, Increment& increment) {
    met_obstacle_ = false;
    double& first = increment.first;
    for (int refusals = 0; refusals < kMostRefusals; ++refusals) {
        Ending ending = Ending::undecided;
        if (std::abs(first) > increment.behind) {
            const double nodes =
                kNodesOfSide + std::log(increment.behind / std::abs(first)) / std::log(kRatio);
            ending = descend(line, at_zero, first = std::abs(first),
                             std::isfinite(nodes) ? static_cast<int>(nodes) : kMostNodes);
            met_obstacle_ = met_obstacle_ || ending != Ending::agreed;
            if (ending == Ending::undecided && increment.behind > 0) first = x_;
        }
        if (ending == Ending::undecided && std::abs(first) <= increment.behind)
            ending = try_sides(line, at_zero, first);
        has_agreed_ = ending == Ending::agreed;
        if (ending != Ending::refused) return ending == Ending::stopped ? code_ : 0;
        first /= kLeap;
    }
    first = increment.usual;
    return 1;
}

/// The largest change of a component over x, in units of its noise.
double Extrapolation::signal(double x) const {
    double largest = 0;
    for (Index i = 0; i < n_; ++i)
        if (const double change = std::abs(result_[i] * x); change > largest * noise_[i])
            largest = change / std::max(noise_[i], kEpsilon * change);
    return largest;
}

/// A component that is flat at the point, but changed within the first node, may add x to something so large
/// that it moves in stairs. It does if it has one slope on both sides much further out; a kink has two.
int Extrapolation::look_for_stairs(Line line, const double* at_zero, double width, bool& found) {
    const auto is_suspect = [&](Index i) { return result_[i] == 0 && widest_[i] != 0; };
    bool any = false;
    for (Index i = 0; i < n_; ++i) any = any || is_suspect(i);
    if (!any) return 0;
    const double ahead = kLeap * width, behind = -kRatio * ahead;
    double* const other = table_ + n_;
    int code = line(ahead, earlier_);
    if (code == 0) code = line(behind, other);
    for (Index i = 0; i < n_ && code == 0; ++i) {
        const double slope = (earlier_[i] - at_zero[i]) / ahead;
        if (!is_suspect(i) || !(64 * std::abs((other[i] - at_zero[i]) / behind - slope) < std::abs(slope)))
            continue;
        noise_[i] = std::max(noise_[i], std::abs(slope * width));
        found = true;
    }
    return std::min(code, 0);
}

int Extrapolation::differentiate(Line line, const double* at_zero, const double* noise, Increment& increment,
                                 double enough) {
    enough_ = enough;
    origin_ = increment.origin;
    behind_ = increment.behind;
    reset_noise(at_zero, noise);
    for (bool has_stairs = false, has_narrowed = false;;) {
        if (const int code = find_side(line, at_zero, increment)) return code;
        if (!has_agreed_) {
            std::copy_n(table_, n_, result_);
            return 0;
        }
        const double width = std::abs(increment.first);
        if (nodes_ > 2 && !has_stairs && kLeap * width <= increment.usual && increment.may_be_offset) {
            if (const int code = look_for_stairs(line, at_zero, width, has_stairs)) return code;
            if (has_stairs) {
                increment.first = kLeap * width;
                continue;
            }
        }
        const double seen = signal(width);
        // What was widened blindly may lie far beyond the bends of a phi that now responds.
        if (seen >= kLeastSignal && increment.before_blind != 0) {
            increment.first = std::exchange(increment.before_blind, 0);
            has_narrowed = true;
            reset_noise(at_zero, noise);
            continue;
        }
        if (seen < kLeastSignal && !has_narrowed && increment.before_blind == 0 &&
            kLeap * width < increment.blind)
            increment.before_blind = increment.first;
        const double wanted =
            seen < kLeastSignal ? increment.blind
                                : std::clamp(width * kAmpleSignal / seen, increment.usual, increment.widest);
        // A phi that is linear to one part in `seen` stays so that much further. Any other is aimed at four
        // nodes, with a drift that keeps probing for more width.
        const double safe =
            nodes_ == 2 ? width * std::max(seen / kLeastSignal, kLeap)
                        : 2 * std::abs(x_) / (kRatio * kRatio * kRatio * (met_noise_ ? kRatio * kRatio : 1));
        const double next = std::min(wanted, safe);
        increment.first = std::copysign(next, increment.first);
        if (met_noise_) return rule_out_kinks(line, at_zero, noise);
        if (met_obstacle_ || next < 4 * width) return 0;
    }
}

/// The discrepancy beside the derivative, both in units of the noise.
double Extrapolation::roughness() const {
    double discrepancy = 0, size = 0;
    for (Index i = 0; i < n_; ++i) {
        const double weight = 1 / (noise_[i] + kEpsilon * std::abs(x_ * table_[i]) + 1e-290);
        discrepancy = std::max(discrepancy, weight * std::abs(discrepancy_[i]));
        size = std::max(size, weight * std::abs(table_[i]));
    }
    return discrepancy == 0 ? 0 : discrepancy / std::max(size, discrepancy);
}

int Extrapolation::sharpen(Line line, const double* at_zero) {
    double best = roughness();
    if (!has_agreed_ || best <= (met_noise_ ? kLargestNoiseShare : kSharpRoughness)) return 0;
    std::copy_n(result_, n_, kept_);
    for (nodes_ = 1; nodes_ <= kMostNodes; ++nodes_) {
        x_ = nodes_ == 1 ? x_ / kRatio : x_ * kRatio;
        if (!add_node(line, at_zero)) break;
        const bool is_flat = std::all_of(result_, result_ + n_, [](double q) { return q == 0; });
        if (is_flat && best > kFlatRoughness) std::fill_n(kept_, n_, 0.0);
        if (is_flat) break;
        const int orders = std::min(nodes_ - 1, kOrders);
        for (int order = 0; order < orders; ++order) agrees(order);
        if (orders < kOrders) std::copy_n(result_, n_, table_ + orders * n_);
        if (nodes_ < 3) continue;
        const double now = roughness();
        const bool is_better = now < std::min(best, kTrustedRoughness);
        if (is_better) best = now, std::copy_n(result_, n_, kept_);
        if (best <= kSharpRoughness || (!is_better && best < kTrustedRoughness && nodes_ > kOrders)) break;
    }
    std::copy_n(kept_, n_, result_);
    return std::min(code_, 0);
}

}  // namespace stiffrk
