// The polynomial that a step leaves behind.
#pragma once

#include "base/storage.hpp"

namespace stiffrk {

/// y(t_old + x h) in Newton's form, b_0 + (x - nodes[0]) (b_1 + (x - nodes[1]) (b_2 + ...)).
/// With all nodes zero this is the power basis. CONTR5, CONTRA and CONTS4 are `value`.
struct DenseOutput {
    double t_old = 0;
    double h = 1;
    int degree = 0;
    const double* nodes = nullptr;   ///< `degree` numbers, which live as long as the stepper
    const double* blocks = nullptr;  ///< b_0 .. b_degree
    Index stride = 0;                ///< from one block to the next

    double value(Index i, double t) const {
        const double x = (t - t_old) / h;
        double p = blocks[degree * stride + i];
        for (int k = degree - 1; k >= 0; --k) p = blocks[k * stride + i] + (x - nodes[k]) * p;
        return p;
    }

    double slope(Index i, double t) const {
        double dydt = 0;
        DenseOutput{t_old, h, degree, nodes, blocks + i, stride}.evaluate(1, t, nullptr, &dydt);
        return dydt;
    }

    /// Sets n components of y and of y' at t. Either may be null.
    void evaluate(Index n, double t, double* y, double* dydt) const {
        const double x = (t - t_old) / h;
        for (Index i = 0; i < n; ++i) {
            double p = blocks[degree * stride + i];
            double slope = 0;
            for (int k = degree - 1; k >= 0; --k) {
                slope = p + (x - nodes[k]) * slope;
                p = blocks[k * stride + i] + (x - nodes[k]) * p;
            }
            if (y != nullptr) y[i] = p;
            if (dydt != nullptr) dydt[i] = slope / h;
        }
    }
};

}  // namespace stiffrk
