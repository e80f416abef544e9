// Machine code for a Program that has been seen to agree with the interpreter.
#pragma once

#include <span>

#include "codegen/emitter.hpp"
#include "platform/executable.hpp"

namespace stiffrk::codegen {

/// The cap on all machine code that exists in the process at one time.
inline constexpr Index kMostNativeBytes = Index{64} << 20;
Index native_bytes();

/// Whether the processor and the build have native code. The system or the user may still refuse it.
bool is_native_target();

class NativeCode {
  public:
    /// Null if there is no emitter for the interpreter's instruction set, if STIFFRK_NATIVE_CODE is 0, and
    /// where `adopt` is. Throws std::bad_alloc.
    static std::unique_ptr<NativeCode> generate(const Program& program, const Interpreter& interpreter);
    /// Null if the code would exceed the cap, if the system refuses it, or if a run on made-up arguments does
    /// not give the interpreter's bits.
    static std::unique_ptr<NativeCode> adopt(std::span<const uint8_t> code, const Program& program,
                                             const Interpreter& interpreter);
    ~NativeCode();

    NativeFunction* function() const { return reinterpret_cast<NativeFunction*>(code_.entry()); }

  private:
    explicit NativeCode(std::span<const uint8_t> code);

    Index bytes_;
    ExecutableCode code_;
};

}  // namespace stiffrk::codegen
