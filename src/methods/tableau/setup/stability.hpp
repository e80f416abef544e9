// The stability function: what a step does to y' = lambda y, with z = h lambda.
#pragma once

#include "methods/tableau/setup/tableau.hpp"

namespace stiffrk::tableau {

/// R(z) = 1 + z b^T (I - z A)^-1 e, as a quotient of polynomials whose last coefficients are not zero.
struct StabilityFunction {
    Vector numerator;
    Vector denominator;

    bool vanishes_at_infinity() const { return numerator.size() < denominator.size(); }
    bool is_bounded_at_infinity() const { return numerator.size() <= denominator.size(); }
};

StabilityFunction stability_function(const Tableau& tableau);
bool is_a_stable(const StabilityFunction& r);

}  // namespace stiffrk::tableau
