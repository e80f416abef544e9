// Rain on soil.
#include "shapes.hpp"

namespace stiffrk::campaign {
namespace {

/// Two storms fill a soil store, which dries by evaporation and spills when it is full. Both thresholds are
/// smoothed, as Kavetski and Kuczera advise. The spill runs through reservoirs with Manning's exponent. y in
/// mm, t in days. p: the capacity, the width of the thresholds, the evaporation, the depth of a storm, their
/// two starts.
struct Catchment {
    template <class T>
    static void f(int n, double t, const T* y, const auto* p, T* dydt) {
        constexpr double kLength = 2.5;
        const auto rain = 2 * p[3] / kLength * (pulse(t, p[4], kLength) + pulse(t, p[5], kLength));
        T in = rain * smooth_step((y[0] - p[0]) / p[1]);
        dydt[0] = rain - in - p[2] * tanh(y[0] / p[1]);
        for (int i = 1; i < n; ++i) {
            const T out = 0.5 * positive_power(y[i], 5.0 / 3);
            dydt[i] = in - out;
            in = out;
        }
    }
    static Member draw(int n, Random& r) {
        Member m(n,
                 {r.uniform(20, 50), r.log_uniform(1e-3, 1), r.uniform(2, 5), r.uniform(80, 150),
                  r.uniform(4, 16), r.uniform(35, 52)},
                 0, 0, 150);
        m.y0[0] = m.p[0] / 2;
        return m;
    }
};

/// Water from two floods soaks into 50 cm of dry soil, by Richards's equation with Brooks and Corey's power
/// laws. The bottom drains freely. y: the saturation; t in hours. p: the conductivity in cm/h, the pore-size
/// index, the air-entry head in cm, the two starts, the first saturation.
struct Infiltration {
    template <class T>
    static void f(int n, double t, const T* y, const auto* p, T* dydt) {
        constexpr double kPorosity = 0.4, kLength = 3;
        const double depth = 50.0 / n;
        const auto conductivity = [&](const T& s) { return p[0] * positive_power(s, 3 + 2 / p[1]); };
        // Kirchhoff's potential, the integral of the conductivity over the head
        const auto potential = [&](const T& s) {
            return p[0] * p[2] / (1 + 3 * p[1]) * positive_power(s, 3 + 1 / p[1]);
        };
        T above = potential(y[0]);
        T in = (pulse(t, p[3], kLength) + pulse(t, p[4], kLength)) *
               (p[0] + 2 * (potential(T(1)) - above) / depth);
        for (int i = 0; i < n; ++i) {
            const T below = i + 1 < n ? potential(y[i + 1]) : above;
            const T out = conductivity(y[i]) + (above - below) / depth;
            dydt[i] = (in - out) / (kPorosity * depth);
            in = out, above = below;
        }
    }
    static Member draw(int n, Random& r) {
        const Parameters p{r.log_uniform(0.5, 10), r.uniform(0.25, 0.7), r.uniform(7, 30),
                           r.uniform(2, 12),       r.uniform(28, 42),    r.uniform(0.05, 0.3)};
        return {n, p, p[5], 0, 1};
    }
};

}  // namespace

std::vector<Family> hydrology_families() {
    return {with_corners(define<Catchment>({"catchment", 2, 10, 1, 60})),
            define<Infiltration>({"infiltration", 5, 30, 1, 48})};
}

}  // namespace stiffrk::campaign
