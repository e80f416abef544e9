// Where a run stands, and how a step ends.
#pragma once

#include <array>

#include "problem/dense_output.hpp"
#include "problem/problem.hpp"

namespace stiffrk {

inline constexpr double kUnitRoundoff = 0x1p-53;

enum class Outcome : uint8_t {
    accepted,  ///< one step was taken, and more remain
    finished,  ///< one step was taken, and t is exactly t_end
    stopped,   ///< by a callback
    too_many_steps,
    step_too_small,  ///< or no step size can help; State::setback names the cause
    singular,        ///< repeatedly
};

/// The safeguards of `auto`, in the order of their counters in stiffrk_counter.
enum class Safeguard : uint8_t { stagnation, tightening, restoration, sampling, noise_floor };
inline constexpr size_t kSafeguards = 5;

struct Counters {
    int64_t rhs = 0;             ///< NFCN, without the calls for differences
    int64_t jacobians = 0;       ///< NJAC
    int64_t steps = 0;           ///< NSTEP
    int64_t accepted = 0;        ///< NACCPT
    int64_t rejected = 0;        ///< NREJCT: by the error test, after the first accepted step
    int64_t factorisations = 0;  ///< NDEC
    int64_t solves = 0;          ///< NSOL
    std::array<int64_t, kSafeguards> safeguards{};
};

/// Where an attempt begins. Each entry includes the later ones.
enum class Entry : uint8_t { jacobian, factor, solve };

/// After any failure, t and y are the last accepted point, but for what Settings::restore has done to y.
struct State {
    double t = 0;
    double* y = nullptr;              ///< a padded work vector; may be changed between steps
    double h = 0;                     ///< the step being tried, or just taken; signed
    double h_return = 0;              ///< a good first step for a run that goes on from t_end
    int order = 0;                    ///< of the method in use
    DenseOutput dense{};              ///< of the last accepted step; intact after a failure
    Counters counters{};              ///< the door resets them; `start` does not
    Setback setback = Setback::none;  ///< the latest, until a step passes at its first attempt

    double t_start = 0;
    double t_end = 0;
    double direction = 1;
    double h_max = 0;
    int64_t taken = 0;      ///< accepted steps since the start
    double h_failed = 0;    ///< the length of the first attempt from this point, once that has failed
    int singularities = 0;  ///< NSING
    int passes = 0;         ///< of the iteration in this attempt, if the method has one
    Entry entry = Entry::jacobian;
    bool last = false;               ///< the step being tried ends at t_end
    bool has_moved_end = false;      ///< since the last step, which ended at the old one
    bool rejected = false;           ///< it is not the first attempt from this point
    bool jacobian_is_fresh = false;  ///< CALJAC: J was evaluated at this point

    Index culprit = -1;  ///< the component to blame for the latest setback, if one is known

    bool first() const { return taken == 0; }
};

/// Counts a safeguard that is about to act, unless a test has switched it off.
inline bool acts(const Settings& settings, State& state, Safeguard safeguard) {
    const auto k = static_cast<size_t>(safeguard);
    if ((settings.safeguards_off >> k & 1) != 0) return false;
    ++state.counters.safeguards[k];
    return true;
}

/// What a phase says about an attempt.
struct Verdict {
    Setback setback = Setback::none;
    double ratio = 0.5;  ///< after a setback: what to multiply h by
};

/// The verdict on an attempt that has failed the error test, which it counts.
inline Verdict reject(State& state, double ratio, Setback cause = Setback::error_test) {
    if (!state.first()) ++state.counters.rejected;
    return {cause, ratio};
}

}  // namespace stiffrk
