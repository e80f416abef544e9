// A second stack, for code that takes more than the caller's thread may have.
#pragma once

#include <cfenv>

namespace stiffrk {

/// Threaded OpenBLAS keeps megabytes on the stack. Only the pages that get used cost memory. The fallback
/// stays on the caller's stack.
class SpareStack {
  public:
    /// Throws std::bad_alloc.
    SpareStack();
    SpareStack(const SpareStack&) = delete;
    SpareStack& operator=(const SpareStack&) = delete;
    ~SpareStack();

    /// Calls body(), which must not throw, on this thread. It costs about a microsecond. The traps of all
    /// floating-point units are off meanwhile, and no flag remains.
    template <class Body>
    void run(const Body& body) const {
        std::fenv_t environment;
        std::feholdexcept(&environment);
        switch_to([](const void* context) { (*static_cast<const Body*>(context))(); }, &body);
        std::fesetenv(&environment);
    }

  private:
    void switch_to(void (*function)(const void*), const void* context) const;

    void* memory_;
};

}  // namespace stiffrk
