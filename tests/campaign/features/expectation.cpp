#include "expectation.hpp"

#include <algorithm>

namespace stiffrk::campaign {
namespace {

constexpr double kTightRtol = 1e-11, kSecondRtol = 1e-9;
/// The two may differ by this share of a component's size, and of the interval.
constexpr double kAgreement = 1e-6;
/// In sizes of the column. Noise is then about 1e-6, and so is truncation where phases run up to 100.
constexpr double kNarrow = 1e-5, kWide = 3e-5;
/// Each output has a sample this share of the interval before it, and one after it.
constexpr double kFlank = 1e-4;
constexpr int kSamplesPerOutput = 3;

Solution solve_at(const Scenario& scenario, double rtol) {
    const Family& family = *scenario.family;
    Vector times;
    for (const double t : output_times(family))
        for (const int side : {-1, 0, 1}) times.push_back(t + side * kFlank * family.t_end);
    return solve_piecewise(scenario, rtol, family.max_step / 2, times);
}

Solution solve_moved(Scenario scenario, const Column& column, double increment) {
    (column.is_initial_value ? scenario.member.y0 : scenario.parameters)[column.index] +=
        increment * column.size;
    return solve_at(scenario, kTightRtol);
}

/// The k-th occurrence of one run, in another. Cues that coincide may have changed places.
const Occurrence* counterpart(const Solution& one, size_t k, const Solution& other) {
    const int cue = one.occurrences[k].cue;
    auto earlier =
        std::ranges::count(one.occurrences.begin(), one.occurrences.begin() + k, cue, &Occurrence::cue);
    for (const Occurrence& occurrence : other.occurrences)
        if (occurrence.cue == cue && earlier-- == 0) return &occurrence;
    return nullptr;
}

/// How far two runs differ, in the times of events and at nine samples in ten. The others may lie on a front,
/// where the judge allows for a delay.
double discrepancy(const Scenario& scenario, const Solution& one, const Solution& other) {
    if (other.flaw != nullptr) return INFINITY;
    Vector gaps(std::min(one.samples.size(), other.samples.size()));
    for (size_t k = 0; k < gaps.size(); ++k)
        for (int i = 0; i < scenario.n(); ++i)
            gaps[k] =
                std::max(gaps[k], std::abs(one.samples[k][i] - other.samples[k][i]) / scenario.sizes[i]);
    std::ranges::sort(gaps);
    double largest = gaps.empty() ? 0 : gaps[gaps.size() * 9 / 10];
    for (size_t k = 0; k < one.occurrences.size(); ++k) {
        if (!scenario.cues[one.occurrences[k].cue].is_event()) continue;
        const Occurrence* same = counterpart(one, k, other);
        if (same == nullptr) return INFINITY;
        largest = std::max(largest, std::abs(same->t - one.occurrences[k].t) / scenario.family->t_end);
    }
    return largest;
}

double magnification(const Scenario& scenario, const Solution& solution) {
    Scenario moved = scenario;
    for (int i = 0; i < scenario.n(); ++i)
        moved.member.y0[i] += (i % 3 == 1 ? -kNarrow : kNarrow) *
                              (scenario.family->atol_over_rtol + std::abs(scenario.member.y0[i]));
    double largest = discrepancy(scenario, solution, solve_at(moved, kSecondRtol));
    for (int c = 0; c < scenario.cue_count(); ++c) {
        if (!scenario.cues[c].watches_state()) continue;
        const Column level{false, Scenario::place(c), scenario.sizes[scenario.cues[c].watched]};
        largest = std::max(largest, discrepancy(scenario, solution, solve_moved(scenario, level, kNarrow)));
    }
    return std::max(1.0, largest / kNarrow);
}

ColumnExpectation differentiate(const Scenario& scenario, const Solution& solution, const Column& column) {
    const std::array runs{solve_moved(scenario, column, kNarrow), solve_moved(scenario, column, -kNarrow),
                          solve_moved(scenario, column, kWide), solve_moved(scenario, column, -kWide)};
    // `read` gives NaN for what a run lacks.
    const auto quotient = [&](const auto& read) {
        const double narrow = (read(runs[0]) - read(runs[1])) / (2 * kNarrow);
        const double wide = (read(runs[2]) - read(runs[3])) / (2 * kWide);
        return std::isnan(narrow - wide) ? Derivative{0, INFINITY}
                                         : Derivative{narrow, std::abs(narrow - wide)};
    };
    const auto at_sample = [&](size_t k, int i) {
        return quotient(
            [&](const Solution& run) { return k < run.samples.size() ? run.samples[k][i] : NAN; });
    };

    ColumnExpectation expected;
    for (size_t k = 1; k + 1 < solution.samples.size(); k += kSamplesPerOutput) {
        auto& output = expected.outputs.emplace_back();
        for (int i = 0; i < scenario.n(); ++i) {
            Derivative& own = output.emplace_back(at_sample(k, i));
            for (const size_t flank : {k - 1, k + 1})
                own.drift = std::max(own.drift, std::abs(at_sample(flank, i).value - own.value) /
                                                    (kFlank * scenario.family->t_end));
        }
    }
    for (size_t k = 0; k < solution.occurrences.size(); ++k) {
        auto& occurrence = expected.occurrences.emplace_back();
        for (int i = 0; i <= scenario.n(); ++i)
            occurrence.push_back(quotient([&](const Solution& run) {
                const Occurrence* same = counterpart(solution, k, run);
                return same == nullptr ? NAN : i < scenario.n() ? same->y[i] : same->t;
            }));
    }
    return expected;
}

}  // namespace

Expectation expect(const Scenario& scenario) {
    Expectation expected;
    const Solution& solution = expected.solution = solve_at(scenario, kTightRtol);
    if (solution.flaw != nullptr) {
        expected.doubt = "the tight run fails";
    } else if (discrepancy(scenario, solution, solve_at(scenario, kSecondRtol)) > kAgreement) {
        expected.doubt = "two tight runs disagree";
    } else {
        expected.magnification = magnification(scenario, solution);
        for (const Column& column : scenario.columns)
            expected.columns.push_back(differentiate(scenario, solution, column));
    }
    return expected;
}

}  // namespace stiffrk::campaign
