// Mechanical systems: constrained ones of index 2 and 3, and equations of higher order in time.
#include <algorithm>
#include <cmath>

#include "testproblems/catalogue.hpp"
#include "testproblems/define.hpp"

namespace stiffrk::testproblems {
namespace {

/// A pendulum (p, q, p', q', lambda) with its length (Index 3) or radial speed (Index 2) constrained.
template <int Index>
struct Pendulum {
    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) {
        dydt[0] = y[2];
        dydt[1] = y[3];
        dydt[2] = -y[0] * y[4];
        dydt[3] = -y[1] * y[4] - 1;
        dydt[4] = Index == 3 ? y[0] * y[0] + y[1] * y[1] - 1 : y[0] * y[2] + y[1] * y[3];
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        add(0, 2, 1), add(1, 3, 1);
        add(2, 0, -y[4]), add(2, 4, -y[0]);
        add(3, 1, -y[4]), add(3, 4, -y[1]);
        if constexpr (Index == 3) {
            add(4, 0, 2 * y[0]), add(4, 1, 2 * y[1]);
        } else {
            add(4, 0, y[2]), add(4, 1, y[3]), add(4, 2, y[0]), add(4, 3, y[1]);
        }
    }
    static void mass(int /*n*/, auto& add) {
        for (int i = 0; i < 4; ++i) add(i, i, 1);
    }
};

/// A driven, damped, nonlinear string of m points and of order Order in time. Each block of m unknowns is
/// the derivative of the one before.
template <int Order>
struct String {
    static void f(int n, double t, const double* y, double* dydt) {
        const int m = n / Order;
        const int top = n - m;
        const double tension = 10.0 * m * m;
        const double drive = 50 * std::sin(5 * t);
        const auto curvature = [m](const double* u, int i) {
            return (i > 0 ? u[i - 1] : 0) - 2 * u[i] + (i + 1 < m ? u[i + 1] : 0);
        };
        for (int i = 0; i < top; ++i) dydt[i] = y[i + m];
        for (int i = 0; i < m; ++i)
            dydt[top + i] = tension * (curvature(y, i) + 0.2 * curvature(y + m, i)) -
                            40 * y[i] * y[i] * y[i] + drive - (Order == 3 ? 200 * y[top + i] : 0);
    }
    static void jacobian(int n, double /*t*/, const double* y, auto& add) {
        const int m = n / Order;
        const int top = n - m;
        for (int i = 0; i < top; ++i) add(i, i + m, 1);
        for (int i = 0; i < m; ++i) {
            for (const int block : {0, 1}) {
                const double coupling = 10.0 * m * m * (block == 0 ? 1 : 0.2);
                add(top + i, block * m + i, -2 * coupling);
                if (i > 0) add(top + i, block * m + i - 1, coupling);
                if (i + 1 < m) add(top + i, block * m + i + 1, coupling);
            }
            add(top + i, i, -120 * y[i] * y[i]);
            if constexpr (Order == 3) add(top + i, top + i, -200);
        }
    }
};

/// The second-order string with an unsymmetric tridiagonal mass matrix.
struct HeavyString : String<2> {
    static void mass(int n, auto& add) {
        for (int i = 0; i < n; ++i) {
            add(i, i, i < n / 2 ? 1 : 0.8);
            if (i > n / 2) add(i, i - 1, 0.15), add(i - 1, i, 0.05);
        }
    }
};

template <int Index>
Problem pendulum(int /*n*/) {
    return define<Pendulum<Index>>({.source = "a pendulum in Cartesian coordinates",
                                    .y0 = {1, 0, 0, 0, 0},
                                    .t_end = 5,
                                    // After a tiny first step, rounding errors of size u / h^2 dominate.
                                    .first_step = 0.02,
                                    .layout = {.mass_lower = 0},
                                    .index2 = Index == 3 ? 2 : 1,
                                    .index3 = Index == 3 ? 1 : 0});
}

template <class Model, int Order>
Problem string(int n) {
    const int m = std::max(1, n / Order);
    const int size = Order * m;
    return define<Model>({.source = "a driven, damped, nonlinear string",
                          .y0 = std::vector<double>(size),
                          .t_end = 2,
                          .layout = {.m1 = size - m, .m2 = m}});
}

}  // namespace

std::vector<Recipe> mechanics_problems() {
    return {{"pendulum2", pendulum<2>},
            {"pendulum3", pendulum<3>},
            {"string", string<String<2>, 2>, {20, 80}},
            {"heavy-string", string<HeavyString, 2>, {20}},
            {"third-order", string<String<3>, 3>, {24}}};
}

}  // namespace stiffrk::testproblems
