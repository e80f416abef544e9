// The state of the members in flight, and the kernels that work on it.
//
// A lane holds one member, and a block the lanes of one SIMD vector. A block is a list of rows, each a
// vector. The arrays that callbacks see run across all blocks instead, with `ld` from one row to the next.
#pragma once

#include "ensemble/lanes/calls.hpp"
#include "ensemble/lanes/pattern.hpp"
#include "jacobian/column_groups.hpp"
#include "jacobian/increments.hpp"
#include "methods/rosenbrock/coefficients.hpp"

namespace stiffrk {

/// The first rows of a block: what State, Counters and the controller hold for a single system.
/// Flags are 0 or 1, and counts are whole numbers.
namespace row {
enum : uint8_t {
    verdict,
    origin,   ///< t counts from here, so that steps may be shorter than the spacing of the user's time
    t_end,    ///< and so does this
    t_first,  ///< the two ends, as callbacks see them
    t_last,
    span,     ///< of the member's whole run
    horizon,  ///< that, unless it is endless
    h_min,
    h_max,
    t,
    h,
    per_h,
    h_accepted,
    root_accepted,  ///< 0 until a step is accepted
    h_return,
    h_given,    ///< the first step, if the user chose it
    h_longest,  ///< of the run
    travel,     ///< the moves of all steps, in tolerances
    woke_at,    ///< see Spells
    moved_until,
    next_output,  ///< the time, multiplied by the direction
    next_review,  ///< the count of attempts at which LaneEngine looks at the progress
    next_check,   ///< the count of accepted steps at which J is compared with f
    last,
    failures,    ///< from this point
    negativity,  ///< the sum over all attempts of its square, in tolerances, each term at most 1
    square,      ///< of the error of this attempt
    gain,        ///< see check_residuals
    move,        ///< the largest change of a component in it, in tolerances,
    reach,       ///< and the largest final slope times h
    tested,      ///< a check has made a call for this lane
    steps,
    accepted,
    rejections,
    checks,  ///< calls of f for the residuals
    extra_rhs,
    count
};
}  // namespace row

/// On a lane's attempt. From `stopped` on, the member leaves its lane.
namespace verdict {
inline constexpr double pending = 0;
inline constexpr double failed = 1;  ///< but not by the error test
inline constexpr double stopped = 2;
inline constexpr double wrong_jacobian = 3;
inline constexpr double unfit = 4;  ///< it takes a single run
inline constexpr double idle = 5;   ///< the lane has no member
}  // namespace verdict

struct Lanes {
    /// Throws std::bad_alloc.
    Lanes(const BatchProblem& batch, double sign, Caller caller);

    double* block(Index b) const { return state.data() + b * block_rows * width; }
    /// Row 0 of a lane; row r is `width` * r further on.
    double* lane(Index k) const { return block(k >> width_bits) + (k & (width - 1)); }
    double& at(Index k, Index r) const { return lane(k)[r * width]; }
    Index blocks() const { return columns >> width_bits; }

    /// Clears a lane's rows for the way from `origin` over that signed length, within a run of that span.
    void aim(Index k, double origin, double length, const Clock& limits, double span,
             double first_step) const;

    /// Calls f. A lane that it refuses gets NaN, and one that it stops gets that verdict. So a lane that has
    /// no use for a call must hold a point at which f was called before.
    void evaluate(double* times, double* point, double* result) {
        if (calls.call(problem.rhs, columns, {times, point, parameters, result})) heed_codes(result);
    }
    void heed_codes(double* result) const;
    /// Colours the columns, once. Throws std::bad_alloc.
    void prepare_differences();

    const BatchProblem& problem;
    const RosenbrockMethod& method;
    const Index n;
    const Index ld;
    const double direction;
    const double longest_share;  ///< of the horizon, for a step of an f that may depend on t
    const double long_share;     ///< and for the least first step; see kLeastLooseRtol
    const double least_root;     ///< of an error that the controller remembers
    const Index width;           ///< of a block
    const int width_bits;
    std::vector<double> rtol;
    std::vector<double> atol;
    std::vector<IncrementRule> increments;
    ColumnGroups groups;
    /// The rows of a declared pattern, with -1 for one that its column has had before.
    std::vector<int32_t> distinct_rows;
    BatchCalls calls;
    Pattern pattern;

    /// The first row of each array in a block. From `stages` on, they last for one round.
    const Index slope = row::count;  ///< h u' at the end of the last accepted step
    const Index stages = slope + n;
    const Index stage_rows = n | 1;  ///< from one to the next; odd, so that they spread over the cache
    const Index scales = stages + (method.stages + 1) * stage_rows;  ///< the tolerances of the error test
    const Index sides = scales + n;  ///< the right sides of the last stage and of the probe
    const Index f_t = sides + 2 * n;
    const Index new_slope = f_t + n;
    const Index dense = new_slope + n;  ///< the blocks of a DenseOutput, of which the first is y_new
    const Index block_rows = (dense + (method.degree + 1) * n) | 1;
    const Index factor_rows = (n * n + 2 * n) | 1;

    Index columns = 0;  ///< lanes in use: a multiple of kTile, in which idle lanes keep harmless values
    bool by_differences = false;
    const LaneElimination* routines = nullptr;  ///< of this round, if there are any
    Buffer state;
    Buffer factors;                ///< for each block; only full ones touch it all
    Buffer scratch;                ///< 3 n rows of a block
    std::vector<uint8_t> is_full;  ///< for each block: its factors are a full matrix
    std::vector<uint8_t> attend;   ///< for each block, a bit for each lane that LaneEngine must look at

    // What callbacks see. y and the parameters last, and follow each other.
    VectorPool pool;
    double* const y = pool.take(n);
    double* const parameters = pool.take(problem.parameter_rows());
    double* const t_start = pool.take();
    double* const t_stage = pool.take();
    double* const f0 = pool.take(n);
    /// The argument and the f of the last stage, and of each other one in turn, of which the probe stays.
    const std::array<double*, 2> u{pool.take(n), pool.take(n)};
    const std::array<double*, 2> f{pool.take(n), pool.take(n)};
    /// For differences and checks.
    double* const u_aside = pool.take(n);
    double* const f_aside = pool.take(n);
    double* const matrix = pool.take(problem.jacobian_size() + std::ssize(problem.mass));
};

// The kernels, each for the best instruction set.

Index lanes_in_block();
/// Sets f0 and `matrix` at y and `t_start`, and admits new entries to the pattern.
void evaluate_jacobians(Lanes& lanes);
/// The same for the pattern alone, with the increments in u[0]. Sets bit e % 64 of words[e / 64 * ld + k] if
/// entry e of column k is not zero.
void find_patterns(Lanes& lanes, uint64_t* words);
/// Gives each lane one attempt at a step, plans the next, and sets `attend`.
void attempt_steps(Lanes& lanes);

}  // namespace stiffrk
