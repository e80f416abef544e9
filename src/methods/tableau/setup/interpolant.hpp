// Dense output for any tableau: a continuous extension, fitted to the order conditions at set-up.
#pragma once

#include <array>

#include "methods/tableau/setup/tableau.hpp"

namespace stiffrk::tableau {

inline constexpr int kMaxDegree = 15;

/// u(x) = y(t + x h) in Newton's form with the nodes 1, 0, ... Its first two blocks are y_new and y_new - y,
/// and each further one is a combination of the stage vectors V (see Scheme).
///
/// An implicit method uses the stage values alone. They lie on the slow manifold of a stiff problem or a DAE,
/// whereas h f(Y) would multiply their errors by the stiffness.
struct Interpolant {
    using Basis = std::array<double, kMaxDegree + 1>;

    int degree = 1;  ///< the error is O(h^(degree + 1)), if any stage is of use
    int vectors = 0;
    std::vector<double> nodes{};
    std::vector<double> weights{};  ///< `vectors` numbers for each block from the third on

    /// What multiplies each block in u(x), and in u'(x).
    Basis values_at(double x) const;
    Basis slopes_at(double x) const;
};

/// For one step. Its order is at most `order`.
Interpolant fit_single_step(const Tableau& tableau, int order);
/// For a step and its two halves, whose stage vectors follow each other. Those of an implicit method's second
/// half must be measured from the start of the first.
Interpolant fit_doubled_step(const Tableau& tableau, int order);

}  // namespace stiffrk::tableau
