// Whether an equilibrium attracts, by the eigenvalues of J - lambda M.
#pragma once

#include <complex>

#include "step/work.hpp"

namespace stiffrk {

struct Mode {
    std::complex<double> eigenvalue;
    Index component;  ///< that it moves most, in tolerances
};

struct Modes {
    std::optional<Mode> growing;   ///< the fastest
    std::optional<Mode> undamped;  ///< one that oscillates, and neither grows nor decays
};

/// By Arnoldi's method on (sigma M - J)^-1 M, for a ladder of shifts between two rates. Slower modes count as
/// conserved totals. It finds all modes of up to 40 equations, and else those that converge. Throws
/// std::bad_alloc.
Modes find_modes(Work& work, double slowest, double fastest);

}  // namespace stiffrk
