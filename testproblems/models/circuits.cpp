// Electrical circuits.
#include <algorithm>
#include <array>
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

/// The node voltages of a chain of transistor stages: index 1, with a singular tridiagonal mass matrix.
/// The input and output nodes enclose the base, emitter and collector of each stage.
template <int Stages>
struct Amplifier {
    static constexpr int output = 3 * Stages + 1;
    static constexpr double conductance = 1 / 9000.0, input_conductance = 1e-3;
    static constexpr double supply = 6, thermal_voltage = 0.026, saturation_current = 1e-6;
    static constexpr double signal = Stages == 1 ? 0.4 : 0.1;

    static void f(int /*n*/, double t, const double* u, double* current) {
        for (int i = 1; i < output; i += 3) {
            const double emitter = saturation_current * (std::exp((u[i] - u[i + 1]) / thermal_voltage) - 1);
            current[i] = (2 * u[i] - supply) * conductance + 0.01 * emitter;
            current[i + 1] = u[i + 1] * conductance - emitter;
            current[i + 2] = (u[i + 2] - supply) * conductance + 0.99 * emitter;
        }
        current[0] = (u[0] - signal * std::sin(200 * pi * t)) * input_conductance;
        current[output] = u[output] * conductance;
    }
    static void jacobian(int /*n*/, double /*t*/, const double* u, auto& add) {
        for (int i = 1; i < output; i += 3) {
            const double slope =
                saturation_current * std::exp((u[i] - u[i + 1]) / thermal_voltage) / thermal_voltage;
            add(i, i, 2 * conductance + 0.01 * slope), add(i, i + 1, -0.01 * slope);
            add(i + 1, i, -slope), add(i + 1, i + 1, conductance + slope);
            add(i + 2, i, 0.99 * slope), add(i + 2, i + 1, -0.99 * slope), add(i + 2, i + 2, conductance);
        }
        add(0, 0, input_conductance);
        add(output, output, conductance);
    }
    static void mass(int /*n*/, auto& add) {
        add_capacitor(0, 1e-6, add);
        add(2, 2, -2e-6);
        add_capacitor(3, 3e-6, add);
        if constexpr (Stages == 2) {
            add(5, 5, -4e-6);
            add_capacitor(6, 5e-6, add);
        }
    }
};

/// A ring of four diodes that mixes a signal of 1 kHz with a carrier of 10 kHz: seven voltages, then eight
/// currents. Each equation reads (capacitance or inductance) y' = linear terms + diode currents + signal.
struct RingModulator {
    static constexpr int size = 15;
    static constexpr double c = 1.6e-8, cs = 2e-12, cp = 1e-8, lh = 4.45, ls1 = 2e-3, ls2 = 5e-4;
    static constexpr double r = 25e3, rp = 50, rg1 = 36.3, rg2 = 17.3, ri = 50, rc = 600;
    static constexpr double gamma = 40.67286402e-9, delta = 17.7493332;
    static constexpr std::array<double, size> storage = {c,  c,   cs,  cs,  cs,  cs,  cp, lh,
                                                         lh, ls2, ls2, ls2, ls2, ls1, ls1};
    static constexpr std::array<double, size> loss = {1 / r, 1 / r, 0,   0,   0,   0,        1 / rp,  0,
                                                      0,     rg2,   rg2, rg2, rg2, ri + rg1, rc + rg1};

    /// A winding's current flows into a node with this weight, and the node's voltage opposes it likewise.
    struct Winding {
        int node, current;
        double weight;
    };
    static constexpr std::array<Winding, 12> windings = {{{0, 7, 1},
                                                          {0, 9, -0.5},
                                                          {0, 10, 0.5},
                                                          {0, 13, 1},
                                                          {1, 8, 1},
                                                          {1, 11, -0.5},
                                                          {1, 12, 0.5},
                                                          {1, 14, 1},
                                                          {2, 9, 1},
                                                          {3, 10, -1},
                                                          {4, 11, 1},
                                                          {5, 12, -1}}};

    /// A diode's voltage is the signed sum of three node voltages. The last one, y[6], carries the carrier.
    struct Terminal {
        int node;
        double sign;
    };
    using Diode = std::array<Terminal, 3>;
    static constexpr std::array<Diode, 4> diodes = {{{{{2, 1}, {4, -1}, {6, -1}}},
                                                     {{{3, -1}, {5, 1}, {6, -1}}},
                                                     {{{3, 1}, {4, 1}, {6, 1}}},
                                                     {{{2, -1}, {5, -1}, {6, 1}}}}};

    static double carrier(double t) { return 2 * std::sin(2e4 * pi * t); }

    /// exp(delta U). The solution keeps the exponent small; the cap keeps a wild trial step finite.
    static double boltzmann_factor(const Diode& diode, double carrier_voltage, const double* y) {
        constexpr double largest_exponent = 300;
        double voltage = diode.back().sign * carrier_voltage;
        for (const auto [node, sign] : diode) voltage += sign * y[node];
        return std::exp(std::min(delta * voltage, largest_exponent));
    }

    static void f(int /*n*/, double t, const double* __restrict y, double* __restrict dydt) {
        const double carrier_voltage = carrier(t);
        for (int i = 0; i < size; ++i) dydt[i] = -loss[i] * y[i];
        for (const auto [node, current, weight] : windings) {
            dydt[node] += weight * y[current];
            dydt[current] -= weight * y[node];
        }
        for (const Diode& diode : diodes) {
            const double current = gamma * (boltzmann_factor(diode, carrier_voltage, y) - 1);
            for (const auto [node, sign] : diode) dydt[node] -= sign * current;
        }
        dydt[13] += 0.5 * std::sin(2e3 * pi * t);
        for (int i = 0; i < size; ++i) dydt[i] /= storage[i];
    }
    static void jacobian(int /*n*/, double t, const double* y, auto& add) {
        const double carrier_voltage = carrier(t);
        for (int i = 0; i < size; ++i) add(i, i, -loss[i] / storage[i]);
        for (const auto [node, current, weight] : windings) {
            add(node, current, weight / storage[node]);
            add(current, node, -weight / storage[current]);
        }
        for (const Diode& diode : diodes) {
            const double slope = gamma * delta * boltzmann_factor(diode, carrier_voltage, y);
            for (const Terminal& row : diode)
                for (const Terminal& column : diode)
                    add(row.node, column.node, -row.sign * column.sign * slope / storage[row.node]);
        }
    }
};

Problem amplifier(int /*n*/) {
    return define<Amplifier<1>>({.source = "a one-transistor amplifier; Hairer and Wanner",
                                 .y0 = {0, 3, 3, 6, 0},
                                 .t_end = 0.05,
                                 .layout = {2, 1, 1, 1}});
}

Problem transistor_amplifier(int /*n*/) {
    return define<Amplifier<2>>({.source = "a two-transistor amplifier; IVP test set, TRANSAMP",
                                 .y0 = {0, 3, 3, 6, 3, 3, 6, 0},
                                 .t_end = 0.2,
                                 .layout = {2, 1, 1, 1}});
}

Problem ring_modulator(int /*n*/) {
    return define<RingModulator>({.source = "the ring modulator; IVP test set, RINGMOD",
                                  .y0 = std::vector<double>(RingModulator::size),
                                  .t_end = 1e-3,
                                  .first_step = 1e-9});
}

}  // namespace

std::vector<Recipe> circuit_problems() {
    return {{"amplifier", amplifier}, {"transamp", transistor_amplifier}, {"ringmod", ring_modulator}};
}

}  // namespace stiffrk::testproblems
