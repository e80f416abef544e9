// Two implicit problems of the Test Set for IVP Solvers (Mazzia and Magherini), with its constants and
// reference values.
#pragma once

#include <array>
#include <cmath>
#include <stdexcept>
#include <string>
#include <vector>

#include "handle.hpp"

namespace stiffrk::testproblems {

struct ImplicitProblem {
    stiffrk_residual_fn residual;
    double t_end;
    std::vector<double> y0;
    std::vector<double> yp0;
    std::vector<double> reference;
    std::vector<int32_t> index{};
    std::vector<double> stop_times{};

    int n() const { return static_cast<int>(y0.size()); }
    /// With atol = rtol, over the variables of index 1.
    double correct_digits(const std::vector<double>& y) const {
        double error = 1e-16;
        for (size_t i = 0; i < y.size(); ++i)
            if (index.empty() || index[i] == 1)
                error = std::max(error, std::abs(y[i] - reference[i]) / (1 + std::abs(reference[i])));
        return -std::log10(error);
    }
};

inline Handle make_handle(const ImplicitProblem& problem, double rtol) {
    Handle handle(stiffrk_create_implicit(problem.n(), problem.residual, nullptr));
    stiffrk_set_tolerances(handle.get(), rtol, rtol);
    stiffrk_set_initial_slope(handle.get(), problem.yp0.data());
    stiffrk_set_index(handle.get(), problem.index.empty() ? nullptr : problem.index.data());
    stiffrk_set_stop_times(handle.get(), std::ssize(problem.stop_times), problem.stop_times.data());
    return handle;
}

/// Three transistors after Shichman and Hodges, with capacitances that depend on the voltages. F is the
/// current that leaves each of the 14 nodes.
namespace nand {

struct Node {
    double voltage;
    double rate = 0;
    double* current = nullptr;  ///< null for a source
};

/// A trapezium from 0 to 5 V, with ramps of 5.
inline Node pulse(double t, double period) {
    const double flat = period / 2 - 5, x = std::fmod(t, period) - flat;
    return x <= 0 ? Node{0} : x <= 5 ? Node{x, 1} : x <= 5 + flat ? Node{5} : Node{10 + flat - x, -1};
}

inline void flow(const Node& from, const Node& to, double current) {
    if (from.current != nullptr) *from.current += current;
    if (to.current != nullptr) *to.current -= current;
}

struct Channel {
    double threshold, body, surface, forward, backward;
};

/// `inner` holds the source, the drain and the two nodes of the bulk.
inline void transistor(const Channel& c, const Node* inner, const Node& source, const Node& drain,
                       const Node& gate) {
    const std::array ends{source, drain};
    for (int k = 0; k < 2; ++k) {
        const Node &own = inner[k], &bulk = inner[2 + k];
        flow(own, ends[k], (own.voltage - ends[k].voltage) / 4);
        flow(own, gate, 0.6e-4 * (own.rate - gate.rate));
        flow(bulk, {}, (bulk.voltage + 2.5) / 10);
        const double v = bulk.voltage - ends[k].voltage;
        const double capacitance = 2.4e-5 * (v <= 0 ? 1 / std::sqrt(1 - v / 0.87) : 1 + v / 1.74);
        flow(bulk, ends[k],
             capacitance * (bulk.rate - ends[k].rate) + (v <= 0 ? 1e-14 * std::expm1(v / 25.85) : 0));
    }
    const int low = inner[1].voltage >= inner[0].voltage ? 0 : 1;
    const double across = inner[1 - low].voltage - inner[low].voltage;
    const double shift =
        c.body * (std::sqrt(c.surface - inner[2 + low].voltage + ends[low].voltage) - std::sqrt(c.surface));
    const double drive = std::max(gate.voltage - inner[low].voltage - c.threshold - shift, 0.0),
                 open = std::min(across, drive);
    flow(inner[1 - low], inner[low],
         (low == 0 ? c.forward : c.backward) * open * (2 * drive - open) * (1 + 0.02 * across));
}

inline int residual(double t, const double* y, const double* yp, double* r, void* /*user*/) {
    constexpr Channel kDepletion{-2.43, 0.2, 1.28, 5.35e-4, 5.35e-4},
        kEnhancement{0.2, 0.035, 1.01, 1.748e-3, 1.748e-4};
    std::array<Node, 14> nodes{};
    for (int i = 0; i < 14; ++i) nodes[i] = {y[i], yp[i], &(r[i] = i == 4 || i == 9 ? 0.5e-4 * yp[i] : 0)};
    transistor(kDepletion, nodes.data(), nodes[4], {5}, nodes[4]);
    transistor(kEnhancement, &nodes[5], nodes[9], nodes[4], pulse(t, 20));
    transistor(kEnhancement, &nodes[10], {0}, nodes[9], pulse(t, 40));
    return 0;
}

}  // namespace nand

/// Simeon, Fuehrer and Rentrop's conical wheelset on a straight track at 30 m/s, of index 2. y holds the
/// position, yaw and roll; their rates and the excess spin; (psi, xi) of the right contact, and of the left;
/// and the two multipliers over 1e4.
namespace wheelset {

struct Vec {
    double x, y, z;
};
inline Vec operator+(Vec a, Vec b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
inline Vec operator*(double s, Vec a) { return {s * a.x, s * a.y, s * a.z}; }
inline double dot(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
inline Vec cross(Vec a, Vec b) {
    return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

/// The axle, and the two directions across it.
struct Frame {
    Frame(double yaw, double sin_roll, double cos_roll)
        : third{std::sin(yaw), 0, std::cos(yaw)},
          axle{third.z * cos_roll, sin_roll, -third.x * cos_roll},
          second(cross(third, axle)) {}
    Vec operator()(Vec v) const { return v.x * axle + v.y * second + v.z * third; }
    Vec third, axle, second;
};

inline constexpr double kSpeed = 30, kRadius = 0.1, kCone = 0.0262, kGauge = 0.1506, kRail = 0.06;

struct Contact {
    Contact(const Frame& frame, double x, double psi, double xi) {
        const double taper = -std::copysign(std::tan(kCone), xi),
                     radius = kRadius + std::tan(kCone) * (kGauge - std::abs(xi));
        const double sine = std::sin(psi), cosine = std::cos(psi);
        point = {xi, -radius * cosine, -radius * sine};
        wheel_normal = frame({taper, cosine, sine});
        const double on_rail = x + frame(point).x,
                     offset = on_rail - std::copysign(kGauge + kRail * std::sin(kCone), on_rail);
        rail_normal = {-offset / std::sqrt(kRail * kRail - offset * offset), -1, 0};
        curvature = 0.5 / (radius * std::hypot(1, taper)) + 0.5 / kRail;
        const double angle = std::atan(-wheel_normal.x / wheel_normal.y);
        sin_angle = std::sin(angle), cos_angle = std::cos(angle);
    }

    /// Kalker's creep forces, which saturate at the limit of friction.
    Vec friction(const double* y, double sin_roll, double cos_roll, double load) const {
        constexpr double kShear = 7.92e10;
        const Frame f(y[3] / cos_angle, sin_roll, cos_roll);
        const double spin = kSpeed / kRadius + y[10];
        const Vec turning = cross(Vec{0, y[8], 0} + y[9] * f.third + spin * f.axle, f(point)),
                  moving{y[5], y[6], kSpeed + y[7]};
        const Vec rolling = turning + -1 * moving,
                  creep = 2 / std::sqrt(dot(rolling, rolling)) * (turning + moving);
        const Vec sideways{f.third.z * cos_angle, sin_angle, -f.third.x * cos_angle};
        const double twist = 2 * (cos_angle * y[8] - sin_angle * spin) / std::sqrt(dot(rolling, rolling));
        const double size = std::cbrt(3 * std::abs(load) * 0.72 * 1.3537956 /
                                      (2 * 3.1415926 * curvature * kShear * std::sqrt(0.7115218)));
        const double limit = 0.12 * load, stiffness = kShear * size * size / limit;
        const double along = std::tanh(stiffness * 4.72772197 * dot(creep, f.third));
        const double across =
            std::tanh(stiffness * (4.27526987 * dot(creep, sideways) + 1.97203505 * size * twist));
        return -limit / std::max(1.0, std::hypot(along, across)) * (along * f.third + across * sideways);
    }

    Vec point{}, wheel_normal{}, rail_normal{};
    double curvature, sin_angle, cos_angle;
};

inline int residual(double /*t*/, const double* y, const double* yp, double* r, void* /*user*/) {
    constexpr double kMass = 16.08, kAxial = 0.0605, kCross = 0.366, kSpring = 2 * 6400;
    const double sine = std::sin(y[4]), cosine = std::cos(y[4]), yawing = y[8], rolling = y[9],
                 spin = kSpeed / kRadius + y[10];
    const Frame frame(y[3], sine, cosine);
    const std::array contacts{Contact(frame, y[0], y[13], y[14]), Contact(frame, y[0], y[11], y[12])};
    const Vec held = 1e4 * y[15] * contacts[0].rail_normal + 1e4 * y[16] * contacts[1].rail_normal;
    Vec force = held + Vec{-kSpring * y[0], -kMass * 9.81, -kSpring * y[2]};
    Vec moment{0, -kSpring * 0.19 * 0.19 * y[3], 0};
    double held_yaw = 0, held_roll = 0;
    for (int k = 0; k < 2; ++k) {
        const Contact &own = contacts[k], &other = contacts[1 - k];
        const double load = (other.cos_angle * held.x + other.sin_angle * held.y) /
                            (other.sin_angle * own.cos_angle - other.cos_angle * own.sin_angle);
        const Vec friction = own.friction(y, sine, cosine, load), arm = frame(own.point),
                  lever = cross(arm, own.rail_normal);
        force = force + friction, moment = moment + cross(arm, friction);
        held_yaw += 1e4 * y[15 + k] * lever.y, held_roll += 1e4 * y[15 + k] * dot(lever, frame.third);
        r[15 + k] =
            dot(own.rail_normal, {y[5], y[6], y[7]}) + lever.y * yawing + dot(lever, frame.third) * rolling;
        r[13 - 2 * k] = own.wheel_normal.z;
        r[14 - 2 * k] = own.rail_normal.x * own.wheel_normal.y + own.wheel_normal.x;
    }
    for (int i = 0; i < 5; ++i) r[i] = yp[i] - y[5 + i];
    r[5] = kMass * yp[5] - force.x, r[6] = kMass * yp[6] - force.y, r[7] = kMass * yp[7] - force.z;
    const double gyroscopic = kAxial * spin + (kAxial - kCross) * yawing * sine;
    r[8] = kCross * (cosine * yp[8] - yawing * rolling * sine) + gyroscopic * rolling -
           dot(moment, frame.second) - held_yaw;
    r[9] = kCross * yp[9] - gyroscopic * yawing * cosine - dot(moment, frame.third) - held_roll;
    r[10] = kAxial * (sine * yp[8] + yp[10] + yawing * rolling * cosine) - dot(moment, frame.axle);
    return 0;
}

}  // namespace wheelset

/// "nand" or "wheelset".
inline ImplicitProblem make_implicit_problem(const std::string& name) {
    if (name == "nand")
        return {nand::residual,
                80,
                {5, 5, -2.5, -2.5, 5, 3.62385, 5, -2.5, -2.5, 3.62385, 0, 3.62385, -2.5, -2.5},
                std::vector<double>(14),
                {4.971088699385777, 4.999752103929311, -2.499998781491227, -2.499999999999975,
                 4.970837023296724, -0.2091214032073855, 4.970593243278363, -2.500077409198803,
                 -2.499998781491227, -0.2090289583878100, -2.399999999966269e-4, -0.2091214032073855,
                 -2.499999999999991, -2.500077409198803},
                {},
                {5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 65, 70, 75, 80}};
    if (name != "wheelset") throw std::invalid_argument("there is no implicit problem " + name);
    return {
        wheelset::residual,
        10,
        {1.4941e-3, 4.0089e-7, 1.1241e-6, -2.8573e-4, 2.6459e-4, 0, 0, 0, 0, 0, 0, -7.4122380357667139e-6,
         -0.1521364296121248, 7.5634406395172940e-6, 0.1490635714733819, -8.3593e-3, -7.4144e-3},
        {0, 0, 0, 0, 0, -1.975258894011285, -1.0898297102811276e-3, 7.8855083626142589e-2, -5.533362821731549,
         -0.3487021489546511, -2.132968724380927, 0, 0, 0, 0, 0, 0},
        {8.6355386965811e-3, 1.3038281022727e-5, -9.3635784016818e-5, -1.3642299804033e-2, 1.5292895005422e-3,
         -7.6985374142666e-2, -2.5151106429207e-4, 2.0541188079539e-3, -0.23904837703692, -1.3633468454173e-2,
         -0.24421377661131, -3.3666751972196e-4, -0.15949425684022, 3.7839614386969e-4, 0.14173214964613,
         -1.0124044903201e-2, -5.6285630573753e-3},
        {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2}};
}

}  // namespace stiffrk::testproblems
