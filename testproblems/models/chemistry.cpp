// Chemical kinetics.
#include <cmath>

#include "testproblems/catalogue.hpp"
#include "testproblems/define.hpp"
#include "testproblems/dual.hpp"
#include "testproblems/kinetics.hpp"

namespace stiffrk::testproblems {
namespace {

/// A system of kinetics.hpp with its published rate constants.
template <class Kinetics>
struct Nominal {
    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) {
        Kinetics::f(Kinetics::rates, y, dydt);
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        Kinetics::jacobian(Kinetics::rates, y, add);
    }
    static std::vector<double> start() { return {Kinetics::y0.begin(), Kinetics::y0.end()}; }
};

/// Field and Noyes's model of the Belousov-Zhabotinskii reaction.
struct Oregonator {
    static constexpr double s = 77.27, q = 8.375e-6, w = 0.161;

    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) {
        dydt[0] = s * (y[1] + y[0] * (1 - q * y[0] - y[1]));
        dydt[1] = (y[2] - (1 + y[0]) * y[1]) / s;
        dydt[2] = w * (y[0] - y[2]);
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        add(0, 0, s * (1 - 2 * q * y[0] - y[1])), add(0, 1, s * (1 - y[0]));
        add(1, 0, -y[1] / s), add(1, 1, -(1 + y[0]) / s), add(1, 2, 1 / s);
        add(2, 0, w), add(2, 2, -w);
    }
};

/// Schaefer's "high irradiance responses" of plants.
struct Hires {
    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) {
        dydt[0] = -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007;
        dydt[1] = 1.71 * y[0] - 8.75 * y[1];
        dydt[2] = -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4];
        dydt[3] = 8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3];
        dydt[4] = -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6];
        dydt[5] = -280 * y[5] * y[7] + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6];
        dydt[6] = 280 * y[5] * y[7] - 1.81 * y[6];
        dydt[7] = -dydt[6];
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        add(0, 0, -1.71), add(0, 1, 0.43), add(0, 2, 8.32);
        add(1, 0, 1.71), add(1, 1, -8.75);
        add(2, 2, -10.03), add(2, 3, 0.43), add(2, 4, 0.035);
        add(3, 1, 8.32), add(3, 2, 1.71), add(3, 3, -1.12);
        add(4, 4, -1.745), add(4, 5, 0.43), add(4, 6, 0.43);
        add(5, 3, 0.69), add(5, 4, 1.71), add(5, 6, 0.69);
        add(5, 5, -0.43 - 280 * y[7]), add(5, 7, -280 * y[5]);
        add(6, 5, 280 * y[7]), add(6, 6, -1.81), add(6, 7, 280 * y[5]);
        add(7, 5, -280 * y[7]), add(7, 6, 1.81), add(7, 7, -280 * y[5]);
    }
};

/// A pyrolysis whose concentrations span some twenty orders of magnitude.
struct E5 {
    static constexpr double a = 7.89e-10, b = 1.1e7, c = 1.13e3, mc = 1.13e9;

    static void f(int /*n*/, double /*t*/, const double* y, double* dydt) {
        const double decay = a * y[0];
        const double binding = b * y[0] * y[2];
        dydt[0] = -decay - binding;
        dydt[1] = decay - mc * y[1] * y[2];
        dydt[3] = binding - c * y[3];
        dydt[2] = dydt[1] - dydt[3];  // in this form, rounding disturbs y2 = y3 + y4 least
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        add(0, 0, -a - b * y[2]), add(0, 2, -b * y[0]);
        for (const int i : {1, 2}) add(i, 0, a), add(i, 1, -mc * y[2]), add(i, 2, -mc * y[1]);
        add(2, 0, -b * y[2]), add(2, 2, -b * y[0]), add(2, 3, c);
        add(3, 0, b * y[2]), add(3, 2, b * y[0]), add(3, 3, -c);
    }
};

/// Five reactions under a steady supply of carbon dioxide (y[1]), and one equilibrium: index 1.
struct ChemicalAkzo {
    static constexpr int size = 6;
    static constexpr double k1 = 18.7, k2 = 0.58, k3 = 0.09, k4 = 0.42, equilibrium = 34.4, ks = 115.83;
    static constexpr double transfer = 3.3, pressure = 0.9, henry = 737;

    template <class T>
    static void f(int /*n*/, double /*t*/, const T* y, T* dydt) {
        using std::sqrt;
        // A trial step may overshoot to a negative concentration, and a legacy FCN cannot refuse it.
        const T root = y[1] > 0 ? sqrt(y[1]) : 0 * y[1];
        const T r1 = k1 * (y[0] * y[0]) * (y[0] * y[0]) * root;
        const T reversible = k2 * y[2] * y[3] - k2 / equilibrium * y[0] * y[4];
        const T r4 = k3 * y[0] * y[3] * y[3];
        const T r5 = k4 * y[5] * y[5] * root;
        dydt[0] = reversible - 2 * r1 - r4;
        dydt[1] = transfer * (pressure / henry - y[1]) - 0.5 * (r1 + r5) - r4;
        dydt[2] = r1 - reversible;
        dydt[3] = -reversible - 2 * r4;
        dydt[4] = reversible + r5;
        dydt[5] = ks * y[0] * y[3] - y[5];
    }
    static void mass(int /*n*/, auto& add) {
        for (int i = 0; i < 5; ++i) add(i, i, 1);
    }
};

Problem robertson(int /*n*/) {
    using Model = Nominal<RobertsonKinetics>;
    return define<Model>({.source = "Robertson's reaction; IVP test set, ROBER, to t = 1e8",
                          .y0 = Model::start(),
                          .t_end = 1e8,
                          .atol_over_rtol = 1e-6});
}

Problem oregonator(int /*n*/) {
    return define<Oregonator>(
        {.source = "the Oregonator; IVP test set, OREGO", .y0 = {1, 2, 3}, .t_end = 360});
}

Problem hires(int /*n*/) {
    return define<Hires>({.source = "plant physiology; IVP test set, HIRES",
                          .y0 = {1, 0, 0, 0, 0, 0, 0, 0.0057},
                          .t_end = 321.8122,
                          .atol_over_rtol = 1e-4});
}

Problem pollution(int /*n*/) {
    using Model = Nominal<PollutionKinetics>;
    return define<Model>({.source = "Verwer's air pollution model; IVP test set, POLLU",
                          .y0 = Model::start(),
                          .t_end = 60,
                          .atol_over_rtol = 1e-4});
}

Problem e5(int /*n*/) {
    return define<E5>({.source = "chemical pyrolysis; IVP test set, E5",
                       .y0 = {1.76e-3, 0, 0, 0},
                       .t_end = 1e13,
                       .atol_over_rtol = 1e-20});
}

Problem chemical_akzo(int /*n*/) {
    return define<Differentiated<ChemicalAkzo>>(
        {.source = "Chemical Akzo Nobel; IVP test set, CHEMAKZO",
         .y0 = {0.444, 0.00123, 0, 0.007, 0, ChemicalAkzo::ks * 0.444 * 0.007},
         .t_end = 180,
         .layout = {.mass_lower = 0}});
}

}  // namespace

std::vector<Recipe> chemistry_problems() {
    return {{"rober", robertson}, {"orego", oregonator},      {"hires", hires}, {"pollu", pollution},
            {"e5", e5},           {"chemakzo", chemical_akzo}};
}

}  // namespace stiffrk::testproblems
