// The state that a system tends to: a run goes on until Newton's iteration can finish it.
#pragma once

#include "driver/run/run.hpp"

namespace stiffrk {

/// The end of such a run.
inline constexpr double kNoEnd = 1e300;

/// Throws a Refusal for settings that do not suit.
void check_steady(const Config& config);
/// For a run that has just started. Writes y and any sensitivities only on success. Throws as the run does,
/// or a Refusal.
stiffrk_status find_steady_state(const Config& config, Run& run, Report& report, double* y,
                                 double* sensitivities);

}  // namespace stiffrk
