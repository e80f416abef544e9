// The rules that a single system and the lanes of an ensemble share, beside those of step/controller.hpp.
#pragma once

#include <algorithm>
#include <cstdint>

#include "methods/rosenbrock/coefficients.hpp"

namespace stiffrk::rosenbrock {

/// The stages are sums with factors near 100, whose rounding the error estimate must stay above.
inline constexpr double kLeastRtol = 1e-13;
/// In a first step, no component moves by more than this share of its size, or by more than so many
/// tolerances.
inline constexpr double kFirstShare = 0.4;
inline constexpr double kFirstTolerances = 40;
/// From this rtol on, a run that is declared autonomous first tries a 32nd of its length. After a restart
/// with new rates the transient may well be within the tolerance, and only an attempt can tell.
inline constexpr double kLeastLooseRtol = 1e-3;
/// No iteration has to converge, so h may grow faster than in Radau IIA, as it must after a transient.
inline constexpr double kMostGrowth = 32;
/// After so many failed attempts from one point, the algebraic equations are solved afresh there.
inline constexpr int kFailuresBeforeRestoring = 3;

/// The increment of t for df/dt, as a share of the step. With a formula of order 2, its square and the
/// rounding unit over it are both far below any tolerance that such a step can meet.
inline constexpr double kTimeShare = 1e-3;

/// In the check of the residuals: the length of a move, in tolerances.
inline constexpr double kReach = 2;
/// A move speaks for the equations that need the longest one. The others get up to so many more.
inline constexpr int kMostMoves = 6;

/// Derivatives spoil a step if their error moves a component by this many tolerances,
inline constexpr double kHarm = 0.25;
/// and differences of other widths agree on that within this share: a wide one that looks back, which noise
/// and a kink do not pass, and a narrow one, for an f that turns within a tolerance.
inline constexpr double kAgreement = 0.25;
/// A move off the slow solution can make f so large that its rounding, this share of it, does such harm.
inline constexpr double kRounding = 0x1p-49;
/// The most steps from one look at the derivatives to the next.
inline constexpr int64_t kLongestPause = 32;

/// Between the times at which a step looks at f, as a share of it.
constexpr double widest_gap(const RosenbrockMethod& method) {
    RosenbrockMethod::Row nodes = method.c;
    std::ranges::sort(nodes);
    double widest = 0;
    for (size_t i = 1; i < nodes.size(); ++i) widest = std::max(widest, nodes[i] - nodes[i - 1]);
    return widest;
}

}  // namespace stiffrk::rosenbrock
