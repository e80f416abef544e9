// Small problems and checks that the tests of whole runs share.
#pragma once

#include <gmock/gmock.h>

#include "support/api.hpp"

namespace stiffrk::tests {

#define SOLVE(s, t0, t_end, y) \
    ASSERT_EQ(stiffrk_solve(s, t0, t_end, (y).data()), STIFFRK_OK) << stiffrk_message(s)

inline auto near(const Vector& values, double error) {
    return testing::Pointwise(testing::DoubleNear(error), values);
}
inline const Solver::Function still = plain([](double, auto, auto f) { f[0] = 0; });
inline const Solver::Function first_component = plain([](double, auto y, auto g) { g[0] = y[0]; });

inline int64_t all_calls(const Solver& s) {
    return s.count(STIFFRK_COUNT_RHS) + s.count(STIFFRK_COUNT_EXTRA_RHS);
}

inline Vector grid(double from, double to, int count) {
    Vector times;
    for (int k = 1; k <= count; ++k) times.push_back(k == count ? to : from + (to - from) * k / count);
    return times;
}

}  // namespace stiffrk::tests
