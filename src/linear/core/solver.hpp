// Factor and solve (lambda M - J) x = b: the one interface behind which every storage form hides.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "linear/core/callbacks.hpp"
#include "linear/core/matrix_view.hpp"

namespace stiffrk {

/// The matrices of lambda M - J. A solver refers to its pencil, whose views may move between runs.
///
/// With the higher-order structure, the first m1 equations are y_i' = y_(i+m2). Then `jacobian` and `mass`
/// are the lower right blocks, and couplings[k] holds the columns k m2 .. (k+1) m2 - 1 of the lower rows of
/// J.
struct Pencil {
    MatrixView jacobian;
    MatrixView mass;  ///< the identity if it does not exist; sparse only beside a sparse Jacobian
    std::vector<MatrixView> couplings;
    /// 0 if the layout of J is fixed. Else J is sparse, and this rises whenever it gets a new pattern and
    /// view.
    int64_t pattern_number = 0;

    Index m2() const { return couplings.empty() ? 0 : couplings.front().columns; }
    Index m1() const { return m2() * static_cast<Index>(couplings.size()); }
    Index size() const { return m1() + jacobian.rows; }

    /// The distance between work vectors. A multiple of 2 KB would put them all in the same cache sets.
    Index stride() const {
        const Index length = padded(m1() + padded(jacobian.rows));
        return length % 256 == 0 ? length + kTile : length;
    }
};

/// The most real numbers that one set of shifts holds.
inline constexpr int kMaxShifts = 12;

/// The values of lambda: first the real ones, then (a, b) for each a + ib.
/// Right-hand sides are laid out alike, with one work vector in place of each number.
struct Shifts {
    int reals = 0;
    int pairs = 0;
    std::array<double, kMaxShifts> values{};
    /// Solves may be off by 1%, and in the solver's units may neglect numbers below 1e-30 and overflow beyond
    /// 1e20. That admits single precision.
    bool allows_single = false;

    int systems() const { return reals + pairs; }
    int planes() const { return reals + 2 * pairs; }
    /// Where system k starts among the values, and among the right-hand sides.
    int plane(int k) const { return k < reals ? k : 2 * k - reals; }
};

/// The state and the tolerances, which tell the size of each variable. `factor` reads them after J has
/// changed.
struct Units {
    const double* y = nullptr;
    const double* rtol = nullptr;
    const double* atol = nullptr;
};

#ifdef STIFFRK_WITH_KLU
inline constexpr bool kHaveSparseSolver = true;
#else
inline constexpr bool kHaveSparseSolver = false;
#endif

/// LAPACK takes full and band matrices, KLU sparse ones, and GMRES any or none.
enum class LinearLibrary : uint8_t { automatic, lapack, klu, gmres };

struct LinearChoice {
    LinearLibrary library = LinearLibrary::automatic;
    std::string_view without{};  ///< the name of a solver to pass over, to measure what it earns
    bool may_iterate = false;    ///< the automatic choice may be GMRES
    LinearCallbacks* callbacks = nullptr;
};

/// What passes between a method and a solver that iterates, or is the user's. Errors are root mean squares,
/// in tolerances.
struct SolveControl {
    /// A solve may leave the larger of this error and this share of its solution.
    double absolute = 1e-3;
    double relative = 0;

    double error = 0;       ///< what the latest solve has left, by its own estimate
    bool failed = false;    ///< the latest solve did
    bool is_aside = false;  ///< the solves must leave no trace in those that follow
    bool stopped = false;   ///< a callback has asked to stop, so all further solves fail
    int64_t iterations = 0;
    int64_t preconditionings = 0;

    /// Makes a call to the user, unless one has asked to stop. True if it returns 0.
    bool admits(const auto& call) {
        const int code = stopped ? -1 : call();
        stopped = code < 0;
        return code == 0;
    }
};

struct LinearOptions {
    int reals = 1;  ///< the most real shifts that `factor` will get
    int pairs = 0;  ///< the most complex ones
    int threads = 1;
    bool hessenberg = false;  ///< J may be reduced to Hessenberg form
    Units units{};            ///< pivots are judged in these; without them, in those of the pencil
    LinearChoice choice{};
    /// A solver that iterates needs these two. The weights are 1 / tolerance, and may change between solves.
    SolveControl* control = nullptr;
    const double* weights = nullptr;
};

/// Rough costs in processor cycles. They depend on sizes and bandwidths alone, so that decisions made from
/// them repeat.
struct LinearCosts {
    double factor = 0;  ///< of one real system
    double solve = 0;
    double factor_per_pair = 2.8;  ///< what each complex system adds, in those units
    double solve_per_pair = 2;
    bool is_reentrant = true;  ///< calls of solve_real for different shifts may run at the same time

    double factor_with(int pairs) const { return factor * (1 + factor_per_pair * pairs); }
    double solve_with(int pairs) const { return solve * (1 + solve_per_pair * pairs); }
};

enum class Factored : uint8_t {
    ok,
    singular,  ///< a pivot is exactly zero, even after row swaps
    declined,  ///< this way is not safe for the matrix; only a Backend says so
};

/// DECOMR and DECOMC are `factor`; the solves of SLVRAD and ESTRAD are `solve` and `solve_real`.
/// Only the constructor allocates, unless the pattern changes. Vectors are Pencil::stride() long and keep
/// their zero padding while finite. A solve that fails leaves NaN, which fails Newton's iteration.
class LinearSolver {
  public:
    LinearSolver() = default;
    LinearSolver(const LinearSolver&) = delete;
    LinearSolver& operator=(const LinearSolver&) = delete;
    virtual ~LinearSolver() = default;

    /// Forgets all history, and reads the pencil and M anew. Call it at the start of each run.
    virtual void reset() {}
    /// Call it after each change of J's values, before the next `factor`.
    virtual void jacobian_changed() {}
    /// Call it before that, if M's values have changed too.
    virtual void mass_changed() { reset(); }
    /// Factors lambda M - J for every shift.
    virtual Factored factor(const Shifts& shifts) = 0;
    /// Overwrites the right-hand sides of all the systems last factored with their solutions.
    virtual void solve(double* b) = 0;
    /// Solves with real shift k alone.
    virtual void solve_real(int k, double* b) = 0;
    /// Where `factor` leaves explicit inverses, if it does: for each plane a matrix with padded columns.
    virtual double* inverses() const { return nullptr; }
    /// These two describe the latest `factor`.
    virtual LinearCosts costs() const = 0;
    virtual const char* name() const = 0;
};

}  // namespace stiffrk
