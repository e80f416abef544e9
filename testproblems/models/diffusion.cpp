// Discretised transport and reaction, mostly as families of any size.
#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "testproblems/catalogue.hpp"
#include "testproblems/define.hpp"

namespace stiffrk::testproblems {
namespace {

using std::numbers::pi;

/// The Brusselator with diffusion, u and v interleaved: on a line with (u, v) = (1, 3) at both ends, or on
/// a square with reflecting sides.
template <int Dimensions>
struct Brusselator {
    static constexpr int boundary = -1;

    static int side(int n) {
        const int cells = n / 2;
        return Dimensions == 1 ? cells : static_cast<int>(std::lround(std::sqrt(cells)));
    }
    static double diffusion(int m) { return 0.02 * (m + 1) * (m + 1); }

    /// Calls link(i, j) for each cell and each neighbour, with the positions of their u in y. j is negative
    /// on the boundary.
    static void for_each_link(int m, auto link) {
        if constexpr (Dimensions == 1) {
            for (int i = 0; i < 2 * m; i += 2) {
                link(i, i - 2);
                link(i, i + 2 < 2 * m ? i + 2 : boundary);
            }
        } else {
            const int stride = 2 * m;
            for (int row = 0, i = 0; row < m; ++row)
                for (int column = 0; column < m; ++column, i += 2) {
                    link(i, column > 0 ? i - 2 : i + 2);
                    link(i, column + 1 < m ? i + 2 : i - 2);
                    link(i, row > 0 ? i - stride : i + stride);
                    link(i, row + 1 < m ? i + stride : i - stride);
                }
        }
    }
    static void f(int n, double /*t*/, const double* __restrict y, double* __restrict dydt) {
        const double d = diffusion(side(n));
        for (int i = 0; i < n; i += 2) {
            const double u = y[i];
            const double uuv = u * u * y[i + 1];
            dydt[i] = 1 + uuv - 4 * u;
            dydt[i + 1] = 3 * u - uuv;
        }
        for_each_link(side(n), [&](int i, int j) {
            dydt[i] += d * ((j < 0 ? 1 : y[j]) - y[i]);
            dydt[i + 1] += d * ((j < 0 ? 3 : y[j + 1]) - y[i + 1]);
        });
    }
    static void jacobian(int n, double /*t*/, const double* y, auto& add) {
        const double d = diffusion(side(n));
        for (int i = 0; i < n; i += 2) {
            const double u = y[i];
            const double v = y[i + 1];
            add(i, i, 2 * u * v - 4), add(i, i + 1, u * u);
            add(i + 1, i, 3 - 2 * u * v), add(i + 1, i + 1, -u * u);
        }
        for_each_link(side(n), [&](int i, int j) {
            add(i, i, -d), add(i + 1, i + 1, -d);
            if (j >= 0) add(i, j, d), add(i + 1, j + 1, d);
        });
    }
};

/// Every unknown feels a weighted mean of all squares, so no entry of the Jacobian is zero.
struct Nonlocal {
    static double decay(int i, int n) { return 1 + 1e4 * i * i / (static_cast<double>(n) * n); }
    static double weight(int i) { return 1 + 0.5 * (i % 7) - 0.3 * (i % 3); }

