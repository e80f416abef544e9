// What the lanes solve: a system that is evaluated for many members at once.
#pragma once

#include <vector>

#include "linear/core/matrix.hpp"
#include "step/state.hpp"
#include "stiffrk/ensemble.h"

namespace stiffrk {

struct RosenbrockMethod;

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
    stiffrk_batch_fn jacobian = nullptr;    ///< null for differences
    const SparseMatrix* pattern = nullptr;  ///< null if J is in full storage
    void* user = nullptr;
    const RosenbrockMethod* method = nullptr;
    bool is_exact = false;    ///< J is that of a model
    bool is_relayed = false;  ///< each lane's member has a run too, for its stops, switches and events
    Index held = 0;           ///< the switches that such a run holds
    Index event_count = 0;
    stiffrk_batch_fn events = nullptr;
    bool has_mass = false;
    bool algebraic = false;  ///< M is singular
    std::vector<MassEntry> mass;
    std::span<const Index> pivot_order;  ///< empty: the declared pattern, or else each member's own, decides
    Index width = 0;                     ///< members in flight, a multiple of kTile
    double first_step = 0;
    Settings settings;

    /// Those of a point: after its own come a spare one and the held switches, as model::Batch wants them.
    Index parameter_rows() const { return parameters + (held > 0 ? 1 + held : 0); }
    /// The numbers that the Jacobian callback gives for a point.
    Index jacobian_size() const { return pattern != nullptr ? std::ssize(pattern->rows) : n * n; }
    Tolerances tolerances() const { return {settings.rtol, settings.atol}; }
};

}  // namespace stiffrk
