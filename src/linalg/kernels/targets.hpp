// The instruction sets that kernels are compiled for. Include it before any header of Highway.
#pragma once

// On x86-64: AVX-512, AVX2 and plain scalar code. On AArch64: NEON and scalar. The kernels keep vectors in
// arrays, which the scalable instruction sets do not allow.
#ifndef HWY_DISABLED_TARGETS
#define HWY_DISABLED_TARGETS \
    (HWY_SSSE3 | HWY_SSE4 | HWY_AVX3_DL | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
#endif

/// Goes after a lambda's parameters: compiles it for the current instruction set, and inlines it.
#define STIFFRK_LAMBDA HWY_ATTR __attribute__((always_inline))
