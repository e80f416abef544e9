// A Program as single operations, each of which knows when its variables will be read next.
#pragma once

#include "codegen/program.hpp"

namespace stiffrk::codegen {

/// A variable in a step.
struct Use {
    static constexpr uint32_t kAfterRun = UINT32_MAX - 1;  ///< only the caller will read this value
    static constexpr uint32_t kNever = UINT32_MAX;

    Place place;
    uint32_t next = kNever;  ///< the next step that reads the value
};

/// result = a op b. A sum has one term here: result = start + a b, or start - a b if it is negated.
struct Step {
    Op op;
    bool is_negated;
    Use result;
    Use a;
    Use b;
    Use start;  ///< the same as `a` where there is none
};

/// Takes a time linear in the operations and the extents. Throws std::bad_alloc.
std::vector<Step> list_steps(const Program& program);

}  // namespace stiffrk::codegen
