// Two reaction systems with their rate constants as parameters, for ensembles.
//
// The arguments k, y and dydt are anything with operator[], such as pointers, arrays of SIMD vectors or
// strided views of one lane. The Jacobians call add(i, j, value) for each term, to be summed into a zeroed
// matrix.
#pragma once

#include <array>
#include <cstddef>
#include <type_traits>

namespace stiffrk::testproblems {

/// Robertson's autocatalytic reaction: A -> B, 2 B -> B + C, B + C -> A + C.
struct RobertsonKinetics {
    static constexpr int size = 3;
    static constexpr std::array<double, 3> rates = {0.04, 3e7, 1e4};
    static constexpr std::array<double, size> y0 = {1, 0, 0};

    static void f(const auto& k, const auto& y, auto&& dydt) {
        const auto first = -k[0] * y[0] + k[2] * y[1] * y[2];
        const auto third = k[1] * y[1] * y[1];
        dydt[0] = first;
        dydt[1] = -first - third;
        dydt[2] = third;
    }

    static constexpr void jacobian(const auto& k, const auto& y, auto&& add) {
        const auto by_b = k[2] * y[2];
        const auto by_c = k[2] * y[1];
        const auto squared = (k[1] + k[1]) * y[1];
        add(0, 0, -k[0]);
        add(0, 1, by_b);
        add(0, 2, by_c);
        add(1, 0, k[0]);
        add(1, 1, -by_b - squared);
        add(1, 2, -by_c);
        add(2, 1, squared);
    }
};

/// Verwer's air pollution model: 25 reactions among 20 species, by the law of mass action.
struct PollutionKinetics {
    static constexpr int size = 20;
    static constexpr std::array<double, 25> rates = {
        0.35,   26.6,  1.23e4, 8.6e-4, 8.2e-4, 1.5e4,   1.3e-4, 2.4e4, 1.65e4, 9e3,    0.022, 1.2e4, 1.88,
        1.63e4, 4.8e6, 3.5e-4, 0.0175, 1e8,    4.44e11, 1240,   2.1,   5.78,   0.0474, 1780,  3.12};
    static constexpr std::array<double, size> y0 = {0, 0.2, 0, 0.04, 0, 0, 0.1,   0.3, 0.01, 0,
                                                    0, 0,   0, 0,    0, 0, 0.007, 0,   0,    0};

    static void f(const auto& k, const auto& y, auto&& dydt) {
        // Sums in a local array stay in registers, whatever the arguments may alias.
        std::array<std::remove_cvref_t<decltype(k[0] * y[0])>, size> sum{};
#pragma GCC unroll 25
        for (std::size_t r = 0; r < reactions.size(); ++r) {
            const Reaction& reaction = reactions[r];
            const auto rate = k[r] * y[reaction.a];
            spread(reaction, reaction.b == none ? rate : rate * y[reaction.b],
                   [&](int i, const auto& value) { sum[i] += value; });
        }
#pragma GCC unroll 20
        for (int i = 0; i < size; ++i) dydt[i] = sum[i];
    }

    static constexpr void jacobian(const auto& k, const auto& y, auto&& add) {
#pragma GCC unroll 25
        for (std::size_t r = 0; r < reactions.size(); ++r) {
            const Reaction& reaction = reactions[r];
            const auto add_to_column = [&](int j, const auto& derivative) {
                spread(reaction, derivative, [&](int i, const auto& value) { add(i, j, value); });
            };
            if (reaction.b == none) {
                add_to_column(reaction.a, k[r]);
            } else {
                add_to_column(reaction.a, k[r] * y[reaction.b]);
                add_to_column(reaction.b, k[r] * y[reaction.a]);
            }
        }
    }

  private:
    static constexpr int none = -1;

    /// a + b -> products.
    struct Reaction {
        int a, b;
        std::array<int, 3> products;
    };
    static constexpr std::array<Reaction, 25> reactions = {{
        {0, none, {1, 2, none}},     {1, 3, {0, none, none}},    {4, 1, {0, 5, none}},
        {6, none, {4, 4, 7}},        {6, none, {7, none, none}}, {6, 5, {4, 7, none}},
        {8, none, {4, 7, 9}},        {8, 5, {10, none, none}},   {10, 1, {0, 9, 11}},
        {10, 0, {12, none, none}},   {12, none, {0, 10, none}},  {9, 1, {0, 13, none}},
        {13, none, {4, 6, none}},    {0, 5, {14, none, none}},   {2, none, {3, none, none}},
        {3, none, {15, none, none}}, {3, none, {2, none, none}}, {15, none, {5, 5, none}},
        {15, none, {2, none, none}}, {16, 5, {4, 17, none}},     {18, none, {1, none, none}},
        {18, none, {0, 2, none}},    {0, 3, {18, none, none}},   {18, 0, {19, none, none}},
        {19, none, {0, 18, none}},
    }};

    /// Takes `rate` from each reactant and gives it to each product.
    static constexpr void spread(const Reaction& reaction, const auto& rate, auto add) {
        add(reaction.a, -rate);
        if (reaction.b != none) add(reaction.b, -rate);
#pragma GCC unroll 3
        for (const int product : reaction.products)
            if (product != none) add(product, rate);
    }
};

}  // namespace stiffrk::testproblems
