// A chemical mechanism in a shared library, with KPP's Rosenbrock integrator for it. The library exports
// each name that is passed to `need`, after "mechanism_".
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>
#include <vector>

#include "bench/peers/library.hpp"
#include "stiffrk/stiffrk.h"

namespace stiffrk::bench {

inline constexpr double kDay = 86400;
inline constexpr double kAtolOverRtol = 1e4;  ///< molecules in a cubic centimetre
inline constexpr std::array kDigits = {2.0, 3.0, 6.0};
/// `integrate` numbers them from 1.
inline constexpr std::array kKppMethods = {"Ros2", "Ros3", "Ros4", "Rodas3", "Rodas4", "Rang3", "Rodas3.1"};
/// A first step of this size stands for the step that the last interval ended with.
inline constexpr double kCarried = -1;
inline constexpr std::array kFirstSteps{std::pair{"default", 0.0}, std::pair{"1 s", 1.0},
                                        std::pair{"60 s", 60.0}, std::pair{"1200 s", 1200.0},
                                        std::pair{"carried", kCarried}};

struct Mechanism {
    explicit Mechanism(const std::string& path) : library(path) {
        std::array<int, 4> sizes{};
        need<void(int*)>("sizes")(sizes.data());
        n = sizes[0], reactions = sizes[2], fixed_species = sizes[3];
        y0.resize(n);
        need<void(double*, double*)>("start")(y0.data(), &t0);
    }

    /// The rate constants for a time of day.
    [[nodiscard]] std::vector<double> rates_at(double t, const double* y) const {
        std::vector<double> rates(reactions);
        std::vector<double> fixed(fixed_species);
        need<void(double, const double*)>("freeze")(t, y);
        need<void(double*, double*)>("get_rates")(rates.data(), fixed.data());
        return rates;
    }

    /// The relative error of the worst species.
    [[nodiscard]] double error(const double* y, const double* reference) const {
        double worst = 0;
        for (int i = 0; i < n; ++i) {
            const double own = (y[i] - reference[i]) / (kAtolOverRtol + std::abs(reference[i]));
            worst = std::isnan(own) ? INFINITY : std::max(worst, std::abs(own));
        }
        return worst;
    }

    template <class Function>
    [[nodiscard]] Function* need(const std::string& name) const {
        Function* const found = library.find<Function>("mechanism_" + name);
        if (found == nullptr) throw std::runtime_error(library.name + " does not export mechanism_" + name);
        return found;
    }

    Library library;
    int n = 0, reactions = 0, fixed_species = 0;
    double t0 = 0;
    std::vector<double> y0;
    const int* starts = need<const int*()>("starts")();
    const int* rows = need<const int*()>("rows")();
    stiffrk_rhs_fn f = need<std::remove_pointer_t<stiffrk_rhs_fn>>("rhs");
    stiffrk_sparse_jacobian_fn sparse =
        need<std::remove_pointer_t<stiffrk_sparse_jacobian_fn>>("sparse_jacobian");
    stiffrk_jacobian_fn full = need<std::remove_pointer_t<stiffrk_jacobian_fn>>("full_jacobian");
    void (*set_rates)(const double*) = need<void(const double*)>("set_rates");
    /// Whether f and J compute the rate constants anew, for their own t.
    void (*vary)(int) = need<void(int)>("vary");
    using Integrate = int(int method, double t0, double t1, double* y, double rtol, double atol, double* h,
                          int* counts);
    Integrate* integrate = need<Integrate>("integrate");
};

}  // namespace stiffrk::bench
