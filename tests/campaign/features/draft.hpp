// Draws scenarios at random.
#pragma once

#include "scenario.hpp"

namespace stiffrk::campaign {

/// Draws a small member, its cues and its columns. Cues are drawn again until they are fair: each
/// occurs, at a time clear of the others, no level is grazed, and no effect throws the model far out of its
/// range.
Scenario draw_scenario(const Family& family, Random& random);

}  // namespace stiffrk::campaign
