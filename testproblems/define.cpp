#include "testproblems/define.hpp"

#include <algorithm>
#include <numeric>

namespace stiffrk::testproblems {
namespace {

using Terms = std::vector<TermRecorder::Position>;

/// Reorders a list of term numbers by row or column, keeping the order of ties (a counting sort).
std::vector<int> sorted_by(int TermRecorder::Position::*key, int n, const Terms& terms,
                           const std::vector<int>& order) {
    std::vector<int> next(n + 1);
    for (const auto& term : terms) ++next[term.*key + 1];
    std::partial_sum(next.begin(), next.end(), next.begin());
    std::vector<int> sorted(order.size());
    for (const int k : order) sorted[next[terms[k].*key]++] = k;
    return sorted;
}

Pattern compress(int n, const Terms& terms) {
    std::vector<int> order(terms.size());
    std::iota(order.begin(), order.end(), 0);
    order = sorted_by(&TermRecorder::Position::row, n, terms, order);
    order = sorted_by(&TermRecorder::Position::column, n, terms, order);

    Pattern pattern;
    pattern.column_starts.resize(n + 1);
    pattern.slots.resize(terms.size());
    for (const int k : order) {
        const auto [row, column] = terms[k];
        std::int32_t& entries_in_column = pattern.column_starts[column + 1];
        if (entries_in_column == 0 || pattern.rows.back() != row) {
            pattern.rows.push_back(row);
            ++entries_in_column;
        }
        pattern.slots[k] = static_cast<std::int32_t>(pattern.rows.size()) - 1;
    }
    std::partial_sum(pattern.column_starts.begin(), pattern.column_starts.end(),
                     pattern.column_starts.begin());
    return pattern;
}

void widen_band(const Terms& terms, int& lower, int& upper) {
    for (const auto [row, column] : terms) {
        lower = std::max(lower, row - column);
        upper = std::max(upper, column - row);
    }
}

}  // namespace

Problem describe(Setup setup, const TermRecorder& jacobian, const TermRecorder& mass) {
    Problem problem;
    problem.source = setup.source;
    problem.n = static_cast<int>(setup.y0.size());
    problem.t0 = setup.t0;
    problem.t_end = setup.t_end;
    problem.y0 = std::move(setup.y0);
    problem.atol_over_rtol = setup.atol_over_rtol;
    problem.first_step = setup.first_step;
    problem.layout = setup.layout;
    problem.discontinuities = std::move(setup.discontinuities);

    problem.index.assign(problem.n - setup.index2 - setup.index3, 1);
    problem.index.insert(problem.index.end(), setup.index2, 2);
    problem.index.insert(problem.index.end(), setup.index3, 3);

    problem.jacobian_pattern = compress(problem.n, jacobian.terms);
    if (!mass.terms.empty()) problem.mass_pattern = compress(problem.n, mass.terms);
    widen_band(mass.terms, problem.mass_lower, problem.mass_upper);
    widen_band(mass.terms, problem.lower, problem.upper);
    widen_band(jacobian.terms, problem.lower, problem.upper);
    return problem;
}

}  // namespace stiffrk::testproblems
