// What the entry points of the legacy codes share.
#pragma once

#include "call.hpp"

namespace stiffrk::legacy {

enum Idid : int8_t {
    done = 1,
    interrupted = 2,
    bad_input = -1,
    too_many = -2,
    too_small = -3,
    singular = -4
};

Idid solve(const Arguments& a);
double interpolate(Code code, Int i, double s, const double* cont);

template <class Function>
AnyFunction any(Function* function) {
    return reinterpret_cast<AnyFunction>(function);
}

}  // namespace stiffrk::legacy
