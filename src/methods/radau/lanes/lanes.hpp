// The state of the members in flight, and the kernels that work on it.
//
// A lane holds one member, and a block the lanes of one SIMD vector. A block is a list of rows, each a
// vector. The arrays that callbacks see run across all blocks instead, with `ld` from one row to the next.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "methods/radau/auto/inertia.hpp"
#include "methods/radau/lanes/calls.hpp"
#include "methods/radau/lanes/pattern.hpp"

namespace stiffrk {

inline constexpr int kLaneStages = 3;
/// Beyond this row::negativity a member is taken to have reached a bound, and leaves the lanes.
inline constexpr double kMostNegativity = 3;

/// The first rows of a block: what State, Counters and the controller hold for a single system.
/// Flags are 0 or 1, and enumerations and counts are whole numbers.
namespace row {
enum : uint8_t {
    phase,
    t,
    h,
    per_h,
    per_h_old,  ///< of the last accepted step
    h_accepted,
    root_accepted,  ///< 0 until a step is accepted
    h_return,
    h_given,    ///< the first step, if the user chose it
    h_usual,    ///< the longest recent step
    h_longest,  ///< of the run
    travel,     ///< the moves of all steps, in tolerances
    move,       ///< and of the last
    reach,      ///< its final slope times h
    woke_at,    ///< see Spells
    moved_until,
    next_review,  ///< see Progress::due
    next_output,  ///< the time, multiplied by the direction
    last,
    rejected,
    fresh,  ///< J was evaluated at y itself
    wants_jacobian,
    pivoted,  ///< the factors with diagonal pivots are not to be trusted
    setback,
    ratio,  ///< after a setback: what to multiply h by
    pass,
    size_square,  ///< of the latest correction
    previous_square,
    moved_square,  ///< of the one before
    previous_rate,
    theta,
    doubtful,    ///< a stage needs a second test for stagnation
    tested,      ///< one is under way: 1, or 2 if its move is the shortest
    length,      ///< of that move
    strictness,  ///< the share of kappa in use
    failures,    ///< of the iteration, from this point
    negativity,  ///< the sum over all attempts of its square, in tolerances, each term at most 1
    steps,
    accepted,
    rejections,
    jacobians,
    solves,
    checks,  ///< calls of f for the tests
    extra_rhs,
    count
};
}  // namespace row

/// Where a lane is in its attempt. `settled` lasts from Newton's last pass until LaneKernels::note.
namespace phase {
inline constexpr double idle = 0, starting = 1, iterating = 2, settled = 3, converged = 4, failed = 5;
}

struct Lanes;

struct LaneKernels {
    Index lanes;  ///< in a block
    /// Factors, and starts an attempt in the lanes that are ready. Returns how many lanes iterate.
    Index (*begin)(Lanes&);
    /// One pass of Newton's iteration, from f at the stages. Returns how many lanes need another.
    Index (*iterate)(Lanes&);
    /// Keeps the residuals of the lanes that have just converged, and puts the probe in their columns of the
    /// first stage and the overshoot in those of the last. Returns whether there are any.
    bool (*note)(Lanes&);
    /// The first test for stagnation, from f at the overshoot in f_before. Returns whether any lane is
    /// doubtful.
    bool (*doubt)(Lanes&);
    /// Puts the points of a stage's second tests in the middle stage's columns. Returns whether there are
    /// any.
    bool (*aim)(Lanes&, int stage, int test);
    /// Judges them, from f in f_before.
    void (*settle)(Lanes&, int stage);
    /// Accepts or rejects the attempts that are over, plans the next, and sets `attend`.
    void (*conclude)(Lanes&);

