// Random reaction networks with mass-action kinetics.
#pragma once

#include <algorithm>
#include <random>
#include <stdexcept>

#include "stiffrk/stiffrk.h"
#include "testproblems/define.hpp"
#include "testproblems/handle.hpp"

namespace stiffrk::bench {

/// The model of the latest `make_network`, since the legacy callbacks carry no data.
struct Network {
    static constexpr int kNone = -1;
    struct Reaction {
        int a, b;  ///< consumed; b may be kNone
        int c, d;  ///< produced; d may be kNone
        double rate;
    };
    static inline std::vector<Reaction> reactions;

    static void f(int n, double /*t*/, const double* y, double* dydt) {
        std::fill_n(dydt, n, 0.0);
        for (const Reaction& r : reactions) {
            const double flux = r.rate * y[r.a] * (r.b == kNone ? 1 : y[r.b]);
            spread(r, flux, [&](int i, double value) { dydt[i] += value; });
        }
    }
    static void jacobian(int /*n*/, double /*t*/, const double* y, auto& add) {
        for (const Reaction& r : reactions) {
            spread(r, r.rate * (r.b == kNone ? 1 : y[r.b]), [&](int i, double value) { add(i, r.a, value); });
            if (r.b != kNone) spread(r, r.rate * y[r.a], [&](int i, double value) { add(i, r.b, value); });
        }
    }

    static void spread(const Reaction& r, double flux, const auto& add) {
        add(r.a, -flux), add(r.c, flux);
        if (r.b != kNone) add(r.b, -flux);
        if (r.d != kNone) add(r.d, flux);
    }
};

/// n species with masses of 1 to 4, which about 3 n reactions conserve. Rate constants span eight decades.
/// The seed also chooses how many reactions have a reverse, whether a few radicals take part in most of them,
/// how many species are present at first, and atol. The reference is `radau` at a tolerance of 1e-13.
inline testproblems::Problem make_network(int n, int seed) {
    std::mt19937_64 engine(1000 * seed + n);
    const auto uniform = [&] { return std::ldexp(static_cast<double>(engine() >> 11), -53); };
    const auto decades = [&](double least, double most) {
        return std::pow(10, least + (most - least) * uniform());
    };
    const double reversible = 0.3 * (seed % 3), radical_share = 0.5 * (seed % 2);
    const auto species = [&] {
        return static_cast<int>(uniform() * (uniform() < radical_share ? 2 + n / 10 : n));
    };
    const auto partner = [&] { return uniform() < 0.35 ? Network::kNone : species(); };
    const auto mass = [](int i) { return i == Network::kNone ? 0 : 1 + i % 4; };

    Network::reactions.clear();
    while (std::ssize(Network::reactions) < 3 * n) {
        const int first = static_cast<int>(std::ssize(Network::reactions)) % n;
        const Network::Reaction r{uniform() < 0.5 ? first : species(), partner(), species(), partner(),
                                  decades(-2, 6)};
        if (mass(r.a) + mass(r.b) != mass(r.c) + mass(r.d) || r.a == r.c || r.a == r.d) continue;
        Network::reactions.push_back(r);
        if (uniform() < reversible) Network::reactions.push_back({r.c, r.d, r.a, r.b, decades(-2, 6)});
    }
    std::vector<double> y0(n);
    for (int i = 0; i < n; ++i) y0[i] = i % (1 + seed / 2 % 3) == 0 ? decades(-2, 0) : 0;

    testproblems::Problem problem = testproblems::define<Network>(
        {.y0 = y0, .t_end = decades(-1, 1.5), .atol_over_rtol = seed / 4 % 2 == 0 ? 1e-3 : 1e-6});
    problem.name = "network-" + std::to_string(n) + "." + std::to_string(seed);
    const testproblems::Handle handle = make_handle(problem, 1e-13);
    stiffrk_set_method(handle.get(), "radau");
    if (stiffrk_solve(handle.get(), 0, problem.t_end, y0.data()) != STIFFRK_OK)
        throw std::runtime_error(problem.name + ": " + stiffrk_message(handle.get()));
    problem.reference = {"radau", 9, y0};
    for (int i = 0; i < n; ++i) problem.reference.components.push_back(i);
    return problem;
}

}  // namespace stiffrk::bench
