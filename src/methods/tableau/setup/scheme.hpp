// A tableau made ready to run: the order of its stages, and how to solve each group of them.
#pragma once

#include <cstdint>
#include <vector>

#include "linear/core/solver.hpp"
#include "methods/tableau/setup/interpolant.hpp"
#include "methods/tableau/setup/tableau.hpp"

namespace stiffrk::tableau {

/// In place of a count of diagonal iterations.
inline constexpr int kUntilConverged = -1;

/// Consecutive stages that are solved together. With G the inverse of their block of A, Newton's method needs
/// the solution of (G M / h - J) dZ = r. Writing G = T L T^-1 splits that into systems of size n.
struct Block {
    enum class Kind : uint8_t {
        explicit_stage,
        separate,  ///< L is real and diagonal, so the systems are independent
        chain,     ///< L is a lower triangle of equal entries, so they are solved in turn with one matrix
        complex,   ///< L has complex pairs, so the linear solver takes all its systems at once
    };

    Kind kind = Kind::explicit_stage;
    int first = 0;
    int size = 1;
    std::vector<double> gains{};  ///< G, by rows
    std::vector<double> into{};   ///< T^-1, with a row for each right-hand side; empty for the identity
    std::vector<double> back{};   ///< T; empty for the identity
    std::vector<int> shifts{};    ///< separate and chain: the real shift of each system
};

/// A step keeps one vector V_i for each stage: Z_i = Y_i - y if it is implicit, and h f(Y_i) if it is
/// explicit. Everything else is a combination of these. So f is never evaluated at a converged stage, where
/// stiffness would magnify Newton's error, and M is never inverted.
struct Scheme {
    /// `iterations` is 0, kUntilConverged or a count. Throws Unsupported.
    Scheme(const Tableau& tableau, int iterations);

    /// Why the method cannot take a problem with a mass matrix, as a phrase that follows its name; or null.
    /// `index` is the highest of any variable, or 0 if M is regular.
    const char* objection(int index) const;

    /// Whether a node lies outside the step.
    bool overshoots() const;
    bool is_explicit() const { return eigenvalues.systems() == 0; }
    bool doubles_steps() const { return error.empty(); }

    int stages = 0;
    int main_stages = 0;   ///< the later ones serve only the error estimate
    int start_stages = 0;  ///< the first ones, whose Y is y
    int sweeps = 0;        ///< of the diagonal iteration, as given
    std::vector<Block> blocks;
    Shifts eigenvalues;  ///< h times the shifts

    std::vector<double> c;
    /// Row i gives, from the vectors V of the earlier blocks, Y_i - y for an explicit stage and their part of
    /// h Y_i' for an implicit one.
    std::vector<double> earlier;
    std::vector<double> result;  ///< y_new - y from V
    std::vector<double> error;   ///< y_new less the embedded result, from V; empty if there is none

    std::vector<double> sweep_rows;  ///< D^-1 (A - D), for a counted diagonal iteration
    std::vector<double> quadrature;  ///< b, if that iteration does not end on a stage

    Interpolant single;
    Interpolant doubled;  ///< if steps are doubled

    int order = 0;
    int stage_order = 0;
    int error_order = 0;       ///< the estimate is O(h^(error_order + 1))
    double amplification = 1;  ///< of an error in the stages, by the result or the estimate
    double r_at_infinity = 0;  ///< |R(infinity)|
    bool damps = false;        ///< y_new is a stage and R(infinity) = 0, so it lies on the slow manifold
    bool estimate_is_sharp = false;  ///< it tends to the true error of y_new
    bool filters_error = false;      ///< the embedded estimate must be damped in the stiff components
    bool needs_slopes = false;       ///< y' itself is needed, not just M y'
};

}  // namespace stiffrk::tableau
