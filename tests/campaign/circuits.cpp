// Circuits with diodes and transistors, in volts, amperes and seconds.
#include <numbers>

#include "family.hpp"

namespace stiffrk::campaign {
namespace {

/// Shockley's diode.
template <class T>
T diode(const T& v, const auto& saturation) {
    return saturation * (exp(v / 0.0271425) - 1);
}

/// 500 Hz.
auto wave(const auto& t) { return sin(1000 * std::numbers::pi * t); }

/// A source charges a capacitor straight through a diode. p: amplitude, saturation current, R, C.
struct PeakDetector {
    template <class T>
    static void f(int, const auto& t, const T* y, const auto* p, T* dydt) {
        dydt[0] = (diode(p[0] * wave(t) - y[0], p[1]) - y[0] / p[2]) / p[3];
    }
    static Member draw(int n, Random& r) {
        const Parameters p{r.log_uniform(2, 50), r.log_uniform(1e-15, 1e-9), r.log_uniform(100, 1000),
                           r.log_uniform(1e-8, 1e-6)};
        return {n, p, 0, -p[1] * p[2], p[0]};
    }
};

/// A half-wave rectifier whose two inner nodes are algebraic. p: amplitude, saturation current, the source's
/// conductance, the series resistance, the load.
struct Rectifier {
    template <class T>
    static void f(int, const auto& t, const T* y, const auto* p, T* dydt) {
        const T through = diode(y[0] - y[1], p[1]), onward = (y[1] - y[2]) / p[3];
        dydt[0] = p[2] * (p[0] * wave(t) - y[0]) - through;
        dydt[1] = through - onward;
        dydt[2] = onward - y[2] / p[4];
    }
    static double mass(int, int i, int j) { return i == 2 && j == 2 ? 1e-4 : 0; }
    static Member draw(int n, Random& r) {
        const Parameters p{r.log_uniform(2, 50), r.log_uniform(1e-15, 1e-9), r.log_uniform(0.1, 10),
                           r.log_uniform(1, 300), r.log_uniform(100, 3000)};
        return {n, p, 0, -p[0], p[0]};
    }
};

/// Leaky capacitors joined by pairs of opposed diodes, and fed through a resistor.
/// p: amplitude, saturation current, the feed's resistance, the leaks', C.
struct DiodeLadder {
    template <class T>
    static void f(int n, const auto& t, const T* y, const auto* p, T* dydt) {
        T in = (p[0] * wave(t) - y[0]) / p[2];
        for (int i = 0; i < n; ++i) {
            const T drop = y[i] - (i + 1 < n ? y[i + 1] : T(0));
            const T out = diode(drop, p[1]) - diode(-drop, p[1]);
            dydt[i] = (in - out - y[i] / p[3]) / p[4];
            in = out;
        }
    }
    static Member draw(int n, Random& r) {
        const Parameters p{r.log_uniform(2, 30), r.log_uniform(1e-15, 1e-9), r.log_uniform(1, 1000),
                           r.log_uniform(1e3, 1e5), r.log_uniform(1e-9, 1e-6)};
        return {n, p, 0, -p[0], p[0]};
    }
};

/// A voltage doubler. Its first capacitor floats, so M is singular without a zero row.
/// p: amplitude, saturation current, the source's resistance, the load.
struct Doubler {
    template <class T>
    static void f(int, const auto& t, const T* y, const auto* p, T* dydt) {
        const T onward = diode(y[1] - y[2], p[1]);
        dydt[0] = (p[0] * wave(t) - y[0]) / p[2];
        dydt[1] = diode(-y[1], p[1]) - onward;
        dydt[2] = onward - y[2] / p[3];
    }
    static double mass(int, int i, int j) { return i == j ? 1e-6 : i + j == 1 ? -1e-6 : 0; }
    static Member draw(int n, Random& r) {
        const Parameters p{r.log_uniform(2, 50), r.log_uniform(1e-15, 1e-9), r.log_uniform(1, 300),
                           r.log_uniform(1e3, 1e5)};
        return {n, p, 0, -2 * p[0], 2 * p[0]};
    }
};

/// Bipolar inverters in Ebers and Moll's model, driven into saturation, while the supply of 5 V comes up.
/// Each has an algebraic base voltage and a collector voltage.
/// p: amplitude, saturation current, the gain, the resistances at the base and the collector.
struct BipolarChain {
    template <class T>
    static void f(int n, const auto& t, const T* y, const auto* p, T* dydt) {
        const auto supply = 5 * tanh(1e4 * t);
        for (int i = 0; i < n; i += 2) {
            const T forward = diode(y[i], p[1]), reverse = diode(y[i] - y[i + 1], p[1]);
            const T feed = ((i == 0 ? T(p[0] * wave(t)) : y[i - 1]) - y[i]) / p[3];
            const T drawn = i + 2 < n ? (y[i + 1] - y[i + 2]) / p[3] : T(0);
            dydt[i] = feed - forward / p[2] - reverse;
            dydt[i + 1] = (supply - y[i + 1]) / p[4] - forward + 2 * reverse - drawn;
        }
    }
    static double mass(int, int i, int j) { return i == j && i % 2 == 1 ? 1e-8 : 0; }
    static Member draw(int n, Random& r) {
        const Parameters p{r.uniform(2, 10), r.log_uniform(1e-15, 1e-12), r.uniform(50, 300),
                           r.log_uniform(5e3, 2e4), r.log_uniform(500, 2e3)};
        return {n, p, 0, -p[0], std::max(5.0, p[0])};
    }
};

/// MOS inverters with Shichman and Hodges's piecewise quadratic current, in units of their RC time.
/// p: the gain, the threshold, the frequency.
struct InverterChain {
    template <class T>
    static void f(int n, const auto& t, const T* y, const auto* p, T* dydt) {
        for (int i = 0; i < n; ++i) {
            const T gate = (i == 0 ? T(2.5 - 2.5 * cos(p[2] * t)) : y[i - 1]) - p[1];
            const T source = positive_part(gate), drain = positive_part(gate - y[i]);
            dydt[i] = 5 - y[i] - p[0] * (source * source - drain * drain);
        }
    }
    static Member draw(int n, Random& r) {
        Member m(n, {r.log_uniform(10, 1e3), r.uniform(0.7, 1.5), r.uniform(0.3, 0.6)}, 0, 0, 5);
        for (int i = 0; i < n; i += 2) m.y0[i] = 5;
        return m;
    }
};

}  // namespace

std::vector<Family> circuit_families() {
    constexpr double kPeriod = 2e-3, kStep = kPeriod / 20;
    return {define<PeakDetector>({"peak detector", 1, 1, 0, 10.25 * kPeriod, kStep}),
            define<Rectifier>({"rectifier", 3, 3, 1, 10.25 * kPeriod, kStep}),
            define<DiodeLadder>({"diode ladder", 1, 24, 1, 2.3 * kPeriod, kStep}),
            define<Doubler>({"voltage doubler", 3, 3, 1, 5.3 * kPeriod, kStep}),
            define<BipolarChain>({"bipolar inverters", 2, 12, 1, 2.3 * kPeriod, kStep}),
            define<InverterChain>({"MOS inverters", 1, 60, 1, 20})};
}

}  // namespace stiffrk::campaign
