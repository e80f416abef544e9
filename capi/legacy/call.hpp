// One call of RADAU5, RADAU, SDIRK4 or RODAS: its arguments, and what they mean once they have been checked.
#pragma once

#include <cstdint>

#include "problem/problem.hpp"
#include "stiffrk/legacy.h"

namespace stiffrk::legacy {

using Int = stiffrk_fint;

enum class Code : uint8_t { radau5, radau, sdirk4, rodas };

/// A callback of either family. It is cast back to its own type before it is called.
using AnyFunction = void (*)();

/// The argument list, as received. Arguments that do not apply may point anywhere and are never read.
struct Arguments {
    Code code;
    const Int* n;
    AnyFunction fcn;
    double* x;
    double* y;
    const double* xend;
    double* h;
    const double* rtol;
    const double* atol;
    const Int* itol;
    AnyFunction jac;
    const Int* ijac;
    const Int* mljac;
    const Int* mujac;
    AnyFunction mas;
    const Int* imas;
    const Int* mlmas;
    const Int* mumas;
    AnyFunction solout;
    const Int* iout;
    double* work;
    const Int* lwork;
    Int* iwork;
    const Int* liwork;
    double* rpar = nullptr;
    Int* ipar = nullptr;
    const Int* lrcont = nullptr;
    const Int* ifcn = nullptr;
    AnyFunction dfx = nullptr;
    const Int* idfx = nullptr;
};

/// The storage of J or M. A full matrix has both bandwidths equal to its size.
struct Band {
    Index lower = 0;
    Index upper = 0;
    Index ld = 0;  ///< 0 if there is no matrix
    bool full = false;

    bool operator==(const Band&) const = default;
};

/// Everything that decides what a call allocates. Calls of equal shape share their memory.
struct Shape {
    Code code = Code::radau5;
    Index n = 0;
    Index m1 = 0;
    Index m2 = 0;
    Band jacobian;
    Band mass;
    int least_stages = 3;
    int most_stages = 3;
    bool differences = false;
    bool hessenberg = false;
    bool higher_index = false;
    LinearLibrary library = LinearLibrary::automatic;

    bool operator==(const Shape&) const = default;
};

struct Call {
    Shape shape;
    Settings settings;  ///< without the lists of variables, which the two counts below stand for
    Index index2 = 0;
    Index index3 = 0;
    double* cont = nullptr;  ///< these three lie in WORK
    double* dfy = nullptr;
    double* am = nullptr;
};

/// Throws a Refusal at the first fault.
Call read_arguments(const Arguments& arguments);

/// Sends "stiffrk: CODE: text", the one line that explains a failure, to the hook, the file or stderr.
[[gnu::format(printf, 2, 3), gnu::cold]] void report(Code code, const char* format, ...);

}  // namespace stiffrk::legacy
