// Whether a member is a fair test. No run of the library enters into it.
#pragma once

#include "reference.hpp"

namespace stiffrk::campaign {

/// Both are distances of the Judge at the outputs, so 1 is all that a solver is allowed.
struct Soundness {
    /// Of a reference with a tenth of the tolerance, from this one and from the member's bounds, as
    /// judged at the campaign's tightest rtol.
    double reference_error;
    /// Of the solution whose parameters are off by 1e-4, as judged at that rtol. It is large where the model
    /// is chaotic or near a threshold.
    double magnified_error;
};

/// `reference` was solved at `rtol`.
Soundness measure_soundness(const Family& family, const Member& member, const Path& reference, double rtol);

}  // namespace stiffrk::campaign
