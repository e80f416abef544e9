// The numbers of `auto` that bear on cost alone, and those that change with the index. Those of a safeguard
// stand in its file. Errors, contractions and growths named "log" are in bits.
#pragma once

#include "methods/radau/auto/noise_floor.hpp"

// bench/auto/fit_auto.cpp makes these variables.
#ifndef STIFFRK_FITTED
#define STIFFRK_FITTED inline constexpr double
#endif

namespace stiffrk {

// Fitted, to the least modelled cost of given errors on the test problems. The optimum is flat. None can make
// a result wrong, since every step passes the same tests.

/// The safety factor 0.66 on h. An eighth-order estimate changes fast from step to step, so it is lower than
/// usual.
STIFFRK_FITTED kLogSafety = -0.6;
/// Where the steps have to shrink, they usually have to shrink ever faster. Gustafsson's controller has 1.
STIFFRK_FITTED kTrendWeight = 1.35;
/// Below this rtol, a run starts with five stages.
STIFFRK_FITTED kFiveStageRtol = 2.4e-7;
/// Newton's contraction grows like h^kThetaPower. Steps are limited so that it stays below 2^kSlowestTheta.
STIFFRK_FITTED kThetaPower = 0.65;
STIFFRK_FITTED kSlowestTheta = -1.05;
/// Another order has to promise a cost this much lower, after a handicap for each stage.
STIFFRK_FITTED kOrderMargin = 0.2;
STIFFRK_FITTED kHandicapPerStage = 0.06;
/// The error of a higher order is only extrapolated, and so is taken to be this much larger.
STIFFRK_FITTED kExtrapolationDoubt = 2;
/// h is held only if the error would shorten it by less than this factor.
STIFFRK_FITTED kLeastHeldGrowth = 0.8;
/// J and the factors are renewed at every step if they cost less than this many passes.
STIFFRK_FITTED kNegligibleRenewal = 1.5;
/// The weight of the damped predictor in methods/radau/formulas-inl.hpp.
STIFFRK_FITTED kDamping = 0.7;

inline constexpr int kLeastAutoStages = 3;
/// h shrinks by at most 5 and grows by at most 8, as in RADAU5.
inline constexpr double kLeastLogGrowth = -2.3;
inline constexpr double kMostLogGrowth = 3;
/// No relative tolerance below this can be met.
inline constexpr double kLeastRtol = 100 * kUnitRoundoff;

/// What changes with the index. What Newton leaves of a constraint's error does not fade with h, and from
/// index 2 on, declared or not, it comes back in the next step divided by powers of h. Judged on the circuits
/// of the tests and on the mechanical test problems.
struct IndexRules {
    double least_rtol = kLeastRtol;  ///< tighter ones shorten the steps, and so make those variables worse
    double kappa_share = 1;
    double costly_kappa_share = 3;                 ///< in its place, if the cost of f is declared
    double magnification = kLargestMagnification;  ///< of the rounding of y, in the stages
    double futile_share = kFutileShare;            ///< see noise_floor.hpp
    double most_log_growth = kMostLogGrowth;
    double largest_last = 1;  ///< the share of y that a correction may be, and still end the iteration
};
inline constexpr IndexRules kIndex0;
inline constexpr IndexRules kIndex1{.kappa_share = 0.1, .costly_kappa_share = 0.5, .largest_last = 1e-2};
inline constexpr IndexRules kHigherIndex{1e-11, 0.01, 0.01, 1e4, 1e-2, 1.6};

}  // namespace stiffrk
