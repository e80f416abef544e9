// Translates a Program into machine code for x86-64.
#pragma once

#include "codegen/interpreter.hpp"

namespace stiffrk::codegen {

/// Whether the build has Xbyak.
bool has_emitter();

/// The code does what Interpreter::run does. It may lie anywhere, and uses the stack only for calls.
using NativeFunction = void(double* const* addresses);

/// For `width` lanes, which a register of AVX2 or AVX-512 must hold. Empty without an emitter. Throws
/// std::bad_alloc.
std::vector<uint8_t> emit(const Program& program, InstructionSet set, Index width);

}  // namespace stiffrk::codegen
