// The factorisations among which select.cpp chooses.
#pragma once

#include <array>
#include <complex>
#include <memory>
#include <span>

#include "linear/core/solver.hpp"
#include "linear/core/threading.hpp"
#include "linear/core/tuning.hpp"
#include "simd/planes.hpp"

namespace stiffrk {

struct Levels;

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
    void measure_band() {
        lower = jacobian.lower;
        upper = jacobian.upper;
        for (Index k = 0; k < further_count(); ++k) {
            lower = std::max(lower, further(k).lower);
            upper = std::max(upper, further(k).upper);
        }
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
    explicit Backend(const Capacity& capacity) : capacity_(capacity) {}

    /// The doubles of room needed for a matrix with these bandwidths.
    virtual Index room_needed(Index lower, Index upper) const = 0;
    /// For one that has to pay its way: looks at a new J, after which `costs` is valid. False if it is no
    /// use.
    virtual bool accepts(const Terms& /*terms*/) { return true; }
    /// Comes before `factor` whenever the terms' values or bandwidths have changed, or another backend has
    /// used the room. The terms stay valid until the next call.
    void bind(const Terms& terms, double* room) {
        terms_ = &terms;
        room_ = room;
        prepare();
    }
    /// Unless this is replaced, `solve_real` has to take the complex systems as well.
    void solve(double* b) override {
        for_each_system(shifts_, threading_.solve,
                        [&](int k) { solve_real(k, b + shifts_.plane(k) * capacity_.stride); });
    }

  protected:
    /// Lays out the room for new terms.
    virtual void prepare() {}
    /// The real and the imaginary part of system k's right-hand side, for a kernel that takes all systems as
    /// complex. A real one gives its one vector as both parts, and is solved twice. A place beyond the last
    /// system repeats that.
    std::array<double*, 2> parts_of(int k, double* b) const {
        k = std::min(k, shifts_.systems() - 1);
        b += shifts_.plane(k) * capacity_.stride;
        return {b, k < shifts_.reals ? b : b + capacity_.stride};
    }

    const Capacity capacity_;
    const Terms* terms_ = nullptr;
    double* room_ = nullptr;
    Shifts shifts_;  ///< of the latest `factor`
    Threading threading_;
};

/// For eliminations that swap rows, and for those that do not.
inline Factored regular_or_singular(bool regular) { return regular ? Factored::ok : Factored::singular; }
inline Factored safe_or_declined(bool safe) { return safe ? Factored::ok : Factored::declined; }

/// A solver that works through another is told how to make it, and so chooses nothing itself.
using SolverMaker = std::unique_ptr<LinearSolver> (*)(const Pencil&, const LinearOptions&);

// The makers throw std::bad_alloc. Each may return null where the processor or the build does not suit it.

/// dense/: explicit inverses of matrices of up to kTile rows.
std::unique_ptr<LinearSolver> make_inverse_solver(const Pencil& pencil, const Capacity& capacity);

/// Block LU of full matrices and bands, without row swaps and with them.
std::unique_ptr<Backend> make_crout_backend(const Capacity& capacity);
std::unique_ptr<Backend> make_tile_backend(const Capacity& capacity);

/// band/: narrow bands without row swaps and with them; and any band, in the least storage, with our factors
/// or with LAPACK's.
std::unique_ptr<Backend> make_two_ended_backend(const Capacity& capacity);
std::unique_ptr<Backend> make_narrow_backend(const Capacity& capacity);
std::unique_ptr<Backend> make_compact_backend(const Capacity& capacity);
std::unique_ptr<Backend> make_lapack_backend(const Capacity& capacity);

/// sparse/: the generated LU has a header of its own.
/// Compressed columns, whose pattern is fixed: by fronts, or by KLU where those would not pay or are not
/// safe. KLU allocates when it chooses pivots, so this may also throw from `factor`.
std::unique_ptr<LinearSolver> make_sparse_solver(const Pencil& pencil, const Capacity& capacity);

/// Compressed columns, copied into full or band storage for the solvers of those.
std::unique_ptr<LinearSolver> make_unpacking_solver(const Pencil& pencil, const LinearOptions& options,
                                                    bool in_band, SolverMaker inner);
/// Makes a solver anew, in `reset` or `factor`, whenever Pencil::pattern_number has changed.
std::unique_ptr<LinearSolver> make_following_solver(const Pencil& pencil, const LinearOptions& options,
                                                    SolverMaker inner);

/// krylov/: GMRES with incomplete factors, for compressed columns of a fixed pattern.
std::unique_ptr<LinearSolver> make_incomplete_solver(const Pencil& pencil, const LinearOptions& options,
                                                     const Levels& levels);
/// The same, with the direct solver in reserve.
std::unique_ptr<LinearSolver> make_fallback_solver(const Pencil& pencil, const LinearOptions& options,
                                                   const Levels& levels, SolverMaker direct);
/// The same for full and band matrices, which it copies into compressed columns.
std::unique_ptr<LinearSolver> make_thinning_solver(const Pencil& pencil, const LinearOptions& options,
                                                   SolverMaker inner);
/// GMRES with the product or the preconditioner of LinearChoice::callbacks.
std::unique_ptr<LinearSolver> make_callback_solver(const Pencil& pencil, const LinearOptions& options);
/// Leaves everything to those callbacks.
std::unique_ptr<LinearSolver> make_custom_solver(const Pencil& pencil, const LinearOptions& options);

/// reduce/: a full J beside M = I, in Hessenberg form.
std::unique_ptr<Backend> make_hessenberg_backend(const Capacity& capacity);
/// The whole higher-order system, given a solver for E(lambda).
std::unique_ptr<LinearSolver> make_higher_order_solver(const Pencil& pencil,
                                                       std::unique_ptr<LinearSolver> reduced);
/// Another solver, for the matrices rescaled by LinearOptions::units.
std::unique_ptr<LinearSolver> make_solver_in_units(const Pencil& pencil, const LinearOptions& options,
                                                   SolverMaker inner);

}  // namespace stiffrk
