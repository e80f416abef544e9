// The two halves of a stage's residual, f(t, Y, Y') - M Y'. Every method gets them here.
#pragma once

#include <optional>

#include "linear/core/multiplier.hpp"
#include "problem/problem.hpp"

namespace stiffrk {

struct Residual {
    explicit Residual(const Problem& problem)
        : system(*problem.system), m1(problem.pencil.m1()), stride(problem.pencil.stride()) {
        if (problem.pencil.mass.exists()) mass.emplace(problem.pencil.mass);
    }

    System& system;
    const Index m1;  ///< the leading rows, in which M is the identity
    const Index stride;
    std::optional<Multiplier> mass;  ///< none for the identity
};

/// Evaluates f at `count` consecutive vectors, or at one, and counts the calls.
[[gnu::always_inline]] inline Setback evaluate(const Residual& r, int64_t& calls, int count,
                                               const UserTime* t, double* y, const double* slope, double* f) {
    calls += count;
    return setback_of(r.system.rhs(count, t, y, slope, f, r.stride));
}
[[gnu::always_inline]] inline Setback evaluate(const Residual& r, int64_t& calls, double t, double* y,
                                               const double* slope, double* f) {
    ++calls;
    return setback_of(r.system.rhs(t, y, slope, f));
}

/// Returns M v for `count` consecutive vectors: in `room`, or v itself if M is the identity.
inline const double* times_mass(const Residual& r, const double* v, double* room, int count = 1) {
    if (!r.mass) return v;
    for (int k = 0; r.m1 > 0 && k < count; ++k) std::copy_n(v + k * r.stride, r.m1, room + k * r.stride);
    r.mass->apply(v + r.m1, room + r.m1, count, r.stride);
    return room;
}

}  // namespace stiffrk
