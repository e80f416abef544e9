// The factorisations among which make_linear_solver chooses.
#pragma once

#include <array>
#include <complex>
#include <memory>
#include <span>

#include "linalg/linear_solver.hpp"
#include "linalg/planes.hpp"

namespace stiffrk {

/// E(lambda) = lambda M - J - sum_k lambda^(k - K) C_k for K couplings C_k: the matrix that is left when the
/// leading unknowns of a higher-order system are eliminated. Without couplings it is lambda M - J.
struct Terms {
    MatrixView jacobian;
    MatrixView mass;
    std::span<const MatrixView> couplings;
    Index lower = 0;  ///< bandwidths that cover all terms
    Index upper = 0;

    Index size() const { return jacobian.rows; }
    bool only_jacobian() const { return !mass.exists() && couplings.empty(); }

    /// The terms after -J, bar the identity: the couplings, and then M.
    Index further_count() const { return std::ssize(couplings) + (mass.exists() ? 1 : 0); }
    const MatrixView& further(Index k) const {
        return k < std::ssize(couplings) ? couplings.data()[k] : mass;
    }
    template <class Value>
    Value coefficient(Index k, Value lambda) const {
        if (k == std::ssize(couplings)) return lambda;
        const Value inverse = reciprocal(lambda);
        Value power = -inverse;
        while (++k < std::ssize(couplings)) power = times(power, inverse);
        return power;
    }
};

/// What a backend is built for.
struct Capacity {
    Index n;
    Index stride;  ///< between right-hand sides
    Index terms;   ///< J, M if there is one, and the couplings
    LinearOptions options;

    int systems() const { return options.reals + options.pairs; }
    int planes() const { return options.reals + 2 * options.pairs; }
};

/// A solver that works in borrowed room, so that several can take turns in one block of memory.
class Backend : public LinearSolver {
  public:
    /// The doubles of room needed for a matrix with these bandwidths.
    virtual Index room_needed(Index lower, Index upper) const = 0;
    /// Comes before `factor` whenever the terms' values or bandwidths have changed, or another backend has
    /// used the room. The terms stay valid until the next call.
    virtual void bind(const Terms& terms, double* room) = 0;
};

/// Explicit inverses of matrices of up to kTile rows. It has no rivals, and so has its own room.
std::unique_ptr<LinearSolver> make_inverse_solver(const Pencil& pencil, const Capacity& capacity);

/// Methods with real shifts alone solve a dozen times with each matrix, which pays for a larger inverse.
inline constexpr int kLargestWideInverse = 24;
/// Explicit inverses of real matrices up to that size.
std::unique_ptr<Backend> make_wide_inverse_backend(const Capacity& capacity);

/// Block LU in tiles of 8 by 8 with row swaps, for full matrices and for bands.
std::unique_ptr<Backend> make_tile_backend(const Capacity& capacity);

/// The same without row swaps, which is faster. Its `factor` is also false where swaps are needed. Null on a
/// processor without wide vectors.
std::unique_ptr<Backend> make_crout_backend(const Capacity& capacity);

inline constexpr Index kWidestTwoEnded = 6;
/// Narrow bands, from both ends at once and without row swaps. Its `factor` is also false where swaps are
/// needed.
std::unique_ptr<Backend> make_two_ended_backend(const Capacity& capacity);

inline constexpr Index kDeepestNarrow = 4;
/// Bands with few subdiagonals, with row swaps that the systems share. Its `factor` is also false where they
/// cannot. Null for complex shifts on a processor without vectors.
std::unique_ptr<Backend> make_narrow_backend(const Capacity& capacity);

/// Any band, with partial pivoting, in the least storage.
std::unique_ptr<Backend> make_compact_backend(const Capacity& capacity);

/// Large full matrices and wide bands, through LAPACK.
std::unique_ptr<Backend> make_lapack_backend(const Capacity& capacity);

/// A full J beside M = I, reduced to Hessenberg form by LAPACK.
std::unique_ptr<Backend> make_hessenberg_backend(const Capacity& capacity);

/// Solves the whole higher-order system, given a solver for E(lambda).
std::unique_ptr<LinearSolver> make_higher_order_solver(const Pencil& pencil,
                                                       std::unique_ptr<LinearSolver> reduced);

}  // namespace stiffrk
