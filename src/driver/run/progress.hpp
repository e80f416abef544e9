// Ends a run whose steps are accepted but lead nowhere. A single run and the lanes share this.
#pragma once

#include <optional>

#include "driver/run/diagnosis.hpp"

namespace stiffrk {

/// Looks for a jump of f, within a few tolerances of a point, or just after its time.
class JumpFinder {
  public:
    static constexpr Index kNone = -1;
    static constexpr Index kStopped = -2;

    /// Throws std::bad_alloc.
    JumpFinder(System& system, Index n) : system_(system), n_(n), room_(Buffer::uninitialised(8 * n)) {}

    /// The component of f that jumps, or one of the two constants. Takes up to 50 calls of f.
    Index find(double tau, const double* y, const Tolerances& tolerances);
    /// The same for a jump as a function of t, between tau and tau + lead. Takes three calls.
    Index find_in_time(double tau, double lead, const double* y);
    /// The component of f that has a pole in t within a few steps of tau, or one of the two constants. Takes
    /// three calls.
    Index find_pole(double tau, const double* y);
    /// Whether steps have become so short that they might pass one, since t is rounded.
    static bool may_near_pole(double t, double h) { return std::abs(h) < 0x1p-42 * std::abs(t); }
    /// How far before a jump in t the steps may die.
    static double reach_in_time(double t) { return 0x1p-46 * std::abs(t); }

  private:
    int sample_in_time(const std::array<double, 3>& taus, const double* y);

    System& system_;
    Index n_;
    Buffer room_;
};

/// Reviews a run after every few hundred attempts.
class Progress {
  public:
    /// The state after an accepted step.
    struct Sample {
        const Counters& counters;
        double elapsed;
        double remaining;
        double h;  ///< the step's length
        double tau;
        const double* y;
        const Tolerances& tolerances;
        bool is_vigilant;  ///< see kVigilance
        int64_t max_steps;
        Setback setback;  ///< the latest
    };

    Progress() = default;
    /// For a run that starts, or restarts, here.
    Progress(const Counters& counters, double elapsed)
        : due_(counters.steps + kWindow), counters_(counters), elapsed_(elapsed) {}

    /// The count of attempts from which on the next review is due.
    int64_t due() const { return due_; }
    /// Whether the latest half of some thousand attempts has covered so little that the rest of the run would
    /// take more than are left, or fifty times as many. It looks whenever they have doubled.
    bool is_hopeless(int64_t attempts, int64_t max_steps, double elapsed, double remaining);
    /// Returns a failure if the run should end.
    std::optional<Failure> review(const Sample& now, JumpFinder& finder);

  private:
    static constexpr int64_t kWindow = 256;

    int64_t due_ = kWindow;
    // At the last review.
    Counters counters_;
    double elapsed_ = 0;
    double covered_ = 0;  ///< since the one before
    double h_ = 0;
    int stalls_ = 0;  ///< windows in a row in which t has hardly moved
    int64_t chattering_calls_ = 0;
    // At the last doubling.
    int64_t marked_attempts_ = 0;
    double marked_elapsed_ = 0;
};

}  // namespace stiffrk
