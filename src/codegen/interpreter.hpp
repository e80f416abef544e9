// Runs a Program on any processor. What it computes is what the program means.
#pragma once

#include "codegen/program.hpp"

namespace stiffrk::codegen {

/// The instruction sets for which there is native code. Both fuse a product with a sum.
enum class InstructionSet : uint8_t { other, avx2, avx512 };

struct Interpreter {
    /// Runs `width` lanes, from those at the addresses on.
    void (*run)(const Program&, const Addresses&);
    Index width;
    InstructionSet set;  ///< that it is compiled for
};

/// The best that the processor has for so many lanes.
Interpreter choose_interpreter(Index lanes);

}  // namespace stiffrk::codegen
