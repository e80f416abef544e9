#include "driver/run/diagnosis.hpp"

#include <cinttypes>

namespace stiffrk {
namespace {

/// In the order of Setback.
constexpr std::array<Meaning, 9> kMeanings{{
    {STIFFRK_ACCEPTED, STIFFRK_CAUSE_ERROR_TEST, "the error test allows no larger step"},
    {STIFFRK_REJECTED_ERROR, STIFFRK_CAUSE_ERROR_TEST, "the error test allows no larger step"},
    {STIFFRK_REJECTED_NEWTON, STIFFRK_CAUSE_NEWTON, "the Newton iteration did not converge"},
    {STIFFRK_REJECTED_SINGULAR, STIFFRK_CAUSE_NONE, "the iteration matrix is singular"},
    {STIFFRK_REJECTED_NOT_FINITE, STIFFRK_CAUSE_NONE, "f returned a value that is not finite"},
    {STIFFRK_REJECTED_NOT_FINITE, STIFFRK_CAUSE_NONE, "the Jacobian has an entry that is not finite"},
    {STIFFRK_REJECTED_ERROR, STIFFRK_CAUSE_JACOBIAN,
     "the Jacobian or df/dt does not match f, and this method needs them exact. Correct them, or do without"},
    {STIFFRK_REJECTED_CALLBACK, STIFFRK_CAUSE_REFUSED, "a callback kept asking for a smaller step"},
    {STIFFRK_REJECTED_CALLBACK, STIFFRK_CAUSE_NONE, "a callback asked to stop"},
}};
static_assert(kMeanings.size() == static_cast<size_t>(Setback::stopped) + 1);

stiffrk_status status_of(const Failure& failure) {
    if (failure.outcome == Outcome::too_many_steps) return STIFFRK_TOO_MANY_STEPS;
    if (failure.setback == Setback::rhs_not_finite || failure.setback == Setback::jacobian_not_finite)
        return STIFFRK_NOT_FINITE;
    return failure.outcome == Outcome::singular ? STIFFRK_SINGULAR : STIFFRK_STEP_TOO_SMALL;
}

}  // namespace

const Meaning& meaning_of(Setback setback) { return kMeanings[static_cast<size_t>(setback)]; }

void look_for_blow_up(Index n, const double* y, const double* slope, const Tolerances& tolerances,
                      double elapsed, bool algebraic, Failure& failure) {
    constexpr double kNearOverflow = 1e150;
    constexpr double kLeastRate = 1e8;
    if (failure.cause.code != STIFFRK_CAUSE_NONE || failure.setback == Setback::refused ||
        failure.setback == Setback::wrong_jacobian || failure.outcome == Outcome::too_many_steps)
        return;
    double highest = kLeastRate;
    for (Index i = 0; i < n; ++i) {
        // Below atol / rtol the user takes y for small.
        const double small = tolerances.atol(i) / std::max(tolerances.rtol(i), 1e-6);
        // What Newton's iteration leaves in an algebraic variable makes for any slope in a short step.
        if (algebraic && failure.setback == Setback::newton && std::abs(y[i]) < kLeastRate * small) continue;
        const double size = std::abs(y[i]) + small;
        const double growth = std::abs(slope[i]) / size * elapsed;
        const double rate = std::abs(y[i]) > kNearOverflow && growth > 100 ? std::abs(y[i]) : growth;
        if (!(rate > highest)) continue;
        highest = rate;
        failure.cause = {STIFFRK_CAUSE_BLOW_UP, static_cast<int32_t>(i)};
        failure.value = y[i];
    }
}

stiffrk_status report_at(Report& report, stiffrk_status status, double t, double h, const char* text) {
    return report.fail(status, "at t = %.16g with h = %.3g, %s", t, h, text);
}

stiffrk_status report_failure(Report& report, const Failure& failure, double t, double h, int64_t max_steps,
                              const char* limit) {
    if (failure.outcome == Outcome::stopped)
        return report_at(report, STIFFRK_STOPPED, t, h, describe(Setback::stopped));
    const stiffrk_status status = status_of(failure);
    Cause cause = failure.cause;
    std::array<char, 300> text{};
    if (cause.code == STIFFRK_CAUSE_CHATTERING) {
        std::snprintf(
            text.data(), text.size(),
            "the solution chatters: f[%d] (counting from 0) jumps back and forth along it. Stop at the "
            "switch with an event and change the model there, or smooth the switch",
            cause.culprit);
    } else if (cause.code == STIFFRK_CAUSE_BLOW_UP) {
        std::snprintf(
            text.data(), text.size(),
            "the solution blows up: y[%d] (counting from 0) is %.3g, and it or its slope grows without "
            "bound; %s",
            cause.culprit, failure.value, describe(failure.setback));
    } else if (cause.code == STIFFRK_CAUSE_JACOBIAN) {
        std::snprintf(text.data(), text.size(),
                      "Newton's iteration stagnates, because row %d (counting from 0) of the Jacobian is far "
                      "larger than "
                      "the change of f. Correct jac, or do without it",
                      cause.culprit);
    } else if (status == STIFFRK_TOO_MANY_STEPS) {
        std::snprintf(text.data(), text.size(), "the run has used up its %" PRId64 " steps (max_steps)",
                      max_steps);
    } else {
        const bool too_small = status == STIFFRK_STEP_TOO_SMALL;
        if (too_small) cause.code = meaning_of(failure.setback).cause;
        std::array<char, 80> culprit{};
        if (cause.culprit >= 0)
            std::snprintf(culprit.data(), culprit.size(),
                          too_small ? "; the error is largest in y[%d] (counting from 0)"
                                    : ", in f[%d] (counting from 0)",
                          cause.culprit);
        std::snprintf(text.data(), text.size(), "%s%s%s",
                      !too_small || failure.setback == Setback::wrong_jacobian ? ""
                      : limit != nullptr                                       ? limit
                                         : "the step cannot be shortened further: ",
                      describe(failure.setback), culprit.data());
    }
    report_at(report, status, t, h, text.data());
    return report.blame(status, cause);
}

}  // namespace stiffrk
