// The derivatives of a function of (t, y, p), entry by entry.
#pragma once

#include <vector>

#include "model/operations.hpp"

namespace stiffrk {

struct Term {
    int32_t row;
    model::Op by;    ///< time, state or parameter
    int32_t column;  ///< a parameter's is its place in the user's array
    double value;
};
using Terms = std::vector<Term>;

}  // namespace stiffrk