    /// Copies the lanes that want a Jacobian to the first columns of `side`, and returns their number.
    Index (*gather)(Lanes&);
    /// Turns the values of f in `matrix` into difference quotients.
    void (*divide)(Lanes&, Index columns);
    /// Sets `flaws` to 0 in the columns whose n rows of f are finite. Returns whether any are not.
    bool (*find_flaws)(const Lanes&, Index columns, double* f, double* flaws);
    /// Sets n rows to |f_i| + sum_j |J_ij y_j|.
    void (*sum_terms)(const Lanes&, Index columns, double* terms);
    /// Whether `matrix` has anything outside the pattern.
    bool (*has_new_entries)(const Lanes&, Index columns);
    /// Hands the Jacobians to their lanes, and f to those that have not yet made a step. Zeroes `matrix`.
    /// Lanes that get something that is not finite fail. Returns whether there are any.
    bool (*scatter)(Lanes&, Index columns);
    /// Sets bit e % 64 of words[e / 64 * ld + k] if entry e of column k of `matrix` is not zero, and zeroes
    /// it.
    void (*fingerprint)(Lanes&, Index columns, uint64_t* words);
};

/// For the best instruction set. n is the size of the systems, or 0 for the kernels that follow a Pattern.
void choose_step_kernels(Index n, LaneKernels& kernels);
void choose_jacobian_kernels(LaneKernels& kernels);
void choose_stagnation_kernels(LaneKernels& kernels);

struct Lanes {
    /// Throws std::bad_alloc.
    Lanes(const BatchProblem& batch, double t0, double t1);

    double* block(Index b) const { return state.data() + b * block_rows * kernels.lanes; }
    /// Row 0 of a lane; row r is kernels.lanes * r further on.
    double* lane(Index k) const { return block(k >> lane_bits) + (k & (kernels.lanes - 1)); }
    double& at(Index k, Index r) const { return lane(k)[r * kernels.lanes]; }
    Index blocks() const { return columns >> lane_bits; }
    /// Whether a lane's next step cannot be taken.
    bool step_is_too_small(Index k) const;

    const BatchProblem& problem;
    const Index n;
    const Index ld;
    const double origin;  ///< row::t counts from here, so that steps may be shorter than the spacing of t
    const double t_last;  ///< the end, as callbacks see it
    const double t_end;   ///< and counted from the origin
    const double direction;
    const double span;
    const double h_max;
    const double h_min;
    const LaneKernels kernels;
    const int lane_bits;
    Pattern pattern;
    std::vector<double> rtol;  ///< as RADAU5 transforms them
    std::vector<double> atol;
    std::vector<Inertia> inertia;
    double rounding = 0;  ///< of y, in tolerances
    double kappa = 0;
    double keep_jacobian = 0;

    /// The first row of each array in a block. y and `dense` are the blocks of a DenseOutput.
    const Index y = row::count;
    const Index dense = y + n;
    const Index slope = dense + kLaneStages * n;  ///< M y'
    const Index weights = slope + n;
    const Index w = weights + n;                 ///< the three stages of each component together
    const Index jacobian = w + kLaneStages * n;  ///< by Pattern::entries
    const Index factors = jacobian + n * n;      ///< real, and complex in two rows, for each Pattern::Slot
    const Index harmless = factors + kLaneStages * n * n;  ///< see StagnationTest
    // These last only for one round.
    const Index end_before = harmless + n;
    const Index residuals = end_before + n;  ///< stage by stage
    const Index f = residuals + kLaneStages * n;
    const Index block_rows = f + kLaneStages * n + 1;

    Index columns = 0;  ///< lanes in use: a multiple of kTile, in which idle lanes keep harmless values
    Buffer state;
    Buffer pivoted;  ///< for each block: full factors with row exchanges, touched only when needed
    Buffer scratch;  ///< 6 n rows
    VectorPool pool;
    std::array<Columns, kLaneStages> stages;  ///< they share their parameters
    Columns side;                             ///< the points at which Jacobians are wanted
    double* increments;                       ///< n rows, for differences
    double* matrix;                           ///< n^2 rows, zero between uses
    std::vector<uint8_t> wanted;              ///< for each block, a bit for each lane: it was gathered
    std::vector<uint8_t> attend;              ///< alike: it may have ended, or passed an output time
    bool any_new = false;                     ///< among the gathered, one has not yet made a step
};

}  // namespace stiffrk
