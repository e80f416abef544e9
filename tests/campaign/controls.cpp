// Control loops with limiters, in seconds.
#include "shapes.hpp"

namespace stiffrk::campaign {
namespace {

/// A PI controller moves a valve of limited travel and speed, which feeds a plant with a lag of a second. Its
/// integral is kept from winding up by back-calculation, as in Astrom and Hagglund's books. y: the plant's
/// output, the valve's position, the integral. p: the set point, the gain, the valve's lag, its top speed,
/// its travel, the rate of back-calculation.
struct RateLimiter {
    template <class T>
    static void f(int, double, const T* y, const auto* p, T* dydt) {
        const T error = p[0] - y[0], demand = p[1] * error + y[2], command = clip(demand, p[4]);
        dydt[0] = y[1] - y[0];
        dydt[1] = clip((command - y[1]) / p[2], p[3]);
        dydt[2] = error + p[5] * (command - demand);
    }
    static Member draw(int n, Random& r) {
        Member m(n,
                 {r.uniform(0.5, 1), r.uniform(1.5, 5), r.log_uniform(1e-7, 1e-2), r.uniform(0.5, 2),
                  r.uniform(1.2, 2), r.log_uniform(2, 50)},
                 0, -10, 10);
        m.high[0] = m.high[1] = m.p[4];
        return m;
    }
};

/// A DC motor of 0.5 ohm and 0.05 V s runs up and reverses. A PI loop for the speed asks for a limited
/// current, and a proportional loop for that asks for at most 24 V. y: the current in A, the speed in rad/s,
/// the integral in A. p: the speed wanted, the limit of the current, the inductance, the inertia, the inner
/// gain, the time of reversal.
struct ServoDrive {
    template <class T>
    static void f(int, double t, const T* y, const auto* p, T* dydt) {
        const T error = p[0] * tanh((p[5] - t) / 0.02) - y[1];
        const T demand = 0.2 * error + y[2], wanted = clip(demand, p[1]);
        dydt[0] = (clip(p[4] * (wanted - y[0]), 24.0) - 0.5 * y[0] - 0.05 * y[1]) / p[2];
        dydt[1] = (0.05 * y[0] - 1e-4 * y[1]) / p[3];
        dydt[2] = 4 * error + 100 * (wanted - demand);
    }
    static Member draw(int n, Random& r) {
        Member m(n,
                 {r.uniform(200, 450), r.uniform(5, 15), r.log_uniform(1e-5, 3e-3), r.log_uniform(1e-4, 4e-4),
                  r.log_uniform(5, 500), r.uniform(0.7, 1.2)},
                 0, -480, 480);
        m.high[0] = 96, m.low[0] = -96;
        return m;
    }
};

/// An oven with a lag of 600 s is switched by a Schmitt trigger, which is a fast amplifier with positive
/// feedback. y: the oven and its heater in kelvin above the room, the trigger's output from -1 to 1. p: the
/// set point, the scale of the hysteresis, the trigger's lag, the heater's lag, the rise at full power.
struct Thermostat {
    template <class T>
    static void f(int, double, const T* y, const auto* p, T* dydt) {
        dydt[0] = (y[1] - y[0]) / 600;
        dydt[1] = (p[4] * (1 + y[2]) / 2 - y[1]) / p[3];
        dydt[2] = (tanh(10 * (y[2] + (p[0] - y[0]) / p[1])) - y[2]) / p[2];
    }
    static Member draw(int n, Random& r) {
        Member m(n,
                 {r.uniform(120, 180), r.uniform(20, 40), r.log_uniform(1e-4, 1), r.uniform(20, 80),
                  r.uniform(280, 350)},
                 0, 0, 350);
        m.y0[2] = m.high[2] = 1;
        m.low[2] = -1;
        return m;
    }
};

}  // namespace

std::vector<Family> control_families() {
    return {with_corners(define<RateLimiter>({"rate limiter", 3, 3, 2, 20})),
            define<ServoDrive>({"servo drive", 3, 3, 2, 2}),
            define<Thermostat>({"thermostat", 3, 3, 2, 2000})};
}

}  // namespace stiffrk::campaign
