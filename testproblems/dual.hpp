// Exact Jacobians of small models by forward differentiation of their f.
#pragma once

#include <array>
#include <bitset>
#include <cmath>

namespace stiffrk::testproblems {

/// A number with its derivatives by N unknowns.
template <int N>
struct Dual {
    double value;
    std::array<double, N> gradient{};
    std::bitset<N> depends_on;  ///< by the formula, even where the derivative happens to be zero

    Dual(double constant = 0) : value(constant) {}

    /// The chain rule for a function of a and b with the given value and partial derivatives.
    static Dual chain(double result, double by_a, const Dual& a, double by_b = 0, const Dual& b = {}) {
        Dual c = result;
        for (int j = 0; j < N; ++j) c.gradient[j] = by_a * a.gradient[j] + by_b * b.gradient[j];
        c.depends_on = a.depends_on | b.depends_on;
        return c;
    }

    friend Dual operator-(const Dual& a) { return chain(-a.value, -1, a); }
    friend Dual operator+(const Dual& a, const Dual& b) { return chain(a.value + b.value, 1, a, 1, b); }
    friend Dual operator-(const Dual& a, const Dual& b) { return chain(a.value - b.value, 1, a, -1, b); }
    friend Dual operator*(const Dual& a, const Dual& b) {
        return chain(a.value * b.value, b.value, a, a.value, b);
    }
    friend Dual operator/(const Dual& a, const Dual& b) {
        const double quotient = a.value / b.value;
        return chain(quotient, 1 / b.value, a, -quotient / b.value, b);
    }
    friend bool operator>(const Dual& a, double b) { return a.value > b; }
    friend Dual sin(const Dual& a) { return chain(std::sin(a.value), std::cos(a.value), a); }
    friend Dual cos(const Dual& a) { return chain(std::cos(a.value), -std::sin(a.value), a); }
    friend Dual sqrt(const Dual& a) { return chain(std::sqrt(a.value), 0.5 / std::sqrt(a.value), a); }
    friend Dual log(const Dual& a) { return chain(std::log(a.value), 1 / a.value, a); }
    friend Dual exp(const Dual& a) {
        const double power = std::exp(a.value);
        return chain(power, power, a);
    }
    friend Dual tanh(const Dual& a) {
        const double ratio = std::tanh(a.value);
        return chain(ratio, 1 - ratio * ratio, a);
    }
    friend Dual pow(const Dual& a, double p) {
        const double lower = std::pow(a.value, p - 1);
        return chain(lower * a.value, p * lower, a);
    }
    friend Dual pow(const Dual& a, const Dual& p) {
        const double lower = std::pow(a.value, p.value - 1), power = lower * a.value;
        return chain(power, p.value * lower, a, power * std::log(a.value), p);
    }
};

/// Adds the Jacobian to a model that has a `size` and an f for any number type. Each component of f must
/// use the same unknowns on every branch, since the sparsity pattern is taken once.
template <class Model>
struct Differentiated : Model {
    static void jacobian(int n, double t, const double* y, auto& add) {
        std::array<Dual<Model::size>, Model::size> dydt;
        differentiate(n, t, y, dydt.data());
        for (int j = 0; j < Model::size; ++j)
            for (int i = 0; i < Model::size; ++i)
                if (dydt[i].depends_on[j]) add(i, j, dydt[i].gradient[j]);
    }

  private:
    /// Out of line, so that all storage schemes share one copy of this long code.
    [[gnu::noinline]] static void differentiate(int n, double t, const double* y, Dual<Model::size>* dydt) {
        std::array<Dual<Model::size>, Model::size> unknowns;
        for (int j = 0; j < Model::size; ++j) {
            unknowns[j].value = y[j];
            unknowns[j].gradient[j] = 1;
            unknowns[j].depends_on[j] = true;
        }
        Model::f(n, t, unknowns.data(), dydt);
    }
};

}  // namespace stiffrk::testproblems
