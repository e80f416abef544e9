// The elementary functions, for one point and for lanes.
#pragma once

#include "codegen/program.hpp"
#include "model/operations.hpp"

namespace stiffrk::model {

/// The C library's function in each lane: for power, atan2, and cbrt to erfc.
codegen::Function* scalar_form(Op op);
/// The same for 4 or 8 lanes. The commonest are Highway's, which are within 4 ulp. A lane's result does not
/// depend on the others.
codegen::Function* vector_form(Op op);

/// Makes a codegen::Function of f(a, b, context).
template <auto f>
void in_each_lane(const double* a, const double* b, double* result, Index lanes, const void* context) {
    for (Index k = 0; k < lanes; ++k) result[k] = f(a[k], b[k], context);
}

}  // namespace stiffrk::model
