// RODAS's CONT: four blocks of N, which hold the old y, the new y, p and q.
#pragma once

#include "problem/dense_output.hpp"

namespace stiffrk::legacy {

/// From the dense output of make_rodas, whose blocks are y_new, y_new - y_old, -p, -q and y_old.
inline void write_rodas_cont(const DenseOutput& dense, Index n, double* __restrict cont) {
    const double* const blocks = dense.blocks;
    const Index stride = dense.stride;
    const bool has_step = dense.degree > 0;
    for (Index i = 0; i < n; ++i) {
        cont[i] = blocks[(has_step ? 4 * stride : 0) + i];
        cont[n + i] = blocks[i];
        cont[2 * n + i] = has_step ? -blocks[2 * stride + i] : 0;
        cont[3 * n + i] = has_step ? -blocks[3 * stride + i] : 0;
    }
}

/// CONTRO, where the blocks are those of CONT.
inline double rodas_cont_value(const DenseOutput& cont, Index i, double s) {
    const auto block = [&](int k) { return cont.blocks[k * cont.stride + i]; };
    const double x = (s - cont.t_old) / cont.h;
    return (1 - x) * block(0) + x * (block(1) + (1 - x) * (block(2) + x * block(3)));
}

}  // namespace stiffrk::legacy
