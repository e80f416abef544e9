// The numbers that define a Radau IIA method with an odd stage count s [HW, IV.5 and IV.8].
#pragma once

#include <algorithm>
#include <array>

namespace stiffrk {

inline constexpr int kMostStages = 7;

/// The stage increments are z_i = u(c_i) - y for the collocation polynomial u(x) at t + x h, and y_new = y +
/// z_s. The step keeps only W = T^-1 Z, so every row below acts on W.
struct RadauMethod {
    using Row = std::array<double, kMostStages>;
    using Matrix = std::array<Row, kMostStages>;

    int stages;
    Row c;
    Row nodes;        ///< of the dense output: 1, c_(s-1), ..., c_1
    Row eigenvalues;  ///< of A^-1: the real one, then (a, b) for each pair a +- ib

    /// T^-1 A^-1 T has the real eigenvalue and blocks [a -b; b a]. Newton's norm is taken on W, so the
    /// scaling is part of the method: the first column has length 1, and the last row goes on (1, 0) for each
    /// pair.
    Matrix t;
    Matrix t_inverse;

    Matrix dense;     ///< row k - 1 gives u's divided difference of order k over the nodes and 0
    Row start_slope;  ///< u'(0); its negative is the sum of e_i z_i in (8.19)
    Row end_slope;    ///< u'(1)

    double probe;     ///< to two digits, the x in (0, 1) where interpolation at 0, c_1, ..., c_s errs most
    Row probe_value;  ///< u(probe) - y
    Row probe_slope;  ///< u'(probe)
};

/// The rows that give u(x) - y and u'(x).
struct PolynomialRows {
    RadauMethod::Row value{};
    RadauMethod::Row slope{};
};

/// By Newton's form, whose first node is 1.
inline PolynomialRows rows_at(const RadauMethod& method, double x) {
    PolynomialRows rows{.value = method.t[method.stages - 1]};
    double basis = 1, slope = 0;
    for (int j = 0; j < method.stages; ++j) {
        slope = slope * (x - method.nodes[j]) + basis;
        basis *= x - method.nodes[j];
        for (int k = 0; k < method.stages; ++k) {
            rows.value[k] += basis * method.dense[j][k];
            rows.slope[k] += slope * method.dense[j][k];
        }
    }
    return rows;
}

/// The row that gives u'(c_i): row i of T Lambda.
inline RadauMethod::Row stage_slope_row(const RadauMethod& method, int i) {
    const RadauMethod::Row& t = method.t[i];
    const RadauMethod::Row& lambda = method.eigenvalues;
    RadauMethod::Row row{t[0] * lambda[0]};
    for (int k = 1; k < method.stages; k += 2) {
        row[k] = t[k] * lambda[k] + t[k + 1] * lambda[k + 1];
        row[k + 1] = t[k + 1] * lambda[k] - t[k] * lambda[k + 1];
    }
    return row;
}

/// In a smooth solution, the slopes of two steps differ where they meet by a multiple of the error. This is
/// the one that the defect at the probe would show in a component that is not stiff. In a stiff one it shows
/// less.
constexpr double error_per_jump(const RadauMethod& method) {
    double defect_at_probe = 1;  // over that at 0
    for (int k = 0; k < method.stages; ++k) defect_at_probe *= 1 - method.probe / method.c[k];
    return method.c[0] + std::max(defect_at_probe, -defect_at_probe) / method.eigenvalues[0];
}
/// An estimate that may overstate the error, such as the jump in u', disputes a small one at the probe from
/// so many tolerances on.
inline constexpr double kDisputingError = 10;

}  // namespace stiffrk
