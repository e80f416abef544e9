// A scenario as a user would write it: in units of their own, as callbacks of the C API.
#pragma once

#include <memory>

#include "scenario.hpp"
#include "stiffrk/stiffrk.h"

namespace stiffrk::campaign {

using Handle = std::unique_ptr<stiffrk_solver, void (*)(stiffrk_solver*)>;

/// The user's number is zero + gain * the family's.
struct Unit {
    double gain = 1, zero = 0;

    double to_user(double x) const { return zero + gain * x; }
    double from_user(double y) const { return (y - zero) / gain; }
};

/// A parameter of the scenario as it stands in the user's array.
struct WrittenParameter {
    int index;     ///< in the scenario
    double value;  ///< in the array
    double gain;   ///< its change for a unit change of the scenario's
};

struct Units {
    explicit Units(int n) : y(n) {}

    double t = 1;
    std::vector<Unit> y;
    std::vector<WrittenParameter> parameters;
};

/// Each equation is scaled like its component, so an ODE stays an ODE. The `user` of each callback is the
/// model.
class Model {
  public:
    /// Refers to the scenario and the units.
    Model(const Scenario& scenario, const Units& units);

    Vector written;             ///< the array of parameters that the callbacks read
    std::vector<bool> is_on;    ///< for each cue: its switch, or the rest at its bound, is in force
    bool is_piecewise = false;  ///< `is_on` alone selects the branch of f, which then never jumps

    Vector to_user(const Vector& x) const;
    Vector from_user(const double* y) const;
    /// Positive past the cue's place.
    double event_function(int cue, double t, const double* y) const;
    /// Does what the handler does.
    void apply(int cue, double* y);
    /// Full, with leading dimension n.
    const Vector& mass() const { return mass_; }
    /// The half-width of the band of J.
    int width() const { return std::min(scenario_.family->bandwidth, scenario_.n() - 1); }

    /// With the switches of the handler as they are now. Its events are the cues that are events.
    /// If the cue of each stop is given, it has a handler for the doses and the resets.
    stiffrk::Model trace(bool is_implicit, const std::vector<int>* stop_cues = nullptr) const;

    static int f(double t, const double* y, double* dydt, void* user);
    static int full_jacobian(double t, const double* y, double* matrix, int32_t ld, void* user);
    static int band_jacobian(double t, const double* y, double* matrix, int32_t ld, void* user);
    static int product(double t, const double* y, const double* v, double* result, void* user);
    static int by_parameters(double t, const double* y, double* matrix, int32_t ld, void* user);
    /// F = M y' - f
    static int residual(double t, const double* y, const double* yp, double* result, void* user);
    template <bool kBand>
    static int derivatives(double t, const double* y, const double* yp, double* by_y, double* by_yp,
                           int32_t ld, void* user);

  private:
    double parameter(int index) const;
    template <class T, class P>
    void evaluate(double t, const double* y, const T* x, int seeded, T* dydt) const;
    /// Leaves in `slopes_` the derivative of f along the gradients of `state_`, and by parameter `seeded`.
    void differentiate(double t, const double* y, int seeded);
    void load(const double* y);
    void for_each_jacobian_entry(double t, const double* y, const auto& set);

    const Scenario& scenario_;
    const Units& units_;
    Vector mass_, x_;
    std::vector<Dual> state_, slopes_;
};

}  // namespace stiffrk::campaign
