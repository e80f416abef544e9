// Diode circuits, on which a Jacobian from the wrong side of the knee is off by tens of decades.
#pragma once

#include <cmath>
#include <numbers>

namespace stiffrk::tests {

inline constexpr double kThermalVoltage = 0.0271425;
inline double diode(double v) { return 1e-14 * (std::exp(v / kThermalVoltage) - 1); }
inline double mains(double t) { return 10 * std::sin(1000 * std::numbers::pi * t); }

/// A peak detector with a load of 1000 ohms: the slope of its voltage y, and the derivative of that.
inline double detector(double t, double y, double capacity = 1e-7) {
    return (diode(mains(t) - y) - y / 1000) / capacity;
}
inline double detector_jacobian(double t, double y, double capacity = 1e-7) {
    return -((diode(mains(t) - y) + 1e-14) / kThermalVoltage + 1e-3) / capacity;
}

/// A half-wave rectifier with M = diag(0, 0, 1e-4).
template <class In, class Out>
void rectifier(double t, const In& y, const Out& f, double resistance = 100, double gain = 1) {
    const double through = diode(y[0] - y[1]), onward = (y[1] - y[2]) / resistance;
    f[0] = 2 * (gain * mains(t) - y[0]) - through;
    f[1] = through - onward;
    f[2] = onward - y[2] / 1000;
}

}  // namespace stiffrk::tests