    static void f(int n, double t, const double* y, double* dydt) {
        double mean = 0;
        for (int j = 0; j < n; ++j) mean += weight(j) * y[j] * y[j] / n;
        const double drive = 2 + std::sin(3 * t) - mean;
        for (int i = 0; i < n; ++i)
            dydt[i] = decay(i, n) * (drive * weight(i + 1) - y[i] - y[i] * y[i] * y[i]);
    }
    /// A diagonal plus a matrix of rank one, whose row factors are kept on the stack a strip at a time.
    static void jacobian(int n, double /*t*/, const double* y, auto& add) {
        constexpr int strip = 1024;
        std::array<double, strip> row_factor;
        for (int first = 0; first < n; first += strip) {
            const int last = std::min(n, first + strip);
            for (int i = first; i < last; ++i) row_factor[i - first] = -2 * decay(i, n) * weight(i + 1) / n;
            for (int j = 0; j < n; ++j) {
                const double column_factor = weight(j) * y[j];
                for (int i = first; i < last; ++i) add(i, j, row_factor[i - first] * column_factor);
            }
        }
        for (int j = 0; j < n; ++j) add(j, j, -decay(j, n) * (1 + 3 * y[j] * y[j]));
    }
};

/// Advection with bandwidths 3 and 1, far from diagonal dominance, so that a band LU has to pivot.
struct Lopsided {
    static void f(int n, double t, const double* y, double* dydt) {
        const double inflow = std::cos(t);
        const auto before = [&](int i) { return i < 0 ? inflow : y[i]; };
        for (int i = 0; i < n; ++i)
            dydt[i] = 400 * (before(i - 1) - (i + 1 < n ? y[i + 1] : 0)) - 30 * y[i] + 9 * before(i - 3) -
                      y[i] * y[i] * y[i];
    }
    static void jacobian(int n, double /*t*/, const double* y, auto& add) {
        for (int i = 0; i < n; ++i) {
            add(i, i - 3, 9), add(i, i - 1, 400), add(i, i, -30 - 3 * y[i] * y[i]);
            if (i + 1 < n) add(i, i + 1, -400);
        }
    }
};

/// The Allen-Cahn equation by linear finite elements, which give a tridiagonal mass matrix.
struct FiniteElement {
    static void f(int n, double /*t*/, const double* y, double* dydt) {
        for (int i = 0; i < n; ++i)
            dydt[i] = 0.01 * n * n * ((i > 0 ? y[i - 1] : -1) - 2 * y[i] + (i + 1 < n ? y[i + 1] : 1)) +
                      5 * y[i] * (1 - y[i] * y[i]);
    }
    static void jacobian(int n, double /*t*/, const double* y, auto& add) {
        for (int i = 0; i < n; ++i) {
            add(i, i - 1, 0.01 * n * n), add(i, i, -0.02 * n * n + 5 - 15 * y[i] * y[i]);
            if (i + 1 < n) add(i, i + 1, 0.01 * n * n);
        }
    }
    static void mass(int n, auto& add) {
        for (int i = 0; i < n; ++i) {
            add(i, i - 1, 1.0 / 6), add(i, i, 4.0 / 6);
            if (i + 1 < n) add(i, i + 1, 1.0 / 6);
        }
    }
};

/// Zeeman's cusp catastrophe model of a nerve impulse, driven by a Van der Pol oscillator, with diffusion
/// round a ring of cells. Each cell has the unknowns (x, a, b).
struct Cusp {
    static constexpr int cells = 32, size = 3 * cells;
    static constexpr double diffusion = cells * cells / 144.0, stiffness = 1e4;
    static int previous(int i) { return i >= 3 ? i - 3 : i + size - 3; }
    static int next(int i) { return i + 3 < size ? i + 3 : i + 3 - size; }

    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) {
        for (int i = 0; i < size; i += 3) {
            const double x = y[i], a = y[i + 1], b = y[i + 2];
            const double u = (x - 0.7) * (x - 1.3);
            const double v = u / (u + 0.1);
            dydt[i] = -stiffness * (b + x * (a + x * x));
            dydt[i + 1] = b + 0.07 * v;
            dydt[i + 2] = (1 - a * a) * b - a - 0.4 * x + 0.035 * v;
        }
        for (int i = 0; i < size; ++i) dydt[i] += diffusion * (y[previous(i)] - 2 * y[i] + y[next(i)]);
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        for (int i = 0; i < size; i += 3) {
            const double x = y[i], a = y[i + 1], b = y[i + 2];
            const double denominator = (x - 0.7) * (x - 1.3) + 0.1;
            const double dv_dx = 0.2 * (x - 1) / (denominator * denominator);
            add(i, i, -stiffness * (a + 3 * x * x)), add(i, i + 1, -stiffness * x), add(i, i + 2, -stiffness);
            add(i + 1, i, 0.07 * dv_dx), add(i + 1, i + 2, 1);
            add(i + 2, i, 0.035 * dv_dx - 0.4), add(i + 2, i + 1, -2 * a * b - 1),
                add(i + 2, i + 2, 1 - a * a);
        }
        for (int i = 0; i < size; ++i)
            add(i, previous(i), diffusion), add(i, i, -2 * diffusion), add(i, next(i), diffusion);
    }
};

/// Antibodies u diffuse into tissue v and react with it; u and v are interleaved. The half line is mapped to
/// 0 <= z < 1 by z = x / (x + 4), so that u_xx = (z - 1)^4 / 16 u_zz + (z - 1)^3 / 8 u_z. The supply at z = 0
/// ends at t = 5.
struct MedicalAkzo {
    static constexpr int points = 200;
    static constexpr double rate = 100, supply_end = 5;

