// The numbers in the decisions of `auto`, and where each comes from. Those of a single idea
// stand in its file. Errors, contractions and
// growths named "log" are in bits.
#pragma once

#include "methods/radau/auto/noise_floor.hpp"
#include "step/state.hpp"

// bench/fit_auto.cpp makes these variables.
#ifndef STIFFRK_FITTED
#define STIFFRK_FITTED inline constexpr double
#endif

namespace stiffrk {

// Fitted, to the least modelled cost of given errors on the test problems. The optimum is flat. None can make
// a result wrong, since every step passes the same tests.

/// The safety factor 0.64 on h. An eighth-order estimate changes fast from step to step, so it is lower than
/// usual.
STIFFRK_FITTED kLogSafety = -0.65;
STIFFRK_FITTED kLogSafety3 = -0.55;
/// Where the steps have to shrink, they usually have to shrink ever faster. Gustafsson's controller has 1.
STIFFRK_FITTED kTrendWeight = 1.35;
/// Growth is seldom kept up in that way.
STIFFRK_FITTED kRisingTrendWeight = 0.2;
/// Below this rtol, a run starts with five stages.
STIFFRK_FITTED kFiveStageRtol = 2.4e-7;
/// An iteration that fails with an old J shortens h by no more than this, since a new J will help too.
STIFFRK_FITTED kRatioWithOldJacobian = 0.55;
/// Newton's contraction grows like h^kThetaPower. Steps are limited so that it stays below 2^kSlowestTheta,
/// but for that they shrink by no more than the third.
STIFFRK_FITTED kThetaPower = 0.65;
STIFFRK_FITTED kSlowestTheta = -1.05;
STIFFRK_FITTED kLeastNewtonGrowth = -0.55;
STIFFRK_FITTED kGrowthAfterTrouble = -0.2;
/// A review of the order credits no step with growing by more than this.
STIFFRK_FITTED kMostCreditedGrowth = 3.4;
/// Another order has to promise a cost this much lower, after a handicap for each stage.
STIFFRK_FITTED kOrderMargin = 0.2;
STIFFRK_FITTED kHandicapPerStage = 0.06;
/// The error of a higher order is only extrapolated, and so is taken to be this much larger.
STIFFRK_FITTED kExtrapolationDoubt = 2;
STIFFRK_FITTED kGrowthOnRising = 0.66;
/// The predictor's error grows with the step like this power of the method's.
STIFFRK_FITTED kPredictorPower = 1.1;
/// h is held only while the error would let it change by a factor in this range.
STIFFRK_FITTED kLeastHeldGrowth = 0.8;
STIFFRK_FITTED kMostHeldGrowth = 5;
/// A J from the middle of one step is 2 a + 1 half steps old after a steps. It then loses this over a in
/// contraction.
STIFFRK_FITTED kAgeing = 2.1;
/// J and the factors are renewed once keeping them has lost these multiples of what renewing them costs.
STIFFRK_FITTED kJacobianPatience = 1.05;
STIFFRK_FITTED kFactorPatience = 1.4;
/// Both are renewed at every step if they cost less than this many passes.
STIFFRK_FITTED kNegligibleRenewal = 1.5;

/// The weights of the damped predictor in methods/radau/formulas-inl.hpp.
STIFFRK_FITTED kLastDamping = 0.7;
STIFFRK_FITTED kEarlierDamping = 0.2;
/// A failed attempt's polynomial predicts the next one, if that is at least this share as long.
STIFFRK_FITTED kLeastReusedRatio = 0.45;
/// A J that costs this many passes is kept for one shorter attempt.
STIFFRK_FITTED kDearJacobian = 2;
/// An f of undeclared cost is taken to cost this many times the least that its pattern allows.
inline constexpr double kCheapRhs = 3;

// Chosen by the calls of f in `scripts/bench-real --fitting`. See acceleration.hpp.

/// The handicap for each stage, where every call counts.
inline constexpr double kCostlyHandicapPerStage = 0.25;
/// A secant pass is tried if this share of the next correction would be within Newton's tolerance.
inline constexpr double kHopeForSecant = 0.4;
/// It looks at least so many corrections ahead, and is used if it shows a rate below the second number.
inline constexpr double kSecantOvershoot = 2;
inline constexpr double kLargestSecantTheta = 0.5;
/// The share of its correction that it is taken to leave.
inline constexpr double kLeftBySecant = 0.4;
/// An inner stage may respond this many times as much as both ends of the step.
inline constexpr double kBorrowedResponses = 4;
/// What a loose iteration leaves, the predictor magnifies. That can keep up an oscillation, which passes for
/// error and pins h. So while h is below a share of the longest step, the first few steps of each period get
/// a share of Newton's tolerance.
inline constexpr int kPurgingPeriod = 32;
inline constexpr int kPurgingSteps = 4;
inline constexpr double kPinnedShare = 0.01;
inline constexpr double kPurgingShare = 0.03;
/// Kinks of f make the error erratic. So once a fading share of the steps has been rejected, about two in
/// twenty, the controller follows no trend and takes only a share of the log of any growth.
inline constexpr double kRoughnessWeight = 0.1;
inline constexpr double kLeastRoughness = 0.11;
inline constexpr double kRoughGrowthShare = 0.4;
/// Turns declared costs into those of the planner.
inline constexpr double kCyclesPerSecond = 3e9;

// Chosen with bench/large.cpp, for a linear solver that iterates.

/// The share of a Newton correction, and of an error estimate, that a solve may get wrong. No iteration ends
/// on a solve that has left more than Newton's tolerance.
inline constexpr double kInexactShare = 0.05;
inline constexpr double kEstimateShare = 0.1;
/// In an ODE, h grows only so far that a solve should take these iterations, if they grow like h. With waves
/// they do, and a longer step saves nothing. With diffusion they level off, so h must never be held.
struct EffortLimit {
    double iterations;
    double least_growth;
};
inline constexpr EffortLimit kEffortLimit{40, 2};
inline constexpr EffortLimit kEffortLimitOfWaves{12, 0.7};
/// Waves may have left for good, so they hold h for only so many steps in a row.
inline constexpr int kMostHeldSteps = 12;

inline double log_safety(int stages) { return stages == 3 ? kLogSafety3 : kLogSafety; }

// From the analysis of the method, and of rounding.

inline constexpr int kLeastAutoStages = 3;
/// No relative tolerance below this can be met.
inline constexpr double kLeastRtol = 100 * kUnitRoundoff;
/// The estimate understates the effect of a jump of f by up to this many times the stage count.
inline constexpr double kUnderstatementPerStage = 1.5;
/// Below this rtol the rounding of y is measured. Above it, the bound from rtol is far below kappa.
inline constexpr double kRtolOfMeasuredRounding = 1e-8;
/// Newton's tolerance is at least this many roundings of y, as in RADAU5.
inline constexpr double kLeastKappaInRoundings = 10;

// Guards, which are judged by the hard cases and the campaign and not by cost.

/// Newton's tolerance. The error at the end of a step has order 2 s, far below the tolerance that the dense
/// output is held to, and Newton's error should not swamp it.
inline double kappa_of(int stages) { return stages == 3 ? 0.03 : stages == 5 ? 0.015 : 0.005; }
/// The tighter the tolerance, the further below it that error is. So like RADAU5's, kappa follows the root of
/// rtol, here from 1e-3 to 1e-5. That does not pay with a costly f.
inline double kappa_share_at(double rtol) { return std::clamp(std::sqrt(1e3 * rtol), 0.1, 1.0); }
/// f need not be looked at again after a last correction below this, in tolerances.
inline constexpr double kLargestUnchecked = 1;
/// The jump in u' is no estimate for a step that is less than this share of the last.
inline constexpr double kLeastSteadyRatio = 0.6;
/// In a run that has a switch (see kCollapse), a variable may just reach it at a turning point, between the
/// stages. So every step that has not collapsed is probed there, unless the turn goes less than this beyond
/// the nearest stage, in tolerances.
inline constexpr double kLeastTurn = 0.1;
/// A prediction is wild if it is off by this many tolerances, and by this share of y.
inline constexpr double kWildMiss = 50;
inline constexpr double kWildShare = 0.02;
/// One that keeps its side goes straight for this share of the way to zero.
inline constexpr double kStraightShare = 0.5;
/// A small theta may only mean that the first pass removed a large linear error. With a loose tolerance, what
/// it leaves can be beyond the reach of J. So kappa is at most this share of y.
inline constexpr double kLargestRelativeKappa = 1e-2;
/// The contraction that is assumed where the corrections were too small to show one.
inline constexpr double kIdleTheta = 1e-3;
/// Corrections that shrink by less than this have stalled. The level at which they did fades with each
/// attempt.
inline constexpr double kStalledRate = 0.5;
inline constexpr double kNoiseFading = 0.9;
/// The last polynomial predicts no step that is this many times as long.
inline constexpr double kFarthestExtrapolation = 20;
/// The safety factor 0.81, after a rejection and where the estimate is partly noise: from this rounding of y
/// on, in tolerances.
inline constexpr double kLogBoldSafety = -0.3;
inline constexpr double kNoisyRounding = 1e-5;
/// h shrinks by at most 5 and grows by at most 8, as in RADAU5. The first step is a guess, and may shrink by
/// 1024; the next few make up for a timid one. A second rejection in a row takes at least the last factor.
inline constexpr double kLeastLogGrowth = -2.3;
inline constexpr double kLeastFirstLogGrowth = -10;
inline constexpr double kMostEarlyLogGrowth = 8;
inline constexpr int kEarlySteps = 4;
inline constexpr double kRatioOnSecondRejection = 0.3;
/// The controller remembers no smaller error.
inline constexpr double kLeastRememberedLog = -10;
/// The first step lets a small component change by so many tolerances. It covers at most the first of these
/// shares of the run, and the second where f says nothing of y'.
inline constexpr double kFirstMove = 300;
inline constexpr double kLargestFirstShare = 0.01;
inline constexpr double kBlindFirstShare = 1e-6;
/// A run is short if it lasts less than this share of the first step's time, and of that of any mode of J.
inline constexpr double kShortShare = 0.1;
/// M may hide faster modes than f shows.
inline constexpr double kFirstShareWithMass = 0.1;

/// What changes with the index. What Newton leaves of a constraint's error does not fade with h, and from
/// index 2 on, declared or not, it comes back in the next step divided by powers of h. The rate of such
/// variables also swings from pass to pass. Judged on the circuits of the tests and on the mechanical test
/// problems.
struct IndexRules {
    double least_rtol = kLeastRtol;  ///< tighter ones shorten the steps, and so make those variables worse
    double kappa_share = 1;
    double costly_kappa_share = 3;  ///< in its place, if the cost of f is declared
    double largest_last = 3e4;      ///< no larger correction, in units of kappa, is trusted to be the last,
    double largest_relative = 1;    ///< nor one above this share of y
    double magnification = kLargestMagnification;  ///< of the rounding of y, in the stages
    double largest_noise = HUGE_VAL;  ///< at which an algebraic variable may stall, in tolerances
    int grace = 2;  ///< passes that need not contract: those of a variable of index k may grow k - 1 times
    double futile_share = kFutileShare;  ///< see noise_floor.hpp
    double most_log_growth = 3;
};
inline constexpr IndexRules kIndex0;
inline constexpr IndexRules kIndex1{.kappa_share = 0.1, .costly_kappa_share = 0.5, .largest_relative = 1e-2};
inline constexpr IndexRules kHigherIndex{1e-11, 0.01, 0.01, 30, 1, 1e4, 300, 3, 1e-2, 1.6};

}  // namespace stiffrk
