// Newton's iteration for f = 0, where J may be singular.
//
// Each correction is a linearised step of implicit Euler, (M / H - J) d = f, which keeps conserved totals. H
// climbs a ladder until it is endless, or the noise of f times H nears the tolerances. A mode that is slower
// than that cannot be told from a conserved total.
#pragma once

#include "driver/derivatives/user_variation.hpp"
#include "step/work.hpp"

namespace stiffrk {

/// Its functions throw a Refusal if a callback asks to stop.
class Equilibrium {
  public:
    /// The config has passed check_config, is explicit, and stores J. Throws std::bad_alloc.
    explicit Equilibrium(const Config& config);
    Equilibrium(const Equilibrium&) = delete;
    Equilibrium& operator=(const Equilibrium&) = delete;

    /// Looks for one within `reach` tolerances of y, which a run has reached at t after that time.
    bool find(double t, double elapsed, const double* y, double reach);
    /// Follows a success. Takes the run's sensitivities, n for each column, to their limit. False if they
    /// have none.
    bool settle(double* sensitivities);

    /// Has J at the equilibrium, which is its y.
    Work& work() { return work_; }
    // These describe the latest `find`.
    /// Roughly that of the fastest mode.
    double rate() const { return rate_; }
    /// The last H.
    double longest() const { return longest_; }
    /// The time over which the rounding errors of f add up to the tolerances, or infinity if none was met.
    double horizon() const { return horizon_; }

  private:
    /// What a solve makes of rounding errors.
    struct Noise {
        double of_f;      ///< in tolerances
        double of_terms;  ///< of a relative error of 1 in each term of J y, beside the size of y
    };

    bool linearise(double t);
    bool factor(double length);
    double solve(double* v);
    Noise find_noise(double t);
    bool awaits_event(double t);
    void weigh(const double* column);
    double find_doubt(Index column);
    double settle_column(Index column);

    Config config_;
    UserSystem system_;
    std::optional<UserVariation> variation_;
    const Settings settings_;
    Work work_;
    double* const correction_;
    double* const moved_;
    double* const sample_;
    double* const unmade_;  ///< the last correction, which bounds what y still lacks
    std::vector<double> events_;
    double t_ = 0;
    double rate_ = 0;
    double shortest_ = 0;
    double longest_ = 0;
    double horizon_ = INFINITY;
};

}  // namespace stiffrk
