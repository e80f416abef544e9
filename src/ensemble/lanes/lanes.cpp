#include "ensemble/lanes/lanes.hpp"

#include <bit>
#include <utility>

#include "methods/rosenbrock/rules.hpp"
#include "step/blind_spots.hpp"
#include "step/controller.hpp"

namespace stiffrk {
namespace {

/// Near t = 0 rounding sets no least step, so this fraction of the interval does.
constexpr double kLeastFraction = 1e-70;
/// Stands in for an absolute tolerance of zero.
constexpr double kLeastAtol = 1e-100;

}  // namespace

Lanes::Lanes(const BatchProblem& batch, double sign, Caller caller)
    : problem(batch),
      method(*batch.method),
      n(batch.n),
      ld(batch.width | kTile),  // an odd number of cache lines
      direction(sign),
      longest_share(1 / (kSamplesPerHorizon * rosenbrock::widest_gap(method))),
      long_share(batch.settings.is_autonomous &&
                         std::ranges::min(batch.settings.rtol) >= rosenbrock::kLeastLooseRtol
                     ? 1.0 / kSamplesPerHorizon
                     : 0),
      least_root(error_root(kLeastRememberedSquare, method.order)),
      width(lanes_in_block()),
      width_bits(std::countr_zero(static_cast<uint64_t>(width))),
      rtol(n),
      atol(n),
      calls(batch, ld, caller),
      pattern(batch, width, ld),
      state(size_product(block_rows, batch.width)),
      factors(Buffer::uninitialised(size_product(factor_rows, batch.width))),
      scratch(3 * n * width),
      is_full(batch.width),
      attend(batch.width),
      pool(8 * n + 2 + batch.parameter_rows() + batch.jacobian_size() + std::ssize(batch.mass), ld) {
    const Tolerances tolerances = batch.tolerances();
    increments.reserve(n);
    for (Index i = 0; i < n; ++i) {
        rtol[i] = std::max(tolerances.rtol(i), rosenbrock::kLeastRtol);
        atol[i] = std::max(tolerances.atol(i), kLeastAtol);
        increments.emplace_back(tolerances.rtol(i), tolerances.atol(i));
    }
}

void Lanes::aim(Index k, double origin, double length, const Clock& limits, double span,
                double first_step) const {
    for (Index r = 0; r < row::count; ++r) at(k, r) = 0;
    at(k, row::origin) = origin;
    at(k, row::t_end) = length;
    at(k, row::t_first) = direction > 0 ? limits.earliest : limits.latest;
    at(k, row::t_last) = direction > 0 ? limits.latest : limits.earliest;
    at(k, row::span) = span;
    at(k, row::horizon) = horizon(span, 0);
    at(k, row::h_min) = std::max(problem.settings.min_step, kLeastFraction * horizon(span, 0));
    at(k, row::h_max) = std::min(problem.settings.max_step, std::abs(length));
    at(k, row::h_return) = at(k, row::h_given) = first_step;
}

void Lanes::prepare_differences() {
    if (groups.count() > 0) return;
    if (problem.pattern != nullptr) {
        distinct_rows = problem.pattern->rows;
        std::vector<Index> latest(n, -1);  // the column in which each row was seen
        Index place = 0;
        problem.pattern->view().for_each_place([&](Index i, Index j) {
            if (std::exchange(latest[i], j) == j) distinct_rows[place] = -1;
            ++place;
        });
    }
    groups = ColumnGroups(problem.pattern != nullptr ? problem.pattern->view()
                                                     : MatrixView::full(nullptr, n, n, n));
}

void Lanes::heed_codes(double* result) const {
    for (Index k = 0; k < columns; ++k) {
        if (calls.codes[k] == 0) continue;
        for (Index i = 0; i < n; ++i) result[i * ld + k] = NAN;
        if (calls.codes[k] < 0 && at(k, row::verdict) < verdict::stopped)
            at(k, row::verdict) = verdict::stopped;
    }
}

}  // namespace stiffrk
