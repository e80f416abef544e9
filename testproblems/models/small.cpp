// Small problems that each probe one thing: relaxation, backward time, blow-up, a singular system.
#include <cmath>

#include "testproblems/catalogue.hpp"
#include "testproblems/define.hpp"

namespace stiffrk::testproblems {
namespace {

/// Van der Pol's oscillator, scaled: eps y'' = (1 - y^2) y' - y with eps = 1e-6.
struct VanDerPol {
    static constexpr double stiffness = 1e6;

    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) {
        dydt[0] = y[1];
        dydt[1] = ((1 - y[0] * y[0]) * y[1] - y[0]) * stiffness;
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        add(0, 1, 1);
        add(1, 0, (-2 * y[0] * y[1] - 1) * stiffness);
        add(1, 1, (1 - y[0] * y[0]) * stiffness);
    }
};

/// Stable only when t decreases.
struct Backward {
    static void f(int /*n*/, double t, const double* y, double* dydt) {
        dydt[0] = 1e3 * (y[0] * y[0] * y[0] + y[0] - std::pow(std::cos(t), 3) - std::cos(t)) - std::sin(t);
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        add(0, 0, 1e3 * (3 * y[0] * y[0] + 1));
    }
    static void exact(int /*n*/, double t, double* y) { y[0] = std::cos(t); }
};

/// y' = y^2, whose solution 1 / (1 - t) ends at t = 1.
struct BlowUp {
    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) { dydt[0] = y[0] * y[0]; }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) { add(0, 0, 2 * y[0]); }
};

/// The second equation is 0 = 0, so every iteration matrix is singular.
struct Singular {
    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) {
        dydt[0] = -y[0];
        dydt[1] = 0;
    }
    static void jacobian(int /*n*/, double /*t*/, const double* /*y*/, auto& add) { add(0, 0, -1); }
    static void mass(int /*n*/, auto& add) { add(0, 0, 1); }
};

Problem van_der_pol(int /*n*/) {
    return define<VanDerPol>(
        {.source = "Van der Pol's oscillator; Hairer and Wanner", .y0 = {2, -0.66}, .t_end = 2});
}

Problem van_der_pol_figure(int /*n*/) {
    return define<VanDerPol>({.source = "Van der Pol's oscillator; Hairer and Wanner, IV.8, Fig. 8.1",
                              .y0 = {2, -0.6},
                              .t_end = 2,
                              .first_step = 1e-4});
}

Problem backward(int /*n*/) {
    return define<Backward>(
        {.source = "a scalar problem in backward time", .y0 = {std::cos(4.0)}, .t0 = 4, .t_end = -1});
}

Problem blow_up(int /*n*/) {
    return define<BlowUp>({.source = "unsolvable: y' = y^2 has a pole at t = 1", .y0 = {1}, .t_end = 2});
}

Problem singular(int /*n*/) {
    return define<Singular>({.source = "unsolvable: one equation is 0 = 0", .y0 = {1, 1}});
}

}  // namespace

std::vector<Recipe> small_problems() {
    return {{"vdpol", van_der_pol},
            {"vdpol-figure", van_der_pol_figure},
            {"backward", backward},
            {"blow-up", blow_up},
            {"singular", singular}};
}

}  // namespace stiffrk::testproblems
