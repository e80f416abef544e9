// Electrodes, flames, enzymes and genes.
#include "family.hpp"

namespace stiffrk::campaign {
namespace {

/// F / (R T) at room temperature, in 1 / V.
constexpr double kPerVolt = 38.92;

/// Cyclic voltammetry: a concentration diffuses to an electrode with Butler-Volmer kinetics.
/// p: the sweep's amplitude, the rate constant, the transfer coefficient, the diffusivity.
struct Voltammetry {
    template <class T>
    static void f(int n, const auto& t, const T* y, const auto* p, T* dydt) {
        const auto potential = kPerVolt * p[0] * cos(t), diffusion = p[3] * n * n;
        T in = p[1] * n * (exp((1 - p[2]) * potential) * (1 - y[0]) - exp(-p[2] * potential) * y[0]);
        for (int i = 0; i < n; ++i) {
            const T out = diffusion * (y[i] - (i + 1 < n ? y[i + 1] : T(1)));
            dydt[i] = in - out;
            in = out;
        }
    }
    static Member draw(int n, Random& r) {
        return {n,
                {r.uniform(0.2, 1.2), r.log_uniform(1e-4, 10), r.uniform(0.3, 0.7), r.log_uniform(0.01, 1)},
                1,
                0,
                1};
    }
};

/// An electrode is cycled almost to empty. Its charge x is differential, and its voltage follows from
/// Nernst's logarithm and Butler-Volmer kinetics. p: the least x, the exchange current, the transfer
/// coefficient.
struct Electrode {
    template <class T>
    static void f(int, const auto& t, const T* y, const auto* p, T* dydt) {
        const T excess = kPerVolt * y[1] + log(y[0] / (1 - y[0]));
        const T current = p[1] * sqrt(y[0] * (1 - y[0])) * (exp(p[2] * excess) - exp((p[2] - 1) * excess));
        dydt[0] = -current;
        dydt[1] = current - (0.25 - p[0] / 2) * sin(t);
    }
    static double mass(int, int i, int j) { return i == 0 && j == 0 ? 1 : 0; }
    static Member draw(int n, Random& r) {
        Member m(n, {r.log_uniform(3e-3, 0.1), r.log_uniform(1e-5, 1), r.uniform(0.3, 0.7)}, 0, -2, 2);
        m.y0[0] = m.high[0] = 0.5;
        m.low[0] = m.p[0];
        return m;
    }
};

/// A fuel and its temperature, with one Arrhenius reaction and cooling.
/// p: the activation temperature, the heat of reaction, the induction time, the rate of cooling.
struct Ignition {
    template <class T>
    static void f(int, const auto&, const T* y, const auto* p, T* dydt) {
        const T rate = y[0] * exp(p[0] * (1 - 1 / y[1])) / (p[0] * p[1] * p[2]);
        dydt[0] = -rate;
        dydt[1] = p[1] * rate - p[3] * (y[1] - 1);
    }
    static Member draw(int n, Random& r) {
        Member m(n, {r.uniform(10, 40), r.uniform(1, 5), r.uniform(0.1, 0.5), r.uniform(0, 0.3)}, 1, 0, 1);
        m.low[1] = 1;
        m.high[1] = 1 + m.p[1];
        return m;
    }
};

/// A flame runs from a hot wall, with a Lewis number of 1. p: Zeldovich's number, the heat release, the
/// diffusivity.
struct Flame {
    template <class T>
    static void f(int n, const auto&, const T* y, const auto* p, T* dydt) {
        for (int i = 0; i < n; ++i) {
            const T cold = 1 - y[i];
            const T rate = p[0] * p[0] / (2 * p[2]) * cold * exp(-p[0] * cold / (1 - p[1] * cold));
            dydt[i] =
                p[2] * n * n * ((i > 0 ? y[i - 1] : T(1)) - 2 * y[i] + y[std::min(i + 1, n - 1)]) + rate;
        }
    }
    static Member draw(int n, Random& r) {
        return {n, {r.uniform(6, 14), r.uniform(0.6, 0.8), r.uniform(0.05, 0.2)}, 0, 0, 1};
    }
};

/// Genes that each repress the next through a steep Hill function.
/// p: Hill's coefficient, the threshold, the rate of decay, the frequency of the signal.
struct HillCascade {
    template <class T>
    static void f(int n, const auto& t, const T* y, const auto* p, T* dydt) {
        for (int i = 0; i < n; ++i) {
            const T repressor = i == 0 ? T(0.5 + 0.5 * sin(p[3] * t)) : y[i - 1];
            dydt[i] = p[2] * (1 / (1 + positive_power(repressor / p[1], p[0])) - y[i]);
        }
    }
    static Member draw(int n, Random& r) {
        Member m(n, {r.log_uniform(4, 200), r.uniform(0.35, 0.65), r.log_uniform(3, 1e4), r.uniform(0.5, 1)},
                 0, 0, 1);
        for (int i = 1; i < n; i += 2) m.y0[i] = 1;
        return m;
    }
};

/// Saturated enzymes in a row, whose pools run dry and fill again.
/// p: Michaelis's constant, the first enzyme's top rate, the frequency of the feed.
struct Enzymes {
    template <class T>
    static void f(int n, const auto& t, const T* y, const auto* p, T* dydt) {
        T in = 1 + 0.9 * sin(p[2] * t);
        for (int i = 0; i < n; ++i) {
            const T out = (p[1] - 0.2 * i / n) * y[i] / (p[0] + choose(y[i] > 0, y[i], -y[i]));
            dydt[i] = in - out;
            in = out;
        }
    }
    static Member draw(int n, Random& r) {
        Member m(n, {r.log_uniform(1e-7, 1e-2), r.uniform(1.25, 1.4), r.uniform(0.5, 1)}, 1, 0, 40);
        m.switch_width = m.p[0];
        return m;
    }
};

/// An acid is titrated back and forth through neutrality. The excess of acid, in millimoles a litre, is
/// differential and the pH algebraic. p: the amplitude, the frequency, the concentration of a buffer, its pK.
struct Titration {
    template <class T>
    static T excess(const T& ph, const auto* p) {
        const auto ten_to = [](const T& x) { return exp(std::log(10.0) * x); };
        return 1e3 * (ten_to(-ph) - ten_to(ph - 14)) - p[2] / (1 + ten_to(p[3] - ph));
    }
    template <class T>
    static void f(int, const auto& t, const T* y, const auto* p, T* dydt) {
        dydt[0] = p[0] * cos(p[1] * t) - y[0];
        dydt[1] = excess(y[1], p) - y[0];
    }
    static double mass(int, int i, int j) { return i == 0 && j == 0 ? 1 : 0; }
    static Member draw(int n, Random& r) {
        Member m(n, {r.log_uniform(10, 300), r.uniform(0.5, 1), r.log_uniform(0.01, 3), r.uniform(4, 9)}, 3,
                 0, 14);
        m.y0[0] = excess(m.y0[1], m.p.data());
        m.high[0] = m.p[0];
        m.low[0] = -m.p[0];
        return m;
    }
};

/// Gompertz growth towards a capacity that collapses and recovers. The logarithm is undefined below zero.
/// p: the rate, the depth of the collapse in powers of e.
struct Gompertz {
    template <class T>
    static void f(int, const auto& t, const T* y, const auto* p, T* dydt) {
        dydt[0] = p[0] * y[0] * (p[1] * (cos(t) - 1) / 2 - log(y[0]));
    }
    static Member draw(int n, Random& r) { return {n, {r.log_uniform(1, 1e6), r.uniform(2, 12)}, 1, 0, 1}; }
};

}  // namespace

std::vector<Family> reaction_families() {
    return {define<Voltammetry>({"voltammetry", 4, 100, 1, 10}),
            define<Electrode>({"electrode", 2, 2, 1, 10}),
            define<Ignition>({"ignition", 2, 2, 1, 1}),
            define<Flame>({"flame", 20, 100, 1, 0.5}),
            define<HillCascade>({"Hill cascade", 1, 30, 1, 15}),
            define<Enzymes>({"enzymes", 1, 12, 1, 20}),
            define<Titration>({"titration", 2, 2, 1, 15}),
            define<Gompertz>({"Gompertz", 1, 1, 0, 10, 0, 1e-6})};
}

}  // namespace stiffrk::campaign
