// Compiles a source once for each instruction set. The source defines STIFFRK_KERNELS as its own path, and
// then includes this before any -inl.hpp file. It is read again in each pass.
#include "simd/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE STIFFRK_KERNELS
#include <hwy/foreach_target.h>

/// Ends such a source: defines `declaration` to call the processor's best version of `kernel`.
#undef STIFFRK_DISPATCH
#if HWY_ONCE
#define STIFFRK_DISPATCH(declaration, kernel, ...)                    \
    namespace stiffrk {                                               \
    HWY_EXPORT(kernel);                                               \
    declaration { return HWY_DYNAMIC_DISPATCH(kernel)(__VA_ARGS__); } \
    }
#else
#define STIFFRK_DISPATCH(...)
#endif
