// The thresholds of the linear solvers: when a pivot will do, and which sizes go where. Those of the second
// kind were set with the programs of bench/linear, and affect only speed.
#pragma once

#include "base/storage.hpp"

namespace stiffrk::tuning {

// Pivots. A limit above 1 lets the processor run ahead of the search for the largest entry. It can cost a
// solve a few digits, which Newton's iteration corrects. All are judged in the units of the tolerances.

/// The tiles and the narrow LU swap rows where a multiplier would exceed this.
inline constexpr double kLargestUnswappedMultiplier = 4;
/// Two systems share their pivot rows while the row that suits both best leaves no larger multiplier.
inline constexpr double kLargestSharedMultiplier = 100;
/// The inverse of up to 8 rows is more lenient, so that one row order lasts.
inline constexpr double kLargestSmallMultiplier = 10;
/// Where a block of pivots is inverted at once, this bounds the norm of a row's multipliers for it.
inline constexpr double kLargestBlockMultiplier = 16;
/// Growth along a narrow band is limited by its width.
inline constexpr double kLargestBandMultiplier = 16;
/// KLU's rule for keeping a diagonal pivot, with each row scaled to a largest entry of 1.
inline constexpr double kLargestFrontMultiplier = 1000;
/// KLU's old pivots are given up once an entry of U outgrows its column by the inverse of this.
inline constexpr double kLeastReciprocalGrowth = 1e-4;
/// A fixed order of elimination may make a diagonal entry this many times as large. A large multiplier
/// does harm only where it comes round to the diagonal again, and this ratio is the same in any units.
inline constexpr double kLargestFixedGrowth = 1e4;
/// The same in the lanes of an ensemble, where the alternative is far slower.
inline constexpr double kLargestLaneGrowth = 1e6;
/// Single precision may change a row by this share of lambda.
inline constexpr double kLargestRoundedShare = 1.0 / 256;

// Units.

/// A variable's unit is its atol, unless rtol |y| is this many times larger. A unit that is off by a factor
/// can cost a solve that factor in accuracy, and one that follows y too closely makes for needless row swaps.
inline constexpr double kLargestTolerance = 0x1p24;
/// The units are renewed once one is off by this factor, and the rows once they differ by the next.
inline constexpr double kLargestDrift = 0x1p6;
inline constexpr double kLargestRowSpread = 0x1p16;

// Sizes.

/// Below this size, looking for zero diagonals costs more than it can save.
inline constexpr Index kLeastTrimmedSize = 25;
/// Single precision pays from this size on.
inline constexpr Index kLeastSingleSize = 32;
/// Beyond these subdiagonals and superdiagonals, or below this size, the tiles are as fast as the narrow LU.
inline constexpr Index kDeepestNarrow = 4;
inline constexpr Index kWidestNarrow = 12;
inline constexpr Index kLeastNarrowSize = 17;
/// The widest band whose active part stays in registers.
inline constexpr Index kWidestTwoEnded = 6;
/// Up to this bandwidth, what the widest vectors gain they lose again by lowering the clock.
inline constexpr Index kWidestNarrowTiled = 12;
/// The choice of the generated LU's pivots takes a time of order n^2.
inline constexpr Index kLargestGenerated = 1000;
/// It takes so many times as long where there is no native code. A product of KLU or the fronts costs as much
/// as the next number of a dense or band LU (bench/linear/chemistry.cpp).
inline constexpr double kInterpreterSlowness = 3;
inline constexpr Index kSparseProductCost = 15;
/// From this size and this lesser bandwidth on, LAPACK is as fast as the tiles, and a threaded one is faster.
inline constexpr Index kLeastLapackSize = 1500;
inline constexpr Index kLeastLapackBandwidth = 1000;
/// Below this size a Hessenberg form saves less in the factorisations than it adds to the solves.
inline constexpr Index kLeastHessenbergSize = 400;
/// The reduction has paid for itself after about this many factorisations.
constexpr Index factorisations_per_reduction(Index n) { return 4 + 3000 / n; }
/// A sparse matrix is unpacked if its band has at most so many places for each entry, or up to a size. That
/// is less beside a mass matrix, which rules out the generated LU.
inline constexpr Index kMostPlacesPerEntry = 8;
constexpr Index largest_unpacked(bool has_mass) { return has_mass ? 40 : 128; }
/// Fronts beat KLU from this many flops for each entry of the factors (bench_sparse, near n = 1000).
inline constexpr double kLeastFrontIntensity = 30;
/// The symmetric pattern of the fronts may have this many times the entries that KLU expects.
inline constexpr double kMostExtraFill = 2;
/// A front takes in the next pivot while the zeros that this stores stay below this share of its entries.
inline constexpr double kZeroShare = 0.1;

/// After a Jacobian that needed row swaps, the eliminations without them sit out this many.
inline constexpr int kUnswappedPause = 3;
/// After so many such Jacobians, a run gives up on the generated LU.
inline constexpr int kGeneratedChances = 4;

/// Nested dissection is tried where minimum degree leaves this many flops for each entry of the factors.
inline constexpr double kLeastDissectedIntensity = 100;

// Iteration. Those that affect only speed were set with bench_large.

inline constexpr int kRestartLength = 20;
/// A solve fails once it is not on course to converge within so many iterations.
inline constexpr int kMostIterations = 600;
/// Whatever is asked, a solve leaves no more than the first share of its solution as error, and need leave no
/// less than the others. Newton's iteration takes it from there.
inline constexpr double kLargestErrorShare = 0.3;
inline constexpr double kLeastSingleShare = 1e-4;
inline constexpr double kLeastDoubleShare = 1e-10;
/// The magnification that one solve has seen counts for the next ones, less this factor each time.
inline constexpr double kGainFading = 0.9;
/// The incomplete factors are scaled anew once a weight has changed by this factor.
inline constexpr double kLargestWeightDrift = 4;
/// They count as unstable after a solve of more iterations than this, in which they magnified a vector this
/// much. Their shift is then raised, up to this many times the largest unstable one, and the boost fades with
/// each factorisation.
inline constexpr int kUnstableIterations = 4;
inline constexpr double kUnstableStretch = 5;
inline constexpr double kLargestBoost = 16;
inline constexpr double kBoostFading = 0.95;
/// After a solve has failed in single precision, so many factorisations stay double.
inline constexpr int kSinglePause = 10;
/// The automatic choice iterates from this size on, if the cube of a typical separator is this many times n.
inline constexpr Index kLeastIteratedSize = 2000;
inline constexpr double kLeastIteratedFill = 50;
/// It looks at the direct solver once a solve has taken more iterations than this.
inline constexpr int kStrugglingIterations = 60;
/// It goes over after more failures than this, which count for less with each solve that succeeds.
inline constexpr double kMostKrylovFailures = 2.5;
inline constexpr double kFailureFading = 0.95;
/// The direct solver factors this often for each time that the incomplete one does.
inline constexpr double kDirectRenewals = 0.4;
/// Threads share sums in chunks of at least so many rows, and sweeps in slabs of several levels. More slabs
/// make a weaker preconditioner.
inline constexpr Index kLeastChunk = 8192;
inline constexpr Index kMostChunks = 64;
constexpr Index slabs_for(Index n, Index levels) {
    return n < 2 * kLeastChunk || levels < 32 ? 1 : n < 200'000 ? 4 : n < 2'000'000 ? 8 : 16;
}

// Threads. Below these costs of one real system, in cycles, waking a thread takes longer than its work.

inline constexpr double kLeastThreadedFactor = 1e5;
inline constexpr double kLeastThreadedSolve = 1e4;
inline constexpr double kLeastThreadedSparseFactor = 5e4;
inline constexpr double kLeastThreadedSparseSolve = 2e4;
inline constexpr double kLeastThreadedStageSolve = 5000;
/// Sharing out blocks needs a barrier for each, and moves tiles between the cores' caches.
inline constexpr double kLeastSharedByBlocks = 8e5;

}  // namespace stiffrk::tuning
