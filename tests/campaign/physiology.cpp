// Drugs and nerves. Each pulse lasts at least 4% of the run, twice what the manual asks for.
#include "shapes.hpp"

namespace stiffrk::campaign {
namespace {

/// Two or three infusions go into plasma, which exchanges with a tissue and is cleared by a saturable enzyme,
/// often to nothing between them. y in mg/L, t in hours. p: the first start, the last, the length, the dose
/// in mg/L, the rate of clearance, the middle dose's share.
struct Infusions {
    template <class T>
    static void f(int, double t, const T* y, const auto* p, T* dydt) {
        const auto pulses =
            pulse(t, p[0], p[2]) + p[5] * pulse(t, (p[0] + p[1]) / 2, p[2]) + pulse(t, p[1], p[2]);
        const T exchange = 2 * (y[0] - y[1]);
        dydt[0] = 2 * p[3] / p[2] * pulses - exchange - p[4] * y[0] / (1 + magnitude(y[0]) / 5);
        dydt[1] = exchange;
    }
    static Member draw(int n, Random& r) {
        return {n,
                {r.uniform(3, 20), r.uniform(45, 65), r.uniform(2.9, 4.3), r.log_uniform(1, 100),
                 r.log_uniform(0.2, 20), r.chance(0.5) ? r.uniform(0.2, 1) : 0},
                0,
                0,
                300};
    }
};

/// An antibody binds its target, in Mager and Jusko's target-mediated disposition, and is given three times.
/// y: the drug, the free target and their complex, in nM; t in days. p: the dose, the rate of binding, the
/// dissociation constant, the target's turnover, the complex's, the interval.
struct TargetBinding {
    template <class T>
    static void f(int, double t, const T* y, const auto* p, T* dydt) {
        constexpr double kLength = 2.5;
        T infusion = 0;
        for (int k = 0; k < 3; ++k)
            infusion = infusion + 2 * p[0] / kLength * pulse(t, 2 + k * p[5], kLength);
        const T binding = p[1] * (y[0] * y[1] - p[2] * y[2]);
        dydt[0] = infusion - 0.2 * y[0] - binding;
        dydt[1] = p[3] * (10 - y[1]) - binding;
        dydt[2] = binding - p[4] * y[2];
    }
    static Member draw(int n, Random& r) {
        Member m(n,
                 {r.log_uniform(50, 1000), r.log_uniform(1, 1e3), r.log_uniform(1e-3, 1),
                  r.log_uniform(0.5, 5), r.log_uniform(0.3, 5), r.uniform(14, 24)},
                 0, 0, 3000);
        m.y0[1] = 10;
        return m;
    }
};

/// Hodgkin and Huxley's squid axon gets two stimuli, each well above the threshold. y: the potential above
/// rest in mV, and the gates m, h and n; t in ms. p: the current in uA/cm2, the two starts, the factor of
/// temperature.
struct SquidAxon {
    /// x / (e^x - 1)
    template <class T>
    static T bernoulli(const T& x) {
        return magnitude(x) > 1e-3 ? x / (exp(x) - 1) : 1 - x / 2 + x * x / 12;
    }
    template <class T>
    static void f(int, double t, const T* y, const auto* p, T* dydt) {
        const T v = y[0], m = y[1], h = y[2], n = y[3];
        dydt[0] = p[0] * (pulse(t, p[1], 2.5) + pulse(t, p[2], 2.5)) - 120 * m * m * m * h * (v - 115) -
                  36 * n * n * n * n * (v + 12) - 0.3 * (v - 10.6);
        dydt[1] = p[3] * (bernoulli((25 - v) / 10) * (1 - m) - 4 * exp(-v / 18) * m);
        dydt[2] = p[3] * (0.07 * exp(-v / 20) * (1 - h) - h / (exp((30 - v) / 10) + 1));
        dydt[3] = p[3] * (0.1 * bernoulli((10 - v) / 10) * (1 - n) - 0.125 * exp(-v / 80) * n);
    }
    static Member draw(int n, Random& r) {
        Member m(n, {r.uniform(20, 60), r.uniform(3, 15), r.uniform(38, 52), r.uniform(1, 3)}, 0, 0, 1);
        m.y0 = {0, 0.0529, 0.5961, 0.3177};
        m.low[0] = -12, m.high[0] = 115;
        return m;
    }
};

}  // namespace

std::vector<Family> physiology_families() {
    return {define<Infusions>({"infusions", 2, 2, 1, 72}),
            define<TargetBinding>({"target binding", 3, 3, 2, 60}),
            define<SquidAxon>({"squid axon", 4, 4, 3, 60})};
}

}  // namespace stiffrk::campaign
