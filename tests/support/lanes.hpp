// What the tests of the lanes share.
#pragma once

#include "simd/targets.hpp"

#include <hwy/targets.h>

#include <cmath>

#include "support/ensemble.hpp"

namespace stiffrk::tests {

/// Runs a test with each instruction set that this machine has. ensemble_test.cpp instantiates it.
class Lanes : public testing::TestWithParam<int64_t> {
    void SetUp() override { hwy::SetSupportedTargetsForTest(GetParam()); }
    void TearDown() override { hwy::SetSupportedTargetsForTest(0); }
};

inline void expect_close(const Ensemble::Values& got, const Ensemble::Values& wanted, double rtol,
                         double atol) {
    ASSERT_EQ(got.size(), wanted.size());
    for (size_t k = 0; k < got.size(); ++k)
        ASSERT_NEAR(got[k], wanted[k], atol + rtol * std::abs(wanted[k])) << k;
}

inline Ensemble::Values part(const Ensemble::Values& all, size_t first, size_t count, size_t length) {
    return {all.data() + first * length, all.data() + (first + count) * length};
}

/// y' = -p y
inline int decay(const BatchPoint& x) {
    x.out[0] = -x.p[0] * x.y[0];
    return 0;
}

}  // namespace stiffrk::tests
