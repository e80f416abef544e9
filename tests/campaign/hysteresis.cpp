// Friction and iron, whose state depends on where they have been.
#include "shapes.hpp"

namespace stiffrk::campaign {
namespace {

/// A block of 1 kg on a spring rides a belt, sticks and slips. Friction falls from its static value along
/// Stribeck's curve, and its sign is smoothed by tanh. y: the position in mm, the speed in mm/s.
/// p: the stiffness in N/m, the belt's speed, the sliding friction in N, the static excess, the speed of
/// smoothing.
struct StickSlip {
    template <class T>
    static void f(int, double, const T* y, const auto* p, T* dydt) {
        const T slip = p[1] - y[1];
        const T friction = p[2] * (1 + p[3] * exp(-slip * slip / 100)) * tanh(slip / p[4]);
        dydt[0] = y[1];
        dydt[1] = 1000 * friction - p[0] * y[0] - 2 * y[1];
    }
    static Member draw(int n, Random& r) {
        Member m(n,
                 {r.uniform(80, 200), r.uniform(10, 20), r.uniform(1, 2), r.uniform(0.4, 0.8),
                  r.log_uniform(1e-4, 0.1)},
                 0, -250, 250);
        m.y0[1] = m.p[1];
        return m;
    }
};

/// A mass of 1 kg is dragged through a spring, with the LuGre friction of Canudas de Wit, Olsson, Astrom and
/// Lischinsky. y: the spring's force in N, the speed in mm/s, the bristles' force in N.
/// p: the bristles' stiffness in N/m, the spring's, the pulling speed in m/s, the static friction, Stribeck's
/// speed.
struct LuGre {
    template <class T>
    static void f(int, double, const T* y, const auto* p, T* dydt) {
        const T v = y[1] / 1000, ratio = v / p[4];
        const T steady = 1 + (p[3] - 1) * exp(-ratio * ratio);
        const T bending = v - magnitude(v) * y[2] / steady;
        dydt[0] = p[1] * (p[2] - v);
        dydt[1] = 1000 * (y[0] - y[2] - sqrt(p[0]) * bending - 0.4 * v);
        dydt[2] = p[0] * bending;
    }
    static Member draw(int n, Random& r) {
        Member m(n,
                 {r.log_uniform(1e4, 1e6), r.uniform(2, 4), r.uniform(0.06, 0.1), r.uniform(1.4, 1.8),
                  r.log_uniform(1e-3, 1e-2)},
                 0, -1000, 1000);
        m.high[2] = m.p[3], m.low[2] = -m.p[3];
        return m;
    }
};

/// A transformer is switched on to 325 V at 50 Hz, and its core saturates beyond 1.2 Wb. The voltage across
/// the core is algebraic. y: the current in A, that voltage, the flux linkage in Wb. p: the winding's
/// resistance, its leakage inductance, the saturated inductance, the width of the knee, the load, the
/// remanent flux.
struct Inrush {
    template <class T>
    static T magnetising(const T& flux, const auto* p) {
        const auto beyond = [&](const T& x) { return (x + sqrt(x * x + p[3] * p[3])) / 2; };
        return flux / 10 + (beyond(flux - 1.2) - beyond(-flux - 1.2)) / p[2];
    }
    template <class T>
    static void f(int, double t, const T* y, const auto* p, T* dydt) {
        dydt[0] = (325 * sin(100 * pi * t) - p[0] * y[0] - y[1]) / p[1];
        dydt[1] = y[0] - y[1] / p[4] - magnetising(y[2], p);
        dydt[2] = y[1];
    }
    static double mass(int, int i, int j) { return i == j && i != 1 ? 1 : 0; }
    static Member draw(int n, Random& r) {
        Member m(n,
                 {r.log_uniform(0.2, 2), r.log_uniform(1e-4, 3e-3), r.log_uniform(2e-3, 2e-2),
                  r.log_uniform(1e-4, 3e-2), r.log_uniform(50, 1000), r.uniform(-0.3, 0.8)},
                 0, -1700, 1700);
        m.y0[2] = m.p[5];
        m.y0[0] = magnetising(m.y0[2], m.p.data());
        m.high[2] = 3, m.low[2] = -3;
        return m;
    }
};

/// A coil of 10 ohm on a core with Jiles and Atherton's hysteresis is driven at 50 Hz. The anhysteretic curve
/// is a tanh, and walls move only towards it. y: the field in A/m, the irreversible magnetisation as a share
/// of saturation. p: the amplitude in V, the field that saturates, the pinning field, the reversible share,
/// the inductance in air as a flux for each A/m.
struct JilesAtherton {
    template <class T>
    static void f(int, double t, const T* y, const auto* p, T* dydt) {
        constexpr double kSaturatedFlux = 0.05, kTurnsPerMetre = 2000;
        const T voltage = p[0] * sin(100 * pi * t) - 10 * y[0] / kTurnsPerMetre;
        const T anhysteretic = tanh(y[0] / p[1]), lag = anhysteretic - y[1];
        const T irreversible = positive_part(voltage > 0 ? lag : -lag) / p[2];
        const T reversible = (1 - anhysteretic * anhysteretic) / p[1];
        dydt[0] = voltage / (p[4] + kSaturatedFlux * ((1 - p[3]) * irreversible + p[3] * reversible));
        dydt[1] = irreversible * dydt[0];
    }
    static Member draw(int n, Random& r) {
        Member m(n,
                 {r.uniform(15, 30), r.uniform(50, 200), r.uniform(20, 100), r.uniform(0.05, 0.3),
                  r.log_uniform(1e-8, 1e-6)},
                 0, -1, 1);
        m.high[0] = 200 * m.p[0], m.low[0] = -m.high[0];
        return m;
    }
};

}  // namespace

std::vector<Family> hysteresis_families() {
    return {with_corners(define<StickSlip>({"stick-slip", 2, 2, 1, 4})),
            define<LuGre>({"LuGre", 3, 3, 2, 20}), define<Inrush>({"inrush", 3, 3, 1, 0.085, 1e-3, 1}),
            define<JilesAtherton>({"Jiles-Atherton", 2, 2, 1, 0.065, 1e-3})};
}

}  // namespace stiffrk::campaign
