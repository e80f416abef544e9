// HELD OUT FROM ALL TUNING. These families run only with --held-out, to measure a finished method on models
// that it has not seen. Once a rule or a constant has been changed because of one, it belongs in another
// file.
#include "shapes.hpp"

namespace stiffrk::campaign {
namespace {

/// A hydro unit's governor meets a step of load, with a dead band and a gate of limited speed. The water
/// column has the classical linear model. y, per unit: the frequency's deviation, the gate, the flow, the
/// integral; t in s. p: the step, its time, the dead band, the gate's lag, its top speed, the water's
/// starting time.
struct Governor {
    template <class T>
    static void f(int, double t, const T* y, const auto* p, T* dydt) {
        const T error = clip(y[0], p[2]) - y[0], power = 3 * y[2] - 2 * y[1];
        dydt[0] = (power - p[0] * smooth_step(5 * (t - p[1])) - y[0]) / 10;
        dydt[1] = clip((2 * error + y[3] - y[1]) / p[3], p[4]);
        dydt[2] = 2 * (y[1] - y[2]) / p[5];
        dydt[3] = 0.3 * error;
    }
    static Member draw(int n, Random& r) {
        return {n,
                {r.uniform(0.15, 0.3), r.uniform(3, 20), r.log_uniform(3e-4, 3e-3), r.log_uniform(1e-6, 0.1),
                 r.uniform(0.025, 0.05), r.uniform(0.5, 1.5)},
                0,
                -1,
                1};
    }
};

/// A dry clutch closes and locks, and slips again under a surge of load. y: the engine's speed and the slip,
/// in rad/s; t in s. p: the capacity in N m, the slip of smoothing, the load's inertia, the surge over the
/// capacity, its start.
struct Clutch {
    template <class T>
    static void f(int, double t, const T* y, const auto* p, T* dydt) {
        const T carried = p[0] * tanh(2 * t) * tanh(y[1] / p[1]), output = y[0] - y[1];
        const T load = 0.2 * output + p[3] * p[0] * pulse(t, p[4], 0.4);
        dydt[0] = (3 * (200 - y[0]) - carried) / 0.3;
        dydt[1] = dydt[0] - (carried - load) / p[2];
    }
    static Member draw(int n, Random& r) {
        return {n,
                {r.uniform(120, 200), r.log_uniform(1e-5, 0.1), r.uniform(0.3, 1), r.uniform(2, 3),
                 r.uniform(3, 5)},
                200,
                -200,
                400};
    }
};

/// A pump fills a line of oil. A valve shuts the line twice, and a relief valve with a fast poppet then
/// opens. y: the pressure in bar, the poppet's opening; t in s. p: the flow in L/min, the stiffness in bar/L,
/// the cracking pressure, the range of opening, the poppet's lag, the first closure.
struct ReliefValve {
    template <class T>
    static void f(int, double t, const T* y, const auto* p, T* dydt) {
        const auto open = 1 - pulse(t, p[5], 1.0) - pulse(t, p[5] + 4, 0.6);
        const T root = y[0] / sqrt(magnitude(y[0]) + 0.01);
        dydt[0] = p[1] / 60 * (p[0] - (5 * open + 10 * y[1]) * root);
        dydt[1] = (at_most(positive_part((y[0] - p[2]) / p[3]), 1) - y[1]) / p[4];
    }
    static Member draw(int n, Random& r) {
        Member m(n,
                 {r.uniform(25, 45), r.log_uniform(3e3, 3e4), r.uniform(120, 250), r.uniform(5, 30),
                  r.log_uniform(1e-6, 1e-4), r.uniform(1, 4)},
                 0, 0, 1);
        m.high[0] = 300;
        return m;
    }
};

/// Glucose after three meals, in Bergman's minimal model, with insulin that is secreted above a threshold and
/// glucose that the kidneys spill above another. y: the gut's glucose and the plasma's in mg/dL, the
/// insulin's action in 1/h, the insulin in mU/L; t in hours. p: a meal, the rate of absorption, the
/// sensitivity, the secretion, the first meal's time, the interval.
struct Meals {
    template <class T>
    static void f(int, double t, const T* y, const auto* p, T* dydt) {
        T eaten = 0;
        for (int k = 0; k < 3; ++k) eaten = eaten + 2 * p[0] * pulse(t, p[4] + k * p[5], 1.0);
        dydt[0] = eaten - p[1] * y[0];
        dydt[1] = p[1] * y[0] + 1.5 * (90 - y[1]) - y[2] * y[1] - 0.5 * positive_part(y[1] - 180);
        dydt[2] = 1.5 * (p[2] * y[3] - y[2]);
        dydt[3] = p[3] * positive_part(y[1] - 100) - 12 * y[3];
    }
    static Member draw(int n, Random& r) {
        Member m(n,
                 {r.uniform(200, 500), r.log_uniform(1, 5), r.log_uniform(0.005, 0.05), r.log_uniform(2, 20),
                  r.uniform(5, 8), r.uniform(4.5, 7)},
                 0, 0, 1500);
        m.y0[1] = 90;
        return m;
    }
};

/// Morris and Lecar's muscle fibre, with Rinzel and Ermentrout's constants, fires while a current is on.
/// y: the potential in mV, the open share of the potassium channels; t in ms. p: the current in uA/cm2, its
/// start, the channels' rate.
struct MuscleFibre {
    template <class T>
    static void f(int, double t, const T* y, const auto* p, T* dydt) {
        const T v = y[0], x = (v - 12) / 17.4;
        const T calcium = 4 * smooth_step((v + 1.2) / 18) * (v - 120);
        dydt[0] = (p[0] * smooth_step(t - p[1]) - calcium - 8 * y[1] * (v + 84) - 2 * (v + 60)) / 20;
        dydt[1] = p[2] * (exp(x / 2) + exp(-x / 2)) / 2 * (smooth_step(x) - y[1]);
    }
    static Member draw(int n, Random& r) {
        Member m(n, {r.uniform(55, 90), r.uniform(20, 150), r.log_uniform(0.01, 0.067)}, 0, 0, 1);
        m.y0[0] = -60;
        m.low[0] = -84, m.high[0] = 120;
        return m;
    }
};

/// Half a metre of wet ground freezes and thaws under the weather: Stefan's problem in the enthalpy form,
/// with water that freezes between 0 and -2 C. y: the heat above that of ice at -2 C, in MJ/m3; t in days. p:
/// the swing of the air in K, its mean, its period, the latent heat, the conductivity in W/(m K).
struct FrozenGround {
    template <class T>
    static void f(int n, double t, const T* y, const auto* p, T* dydt) {
        const auto celsius = [&](const T& heat) {
            const T thawed = at_most(positive_part(heat / p[3]), 1);
            return positive_part(heat - p[3]) / 2.9 - positive_part(-heat) / 1.9 + 2 * (thawed - 1);
        };
        const auto conductance = 0.0864 * p[4] * (4 * n * n);
        T in = 2 * conductance * (p[1] - p[0] * sin(2 * pi * t / p[2]) - celsius(y[0]));
        for (int i = 0; i < n; ++i) {
            const T out = i + 1 < n ? conductance * (celsius(y[i]) - celsius(y[i + 1])) : T(0);
            dydt[i] = in - out;
            in = out;
        }
    }
    static Member draw(int n, Random& r) {
        const Parameters p{r.uniform(8, 15), r.uniform(-2, 2), r.uniform(10, 25), r.uniform(60, 130),
                           r.uniform(1, 2)};
        return {n, p, p[3] + 6, -1.9 * 17, p[3] + 2.9 * 17};
    }
};

}  // namespace

std::vector<Family> held_out_families() {
    return {with_corners(define<Governor>({"governor", 4, 4, 3, 80})),
            with_corners(define<Clutch>({"clutch", 2, 2, 1, 6})),
            define<ReliefValve>({"relief valve", 2, 2, 1, 10}),
            define<Meals>({"meals", 4, 4, 2, 24}),
            define<MuscleFibre>({"muscle fibre", 2, 2, 1, 500}),
            define<FrozenGround>({"frozen ground", 3, 9, 1, 30, 0, 1})};
}

}  // namespace stiffrk::campaign
