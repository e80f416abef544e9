// What the lanes solve: a system that is evaluated for many members at once.
#pragma once

#include <vector>

#include "step/state.hpp"
#include "stiffrk/ensemble.h"

namespace stiffrk {

struct MassEntry {
    Index row;
    Index column;
    double value;
};

/// Every value has been checked.
struct BatchProblem {
    Index n = 0;
    Index parameters = 0;
    stiffrk_batch_fn rhs = nullptr;
    stiffrk_batch_fn jacobian = nullptr;  ///< null for differences
    void* user = nullptr;
    bool is_vigilant = true;  ///< else the dense output and rests go untested, as under radau5
    bool has_mass = false;
    bool algebraic = false;  ///< M is singular
    std::vector<MassEntry> mass;
    std::span<const Index> pivot_order;  ///< empty: each member's own pattern decides
    Index width = 0;                     ///< members in flight, a multiple of kTile
    double first_step = 0;
    Settings settings;
};

}  // namespace stiffrk