    /// The weights of u's differences from its left and right neighbour. Both vanish at z = 1.
    static std::array<double, 2> weights(int point) {
        const double s = (point + 1.0) / points - 1;
        const double diffusion = s * s * s * s * (points * points / 16.0);
        const double drift = s * s * s * (points / 16.0);
        return {diffusion - drift, diffusion + drift};
    }
    static void f(int n, double t, const double* y, double* dydt) {
        const double supply = t <= supply_end ? 2 : 0;
        for (int i = 0; i < n; i += 2) {
            const auto [left, right] = weights(i / 2);
            const double reaction = rate * y[i] * y[i + 1];
            dydt[i] = left * ((i > 0 ? y[i - 2] : supply) - y[i]) +
                      right * (i + 2 < n ? y[i + 2] - y[i] : 0) - reaction;
            dydt[i + 1] = -reaction;
        }
    }
    static void jacobian(int n, double /*t*/, const double* y, auto& add) {
        for (int i = 0; i < n; i += 2) {
            const auto [left, right] = weights(i / 2);
            add(i, i - 2, left), add(i, i, -left - right);
            if (i + 2 < n) add(i, i + 2, right);
            for (const int row : {i, i + 1}) add(row, i, -rate * y[i + 1]), add(row, i + 1, -rate * y[i]);
        }
    }
};

/// Band storage for J, unless the system is so small that the legacy codes would take it for full.
Layout band_if_narrow(int n, Layout band) { return band.lower < n ? band : Layout{}; }

Problem brusselator_1d(int n) {
    const int m = std::max(1, n / 2);
    std::vector<double> y0;
    for (int k = 1; k <= m; ++k) y0.insert(y0.end(), {1 + 0.5 * std::sin(2 * pi * (k / (m + 1.0))), 3});
    return define<Brusselator<1>>({.source = "the Brusselator on a line; after Hairer and Wanner",
                                   .y0 = y0,
                                   .t_end = 10,
                                   .layout = band_if_narrow(n, {2, 2})});
}

Problem brusselator_2d(int n) {
    const int m = std::max(2, Brusselator<2>::side(n));
    std::vector<double> y0;
    for (int row = 1; row <= m; ++row)
        for (int column = 1; column <= m; ++column)
            y0.insert(y0.end(), {0.5 + row / (m + 1.0), 1 + 5 * (column / (m + 1.0))});
    return define<Brusselator<2>>({.source = "the Brusselator on a square; after Hairer and Wanner",
                                   .y0 = y0,
                                   .t_end = 10,
                                   .layout = {2 * m, 2 * m}});
}

Problem nonlocal(int n) {
    return define<Nonlocal>({.source = "all-to-all coupling with a full Jacobian",
                             .y0 = std::vector<double>(n, 0.1),
                             .t_end = 3});
}

Problem lopsided(int n) {
    return define<Lopsided>({.source = "advection whose band matrix needs pivoting",
                             .y0 = std::vector<double>(n),
                             .t_end = 0.5,
                             .layout = band_if_narrow(n, {3, 1})});
}

Problem finite_element(int n) {
    std::vector<double> y0(n);
    for (int i = 0; i < n; ++i) y0[i] = 0.5 * std::sin(9.0 * i / n) + (2.0 * i / n - 1) * 0.4;
    return define<FiniteElement>({.source = "the Allen-Cahn equation by linear finite elements",
                                  .y0 = y0,
                                  .t_end = 3,
                                  .layout = band_if_narrow(n, {1, 1, 1, 1})});
}

Problem cusp(int /*n*/) {
    std::vector<double> y0;
    for (int cell = 1; cell <= Cusp::cells; ++cell) {
        const double angle = 2 * pi * cell / Cusp::cells;
        y0.insert(y0.end(), {0, -2 * std::cos(angle), 2 * std::sin(angle)});
    }
    return define<Cusp>(
        {.source = "nerve impulses on a ring; Hairer and Wanner, CUSP", .y0 = y0, .t_end = 1.1});
}

Problem medical_akzo(int /*n*/) {
    std::vector<double> y0;
    for (int point = 0; point < MedicalAkzo::points; ++point) y0.insert(y0.end(), {0, 1});
    return define<MedicalAkzo>({.source = "Medical Akzo Nobel; IVP test set, MEDAKZO",
                                .y0 = y0,
                                .t_end = 20,
                                .layout = {2, 2},
                                .discontinuities = {MedicalAkzo::supply_end}});
}

}  // namespace

std::vector<Recipe> diffusion_problems() {
    return {{"bruss1d", brusselator_1d, {40, 1000}},
            {"bruss2d", brusselator_2d, {32, 128, 800, 20000}},
            {"nonlocal", nonlocal, {13, 50, 70, 400}, 5000},
            {"lopsided", lopsided, {30}},
            {"fem", finite_element, {24, 2000}},
            {"cusp", cusp},
            {"medakzo", medical_akzo}};
}

}  // namespace stiffrk::testproblems
