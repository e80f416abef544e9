// Restarted GMRES (Saad and Schultz) on bundles, preconditioned from the left, in the units of the
// tolerances.
//
// The preconditioned residual is the error only where the preconditioner is good. So it is multiplied by the
// most that the inverse of the preconditioned matrix has lately been seen to magnify a vector.
#pragma once

#include <vector>

#include "base/parallel.hpp"
#include "linear/krylov/bundles.hpp"
#include "linear/krylov/projection.hpp"

namespace stiffrk {

/// A solver that leaves to its heir the matrix A and the preconditioner P, whose functions return false if
/// they fail.
class Gmres : public LinearSolver {
  public:
    void reset() override;
    void mass_changed() final {}
    void solve(double* b) final;
    void solve_real(int k, double* b) final;
    const char* name() const final { return "gmres"; }

  protected:
    /// Which systems of a party are still at work.
    using Active = std::array<bool, kMostBundled>;

    /// If `pays_per_system`, each system stops as soon as it can.
    Gmres(const Pencil& pencil, const LinearOptions& options, bool pays_per_system);

    /// Comes before each solve, whose weights may be new.
    virtual void adapt() = 0;
    /// Sets out = P^-1 b for the party's right-hand sides.
    virtual bool begin(const Party& party, double* out) = 0;
    /// Sets out = P^-1 A v. The other systems need only stay finite.
    virtual bool apply(const Party& party, const Active& active, const double* v, double* out) = 0;
    /// How a solution goes back to work vectors.
    virtual Placing way_out() const = 0;

    void use(Format format);
    void pack(const Parts& parts, Placing placing, double* bundle) const;
    void unpack(const double* bundle, Placing placing, bool add, const Parts& parts) const;
    /// Calls body(rows, k) for each chunk k. The chunks depend on n alone, so sums have the same bits on any
    /// threads.
    template <class Body>
    void for_each_chunk(Index end, const Body& body) const {
        parallel_for(options_.threads, chunks_, [&](Index k, int) {
            body(Rows{std::min(end, k * chunk_size_), std::min(end, (k + 1) * chunk_size_)}, k);
        });
    }

    const Pencil& pencil_;
    const LinearOptions options_;
    const Index n_;
    SolveControl& control_;
    Shifts shifts_;
    Format format_ = Format::two_doubles;
    double usual_iterations_ = 0;  ///< of recent solves
    double gain_ = 1;              ///< of the inverse of P^-1 A
    int latest_iterations_ = 0;
    double stretch_ = 0;  ///< the most that P^-1 A has magnified a vector in the latest solve

  private:
    using Sums = std::array<PerSystem, tuning::kRestartLength + 1>;
    /// The sums of squares over a party.
    struct Standing {
        double error;
        double allowed;
    };

    void prepare_solve();
    void solve_party(const Party& party);
    bool iterate(const Party& party, int& iterations);
    bool run_cycle(const Party& party, int& iterations);
    bool extend(const Party& party, int j, Active& active);
    Standing standing(const Party& party) const;
    Sums dots(int count, const double* w);
    PerSystem combine(int count, const Sums& factors, double* out);
    PerSystem combine_columns(Projection::Column (Projection::*column)() const, int extra, double* out);

    const bool pays_per_system_;
    const Index chunks_;
    const Index chunk_size_;
    BundleKernels kernels_{};
    Buffer room_;
    Bundles basis_{};  ///< the vectors are not normalised; after them comes one for the solution
    std::vector<Sums> partial_sums_;
    std::array<Projection, kMostBundled> projections_;
    std::array<std::array<double, tuning::kRestartLength + 1>, kMostBundled> lengths_{};  ///< of the basis
    double solved_square_ = 0;  ///< the largest solution of an earlier cycle
};

}  // namespace stiffrk
