// The instruction sets that kernels are compiled for. Include it before any header of Highway.
#pragma once

// On x86-64: AVX-512 and AVX2. On AArch64: NEON. Everywhere: Highway's fallback, which is scalar code or two
// emulated lanes. The kernels keep vectors in arrays, which the scalable instruction sets do not allow, and
// each further target would lengthen the build.
#ifndef HWY_DISABLED_TARGETS
#define HWY_DISABLED_TARGETS (~(HWY_AVX3 | HWY_AVX2 | HWY_NEON | HWY_EMU128 | HWY_SCALAR))
#endif

/// Goes after a lambda's parameters: compiles it for the current instruction set, and inlines it.
#define STIFFRK_LAMBDA HWY_ATTR __attribute__((always_inline))
