// Why a run cannot go on, in terms of the user's model. A single run and the lanes share this.
#pragma once

#include <array>

#include "driver/report.hpp"
#include "step/state.hpp"

namespace stiffrk {

/// How the user is told of a setback.
struct Meaning {
    int32_t verdict;  ///< on the attempt
    int32_t cause;    ///< of a run that ends there with too small a step
    const char* phrase;
};
const Meaning& meaning_of(Setback setback);
inline const char* describe(Setback setback) { return meaning_of(setback).phrase; }

/// What is known when a run fails.
struct Failure {
    Outcome outcome;
    Setback setback;
    Cause cause{};     ///< as far as it is known
    double value = 0;  ///< of the component that blows up
};

/// Whether a derivative that vanishes at the last accepted point of a DAE could be the cause.
inline bool may_be_degenerate(const Failure& failure) {
    return (failure.outcome == Outcome::singular || failure.outcome == Outcome::step_too_small) &&
           (failure.setback == Setback::singular || failure.setback == Setback::newton);
}

/// Notes a blow-up if, at the last accepted point, a component is near overflow or changes by its own size in
/// a vanishing share of the time that has elapsed.
void look_for_blow_up(Index n, const double* y, const double* slope, const Tolerances& tolerances,
                      double elapsed, bool algebraic, Failure& failure);

/// Reports a failure at t. `limit` says what keeps the step from being shortened, if a setting does.
stiffrk_status report_failure(Report& report, const Failure& failure, double t, double h, int64_t max_steps,
                              const char* limit = nullptr);

/// Reports a sentence that begins with t and h.
stiffrk_status report_at(Report& report, stiffrk_status status, double t, double h, const char* text);

}  // namespace stiffrk
