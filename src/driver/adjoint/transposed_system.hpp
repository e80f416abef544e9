// What the adjoint needs of M y' = f: the entries of J, solves with (lambda M - J)^T, and products with
// (df/dp)^T.
#pragma once

#include "driver/system/user_system.hpp"

namespace stiffrk {

class TransposedSystem {
  public:
    /// The config has passed check_config for an adjoint. Refers to both. Throws std::bad_alloc.
    TransposedSystem(const Config& config, UserSystem& system);

    Index stride() const { return pencil_.stride(); }
    /// Of J.
    const SparseMatrix& pattern() const { return pattern_; }
    Index entry_count() const { return std::ssize(pattern_.rows); }

    // These two throw a Refusal if a callback fails.
    void find_entries(double t, const double* y, double* entries);
    /// Adds (df/dp)^T v to a value for each parameter.
    void add_parameter_product(double t, const double* y, const double* v, double* sums);

    /// For J with these entries. Pivots are judged by the size of each component of y. False if a matrix is
    /// singular.
    bool factor(const double* entries, const double* sizes, const Shifts& shifts);
    void solve(double* b) { linear_->solve(b); }
    /// Adds M^T v to `sums`.
    void add_mass_product(const double* v, double* sums) const;

  private:
    const Config& config_;
    UserSystem& system_;
    SparseMatrix pattern_;
    SparseMatrix transposed_;
    SparseMatrix transposed_mass_;
    std::vector<Index> places_;  ///< of each entry, in `jacobian_`
    OwnedMatrix jacobian_;
    OwnedMatrix mass_;
    OwnedMatrix given_;  ///< as a callback sets J
    Buffer by_parameters_;
    Pencil pencil_;
    Buffer units_;
    Buffer ones_;
    SolveControl control_;
    std::unique_ptr<LinearSolver> linear_;
};

}  // namespace stiffrk
