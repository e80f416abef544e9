// Electrical circuits.
#include <cmath>
#include <numbers>

#include "testproblems/catalogue.hpp"
#include "testproblems/define.hpp"

namespace stiffrk::testproblems {
namespace {

using std::numbers::pi;

/// Adds a capacitor between nodes i and i + 1 to the mass matrix of an amplifier.
void add_capacitor(int i, double capacitance, auto& add) {
    add(i, i, -capacitance), add(i, i + 1, capacitance);
    add(i + 1, i, capacitance), add(i + 1, i + 1, -capacitance);
}

/// The node voltages of a one-transistor amplifier: index 1, with a singular tridiagonal mass matrix.
struct Amplifier {
    static constexpr double conductance = 1 / 9000.0, input_conductance = 1e-3;
    static constexpr double supply = 6, thermal_voltage = 0.026, saturation_current = 1e-6;

    static void f(int /*n*/, double t, const double* u, double* current) {
        const double emitter = saturation_current * (std::exp((u[1] - u[2]) / thermal_voltage) - 1);
        current[0] = (u[0] - 0.4 * std::sin(200 * pi * t)) * input_conductance;
        current[1] = (2 * u[1] - supply) * conductance + 0.01 * emitter;
        current[2] = u[2] * conductance - emitter;
        current[3] = (u[3] - supply) * conductance + 0.99 * emitter;
        current[4] = u[4] * conductance;
    }
    static void jacobian(int /*n*/, double /*t*/, const double* u, auto& add) {
        const double slope = saturation_current * std::exp((u[1] - u[2]) / thermal_voltage) / thermal_voltage;
        add(0, 0, input_conductance);
        add(1, 1, 2 * conductance + 0.01 * slope), add(1, 2, -0.01 * slope);
        add(2, 1, -slope), add(2, 2, conductance + slope);
        add(3, 1, 0.99 * slope), add(3, 2, -0.99 * slope), add(3, 3, conductance);
        add(4, 4, conductance);
    }
    static void mass(int /*n*/, auto& add) {
        add_capacitor(0, 1e-6, add);
        add(2, 2, -2e-6);
        add_capacitor(3, 3e-6, add);
    }
};

Problem amplifier(int /*n*/) {
    return define<Amplifier>({.source = "a one-transistor amplifier; Hairer and Wanner",
                              .y0 = {0, 3, 3, 6, 0},
                              .t_end = 0.05,
                              .layout = {2, 1, 1, 1}});
}

}  // namespace

std::vector<Recipe> circuit_problems() { return {{"amplifier", amplifier}}; }

}  // namespace stiffrk::testproblems
