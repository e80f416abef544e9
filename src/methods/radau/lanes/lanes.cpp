#include "methods/radau/lanes/lanes.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

#include "step/blind_spots.hpp"

namespace stiffrk {
namespace {

/// Near t = 0 rounding sets no least step, so this fraction of the interval does.
constexpr double kLeastFraction = 1e-70;
/// With more, the points that Newton's iteration leaves on a diode's curve are often too far off to go on
/// from. Set with the campaign.
constexpr double kLargestKappa = 0.01;
/// Stands in for an absolute tolerance of zero.
constexpr double kLeastAtol = 1e-100;

LaneKernels lane_kernels(const BatchProblem& problem) {
    LaneKernels kernels{};
    const bool unrolled =
        problem.n <= kMostUnrolled && !problem.has_mass && std::ranges::is_sorted(problem.pivot_order);
    choose_step_kernels(unrolled ? problem.n : 0, kernels);
    choose_jacobian_kernels(kernels);
    choose_stagnation_kernels(kernels);
    return kernels;
}

/// The contraction of Newton's iteration up to which J is kept. Factors are renewed at every step, as some
/// lane nearly always needs that, so only the cost of J itself counts. Set with bench/ensemble.cpp.
double keep_threshold(const BatchProblem& problem) {
    const bool small = problem.n <= kMostUnrolled;
    if (problem.jacobian != nullptr) return small ? 0 : 2e-3;
    return small ? 3e-4 : problem.n <= 32 ? 5e-3 : 1e-2;
}

}  // namespace

Lanes::Lanes(const BatchProblem& batch, double t0, double t1)
    : problem(batch),
      n(batch.n),
      // Room for a whole vector after the last column, and an odd number of cache lines.
      ld((batch.width + kTile) | kTile),
      origin(t0),
      t_last(t1),
      t_end(t1 - t0),
      direction(t1 < t0 ? -1 : 1),
      span(std::abs(t1 - t0)),
      h_max(std::min(batch.settings.max_step, span)),
      h_min(std::max(batch.settings.min_step, kLeastFraction * horizon(span, 0))),
      kernels(lane_kernels(batch)),
      lane_bits(std::countr_zero(static_cast<uint64_t>(kernels.lanes))),
      pattern(batch),
      rtol(n),
      atol(n),
      inertia(n),
      keep_jacobian(keep_threshold(batch)),
      state(Buffer::uninitialised(size_product(block_rows, batch.width))),
      pivoted(Buffer::uninitialised(size_product(kLaneStages * n * n + 5 * n, batch.width))),
      scratch(2 * n * kLaneStages * kTile),
      pool((kLaneStages + 1) * (1 + 3 * n) + 2 * batch.parameters + n * n, ld),
      wanted(batch.width),
      attend(batch.width) {
    double* const parameters = pool.take(batch.parameters);
    for (Columns& stage : stages) stage = {pool.take(), pool.take(n), parameters, pool.take(n), pool.take(n)};
    side = {pool.take(), pool.take(n), pool.take(batch.parameters), pool.take(n)};
    increments = pool.take(n);
    matrix = pool.take(n * n);
    for (Index b = 0; b < batch.width >> lane_bits; ++b) {
        std::fill_n(block(b), (jacobian + std::ssize(pattern.entries)) * kernels.lanes, 0.0);
        std::fill(block(b) + harmless * kernels.lanes, block(b + 1), 0.0);
    }
    pattern.set_order(batch.pivot_order);

    const Settings& settings = batch.settings;
    const double least_rtol = 20 * settings.uround;
    for (Index i = 0; i < n; ++i) {
        const double given = settings.rtol[settings.rtol.size() > 1 ? i : 0];
        rtol[i] = 0.1 * std::pow(std::max(given, least_rtol), 2.0 / 3);
        atol[i] = std::max(settings.atol[settings.atol.size() > 1 ? i : 0], kLeastAtol);
        if (given >= least_rtol)
            atol[i] *= rtol[i] / given;
        else
            rtol[i] = least_rtol;
    }
    const double tightest = *std::min_element(rtol.begin(), rtol.end());
    rounding = settings.uround / tightest;
    for (Index i = 0; i < n; ++i) inertia[i] = {i, batch.has_mass ? 0.0 : 1.0};
    for (const MassEntry& m : batch.mass) inertia[m.row].offer(m.row, m.column, m.value, atol.data());
    kappa = settings.newton_tolerance > 0
                ? settings.newton_tolerance
                : std::max(10 * settings.uround / tightest, std::min(kLargestKappa, 6 * std::sqrt(tightest)));
}

bool Lanes::step_is_too_small(Index k) const {
    const double size = std::abs(at(k, row::h));
    return at(k, row::last) == 0 &&
           (0.1 * size <= problem.settings.uround * std::abs(at(k, row::t)) || size < h_min);
}

}  // namespace stiffrk
