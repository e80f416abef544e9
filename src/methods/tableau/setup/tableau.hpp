// A Runge-Kutta method as its coefficients, and how its stages depend on each other.
#pragma once

#include <stdexcept>
#include <vector>

#include "methods/tableau/setup/extended.hpp"

namespace stiffrk::tableau {

inline constexpr int kMaxStages = 32;

/// An explicit first stage is a stage like the others, with a zero row in A.
struct Tableau {
    Matrix a{};
    Vector b{};
    Vector c{};
    Vector embedded{};  ///< weights of another order, or empty
    Vector diagonal{};  ///< D of the diagonal iteration, or empty

    int stages() const { return length(b); }
};

/// Says why a method cannot do what is asked of it, in a phrase that follows its name. Only set-up throws it.
struct Unsupported : std::runtime_error {
    using std::runtime_error::runtime_error;
};

/// Fills c with the row sums of A.
Tableau from_coefficients(Matrix a, Vector b);
/// The tableau of the listed stages, in that order.
Tableau with_stages(const Tableau& tableau, const std::vector<int>& stages);

/// The stages on which a result with these weights depends, in rising order.
std::vector<int> needed_stages(const Matrix& a, const Vector& weights);
/// The least sets of stages that must be solved together, each after those it depends on. Stages with a zero
/// row come first.
std::vector<std::vector<int>> coupled_groups(const Matrix& a);

}  // namespace stiffrk::tableau
