// A chain of reactions in which all species but the first start at zero.
#pragma once

#include "support/api.hpp"

namespace stiffrk::tests {

/// Species i turns into species i + 1 at the rate (1 + i) y_i + pairing y_i^2.
inline Solver::Function reaction_chain(int32_t n, double pairing) {
    return plain([=](double, const double* y, double* f) {
        f[0] = 0;
        for (int32_t i = 0; i + 1 < n; ++i) {
            const double rate = (1 + i + pairing * y[i]) * y[i];
            f[i] -= rate;
            f[i + 1] = rate;
        }
    });
}

inline Vector first_alone(int32_t n) {
    Vector y(n);
    y[0] = 1;
    return y;
}

}  // namespace stiffrk::tests
