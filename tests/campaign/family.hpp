// Families of strongly nonlinear or switching models, whose members have random parameters.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <random>
#include <vector>

#include "stiffrk/model.hpp"
#include "testproblems/dual.hpp"

namespace stiffrk::campaign {

using Vector = std::vector<double>;
using Dual = testproblems::Dual<1>;

inline constexpr int kParameters = 6;
using Parameters = std::array<double, kParameters>;

/// The standard distributions differ between libraries, and a seed has to mean the same everywhere.
class Random {
  public:
    explicit Random(uint64_t seed) : bits_(seed) {}
    double uniform(double low, double high) {
        return low + (high - low) * 0x1p-53 * static_cast<double>(bits_() >> 11);
    }
    double log_uniform(double low, double high) { return low * std::pow(high / low, uniform(0, 1)); }
    /// One of 0 to count - 1.
    int below(size_t count) { return static_cast<int>(bits_() % count); }
    bool chance(double probability) { return uniform(0, 1) < probability; }
    template <class T>
    T pick(const std::vector<T>& choices) {
        return choices[below(choices.size())];
    }

  private:
    std::mt19937_64 bits_;
};

/// One initial value problem, with bounds that its solution obeys for physical reasons.
struct Member {
    Member(int n, const Parameters& parameters, double start, double least, double most)
        : p(parameters), y0(n, start), low(n, least), high(n, most) {}

    Parameters p;
    Vector y0, low, high;
    /// Of the narrowest smooth switch in f, in y or in t. To a tolerance that is wider, it is a jump.
    double switch_width = INFINITY;
};

struct Family {
    const char* name = "";
    int least_size = 1, most_size = 1;  ///< both multiples of `least_size`
    int bandwidth = 1;                  ///< of J and M
    double t_end = 1;
    double max_step = 0;  ///< for the runs that bound h; a fiftieth of the interval if 0
    double atol_over_rtol = 1e-3;
    /// The reference takes at least so many steps. It misses a switch in the first eighth of one.
    int landings = 400;
    /// The solution has sharp corners, so the reference also looks into that first eighth.
    bool has_corners = false;

    void (*f)(int n, double t, const double* y, const double* p, double* dydt) = nullptr;
    void (*f_dual)(int n, double t, const Dual* y, const double* p, Dual* dydt) = nullptr;
    void (*f_dual_parameters)(int n, double t, const Dual* y, const Dual* p, Dual* dydt) = nullptr;
    /// Null unless f takes t as any type of number too.
    void (*f_traced)(int n, const Expression& t, const Expression* y, const Expression* p,
                     Expression* dydt) = nullptr;
    double (*mass)(int n, int i, int j) = nullptr;  ///< null for the identity
    Member (*draw)(int n, Random& random) = nullptr;

    double mass_entry(int n, int i, int j) const { return mass != nullptr ? mass(n, i, j) : i == j ? 1 : 0; }

    /// A stream that depends on the seed, the family's name and the number alone.
    Random stream(uint64_t seed, uint64_t number) const;

    /// Calls set(i, j, value) for each entry of the exact Jacobian within the band.
    template <class Set>
    void differentiate(int n, double t, const double* y, const double* p, const Set& set) const {
        thread_local std::vector<Dual> in, out;
        const int period = 2 * bandwidth + 1;
        out.resize(n);
        for (int first = 0; first < std::min(n, period); ++first) {
            in.assign(y, y + n);
            for (int j = first; j < n; j += period) in[j].gradient[0] = 1;
            f_dual(n, t, in.data(), p, out.data());
            for (int j = first; j < n; j += period)
                for (int i = std::max(0, j - bandwidth); i < std::min(n, j + bandwidth + 1); ++i)
                    set(i, j, out[i].gradient[0]);
        }
    }
};

inline Family with_corners(Family family) {
    family.has_corners = true;
    return family;
}

/// Completes a family from a struct with the static functions f, for any number types, draw and perhaps mass.
template <class Model>
Family define(Family family) {
    const auto f = [](int n, double t, const auto* y, const auto* p, auto* dydt) {
        Model::f(n, t, y, p, dydt);
    };
    family.f = f;
    family.f_dual = f;
    family.f_dual_parameters = f;
    if constexpr (requires(Expression * x) { Model::f(0, *x, x, x, x); })
        family.f_traced = Model::template f<Expression>;
    family.draw = Model::draw;
    if constexpr (requires { Model::mass; }) family.mass = Model::mass;
    if (family.max_step == 0) family.max_step = family.t_end / 50;
    return family;
}

using std::cos, std::exp, std::log, std::pow, std::sin, std::sqrt, std::tanh;

template <class T>
T choose(bool condition, const T& a, const T& b) {
    return condition ? a : b;
}
inline Expression choose(const Expression& condition, const Expression& a, const Expression& b) {
    return select(condition, a, b);
}

template <class T>
T positive_part(const T& x) {
    return choose(x > 0, x, T(0));
}
template <class T>
T at_most(const T& x, double most) {
    return choose(x > most, T(most), x);
}
/// max(x, 0)^p, with a finite derivative at 0.
template <class T>
T positive_power(const T& x, const auto& p) {
    return choose(x > 0, T(pow(x, p)), T(0));
}

std::vector<Family> circuit_families();
std::vector<Family> reaction_families();
std::vector<Family> machine_families();
std::vector<Family> control_families();
std::vector<Family> hysteresis_families();
std::vector<Family> physiology_families();
std::vector<Family> hydrology_families();
/// No method is tuned on these.
std::vector<Family> held_out_families();

/// Circuits, reactions and machines, which both campaigns run.
std::vector<Family> core_families();
/// All that are not held out.
std::vector<Family> tuning_families();

}  // namespace stiffrk::campaign
