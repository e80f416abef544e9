// Chemical kinetics.
#include <cmath>

#include "testproblems/catalogue.hpp"
#include "testproblems/define.hpp"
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

}  // namespace

std::vector<Recipe> chemistry_problems() {
    return {{"rober", robertson}, {"orego", oregonator}, {"hires", hires}, {"pollu", pollution}};
}

}  // namespace stiffrk::testproblems
