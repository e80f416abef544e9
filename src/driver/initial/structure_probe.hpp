// Tells a system that is singular by its structure from one whose derivatives vanish at a point.
#pragma once

#include "driver/system/user_system.hpp"

namespace stiffrk {

/// An equation and a variable that are left over when as many as possible are paired.
struct Unpaired {
    Index equation;
    Index variable;
};

struct Singularity {
    Unpaired unpaired;
    bool is_structural;
};

/// Returns nothing if the latest M and J pair all equations with variables. Otherwise it takes them at other
/// points around y, up to the time `tau_end`, and the structure is to blame if their entries together still
/// leave some over. Overwrites M and J. Throws std::bad_alloc.
std::optional<Singularity> probe_structure(const Config& config, UserSystem& system, double tau,
                                           double tau_end, const double* y);

}  // namespace stiffrk
