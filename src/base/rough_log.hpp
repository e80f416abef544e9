// Logarithms and powers to a few percent, for decisions that need no more.
#pragma once

#include <bit>
#include <cstdint>

namespace stiffrk {

inline constexpr double kRoughLog2Error = 0.0431;
/// The bits of a positive double, read as an integer, are a piecewise linear interpolant of its logarithm.
inline double rough_log2(double x) {
    return static_cast<double>(std::bit_cast<int64_t>(x)) * 0x1p-52 - (1023 - kRoughLog2Error);
}

/// 2^x within 1%, for |x| < 1000.
inline double rough_exp2(double x) {
    const auto bits = static_cast<int64_t>((x + 1023) * 0x1p52);
    const double fraction =
        std::bit_cast<double>((bits & ((int64_t{1} << 52) - 1)) | int64_t{1023} << 52) - 1;
    return std::bit_cast<double>(bits) * (1 - 0.2346 * fraction * (1 - fraction) * (1.25 - 0.55 * fraction));
}

}  // namespace stiffrk
