// The operations of a graph.
#pragma once

#include <cstdint>

#include "stiffrk/model.h"

namespace stiffrk::model {

/// Those of stiffrk_operation, with their numbers, and a few of our own.
enum class Op : int32_t {
    // clang-format off
    constant, time, state, slope, parameter,
    add, subtract, multiply, divide, power, min, max, remainder, atan2,
    less, less_equal, equal, both, either, negation, select, interpolate, lookup,
    negate, abs, floor, sqrt, cbrt, exp, expm1, log, log1p, log10,
    sin, cos, tan, asin, acos, atan, sinh, cosh, tanh, asinh, acosh, atanh, erf, erfc,
    // clang-format on
    interval,  ///< of table number b, in which a lies; c is 1 if what is taken from the table jumps
    entry,     ///< for interval a, in column number c of table number b
    held,      ///< the value at which switch number a is held
    factor,    ///< component number a of the vector that a derivative is multiplied by
};
static_assert(static_cast<int32_t>(Op::erfc) == STIFFRK_OP_ERFC);

/// How many of a, b and c are nodes.
constexpr int arity(Op op) {
    if (op <= Op::parameter || op >= Op::held) return 0;
    return op == Op::select ? 3 : op <= Op::either ? 2 : 1;
}

constexpr bool is_comparison(Op op) { return op >= Op::less && op <= Op::equal; }
/// Whether it is constant between jumps.
constexpr bool is_discrete(Op op) {
    return is_comparison(op) || op == Op::floor || op == Op::interval || op == Op::entry;
}
constexpr bool has_kink(Op op) { return op == Op::min || op == Op::max || op == Op::abs; }

}  // namespace stiffrk::model
