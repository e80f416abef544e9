// COMMON /STAT/, where SDIRK4 leaves its counters.
#pragma once

#include <array>

#include "stiffrk/legacy.h"

namespace stiffrk::legacy {

/// Writes as many of the counters as the program's /STAT/ has room for.
void write_stat_block(const std::array<stiffrk_fint, 7>& counters);

}  // namespace stiffrk::legacy
