// Contact, friction, tanks and valves.
#include "family.hpp"

namespace stiffrk::campaign {
namespace {

/// A ball falls from height 1 on a floor with Hertz's contact force and Hunt and Crossley's damping.
/// p: the stiffness, the damping.
struct Contact {
    template <class T>
    static void f(int, const auto&, const T* y, const auto* p, T* dydt) {
        dydt[0] = y[1];
        dydt[1] = p[0] * positive_power(-y[0], 1.5) * (1 - p[1] * y[1]) - 9.8;
    }
    static Member draw(int n, Random& r) {
        Member m(n, {r.log_uniform(1e4, 1e10), r.log_uniform(0.02, 0.2)}, 0, -4.7, 4.7);
        m.y0[0] = m.high[0] = 1;
        m.low[0] = -0.11;
        return m;
    }
};

/// A mass on a spring sticks and slips, with Coulomb's friction smoothed by tanh.
/// p: the friction, the speed over which it turns, the frequency of the force.
struct Friction {
    template <class T>
    static void f(int, const auto& t, const T* y, const auto* p, T* dydt) {
        dydt[0] = y[1];
        dydt[1] = sin(p[2] * t) - y[0] - 0.5 * y[1] - p[0] * tanh(y[1] / p[1]);
    }
    static Member draw(int n, Random& r) {
        Member m(n, {r.uniform(0.2, 0.6), r.log_uniform(1e-6, 1e-2), r.uniform(0.3, 0.7)}, 0, -3, 3);
        m.switch_width = m.p[1];
        return m;
    }
};

/// Tanks in a row drain by Torricelli's square root, almost to empty. p: the inflow, its frequency, the
/// outlet.
struct Tanks {
    template <class T>
    static void f(int n, const auto& t, const T* y, const auto* p, T* dydt) {
        T in = p[0] * (1.05 + sin(p[1] * t));
        for (int i = 0; i < n; ++i) {
            const T out = p[2] * positive_power(y[i], 0.5);
            dydt[i] = in - out;
            in = out;
        }
    }
    static Member draw(int n, Random& r) {
        Member m(n, {r.log_uniform(1e-3, 0.4), r.uniform(0.5, 1.5), r.uniform(1, 2)}, 1, 0, 1);
        m.switch_width = pow(m.p[0] / m.p[2], 2);  // the level at which the mean inflow drains
        return m;
    }
};

/// Vessels that are joined while a valve is open, so that a huge Jacobian comes and goes. Each has its own
/// inflow. p: the open valve's conductance, the sharpness of its closing, its frequency.
struct Valve {
    template <class T>
    static void f(int n, const auto& t, const T* y, const auto* p, T* dydt) {
        const auto open = p[0] / (1 + exp(at_most(-p[1] * cos(p[2] * t), 700)));
        T in = open * (1 + 0.1 * t - y[0]);
        for (int i = 0; i < n; ++i) {
            const T out = i + 1 < n ? open * (y[i] - y[i + 1]) : T(0);
            dydt[i] = in - out + (i % 2 == 0 ? 0.3 : 2.5) - y[i];
            in = out;
        }
    }
    static Member draw(int n, Random& r) {
        Member m(n, {r.log_uniform(1e3, 1e12), r.log_uniform(100, 1e5), r.uniform(0.5, 1)}, 1, 0.3, 2.5);
        m.switch_width = 1 / m.p[1];
        return m;
    }
};

}  // namespace

std::vector<Family> machine_families() {
    return {define<Contact>({"contact", 2, 2, 1, 1.5}), define<Friction>({"friction", 2, 2, 1, 20}),
            define<Tanks>({"tanks", 1, 20, 1, 20}), define<Valve>({"valve", 1, 40, 1, 10, 0, 1e-3, 4000})};
}

}  // namespace stiffrk::campaign
