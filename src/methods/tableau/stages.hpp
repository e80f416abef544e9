// One Runge-Kutta step of any scheme: solves its stages, block by block.
#pragma once

#include "methods/tableau/convergence.hpp"
#include "methods/tableau/setup/scheme.hpp"
#include "step/work.hpp"

namespace stiffrk::tableau {

/// A step to take, and where to put its results.
struct Leg {
    double t;
    double h;
    const double* y;
    LinearSolver& linear;  ///< factored for this h
    double* v;             ///< the stage vectors
    double* change;        ///< gets y_new - y
    bool guessed;          ///< v holds starting values
};

/// The most stages in a block, or planes in a solve.
int width_of(const Scheme& scheme);

struct Stages {
    static Index vectors(const Scheme& scheme) {
        return Index{5} * width_of(scheme) + (scheme.sweeps > 0 ? scheme.stages : 0);
    }
    Stages(Work& work, const Scheme& given);

    const Scheme& scheme;
    // Each of these five holds `width_of` vectors, and is free between steps.
    double* const scratch;
    double* const room;
    double* const f;       ///< only f writes here, so the padding stays zero
    double* const values;  ///< Y of a block
    double* const known;   ///< what the earlier stages add to its residuals
    double* const slopes;  ///< f of all stages, from the last sweep

    Patience patience = Patience::prompt;
    double kappa = 0;  ///< Newton's tolerance
    Eta eta;
};

inline double* at(const Work& work, double* vectors, int k) { return vectors + k * work.stride; }
double max_norm(const Work& work, const double* v);

/// Factors the matrices for a step h.
bool factor_for(const Scheme& scheme, Counters& counters, LinearSolver& linear, double h);
/// out = scale M sum_j factors_j V_j over the first `count` stages, with M h Y' = h f for explicit ones.
void mass_combination(const Work& work, Stages& s, int count, const double* factors, double scale,
                      const double* v, double* out);
/// Solves the first `count` stages, and raises `worst` to the most passes and the slowest contraction.
Setback take(const Work& work, State& state, Stages& s, const Leg& leg, int count, Iteration& worst);

}  // namespace stiffrk::tableau
