#include "assessment.hpp"

#include <algorithm>

#include "description.hpp"
#include "tests/campaign/judge.hpp"

namespace stiffrk::campaign {
namespace {

constexpr double kLeastShareOfPeak = 1e-4, kLeastShareOfSize = 1e-5;

/// Cues take a model beyond its own bounds.
Member without_bounds(Member member) {
    std::ranges::fill(member.low, -INFINITY);
    std::ranges::fill(member.high, INFINITY);
    return member;
}

std::vector<size_t> positions_of(int cue, const std::vector<Occurrence>& occurrences) {
    std::vector<size_t> positions;
    for (size_t k = 0; k < occurrences.size(); ++k)
        if (occurrences[k].cue == cue) positions.push_back(k);
    return positions;
}

class Assessor {
  public:
    Assessor(const Scenario& scenario, const Combination& combination, const Expectation& expected,
             const Result& result, bool verbose)
        : scenario_(scenario),
          expected_(expected),
          solution_(expected.solution),
          result_(result),
          member_(without_bounds(scenario.member)),
          judge_(*scenario.family, member_, solution_.path, combination.accuracy),
          times_(output_times(*scenario.family)),
          share_(100 * combination.accuracy),
          rtol_(combination.rtol),
          verbose_(verbose) {}

    Assessment assess() {
        if (result_.went_negative) note(INFINITY, "a nonnegative component is negative");
        if (result_.mistook_a_stop) note(INFINITY, "the handler is told of a wrong stop time");
        for (int c = 0; c < scenario_.cue_count(); ++c)
            if (scenario_.cues[c].is_event()) compare_events(c);
        compare_end();
        for (size_t k = 0; k < result_.outputs.size(); ++k) compare_state(times_[k], result_.outputs[k]);
        for (size_t column = 0; column < result_.sensitivities.size(); ++column)
            compare_sensitivities(column);
        return assessment_;
    }

  private:
    void note(double distance, const std::string& what) {
        if (distance > assessment_.distance) assessment_.distance = distance, assessment_.worst = what;
    }

    /// `name` is called only if its text is needed.
    void compare(double got, double wanted, double allowed, const auto& name) {
        const double distance = std::isnan(got) ? INFINITY : std::abs(got - wanted) / allowed;
        if (!verbose_ && distance <= assessment_.distance) return;
        const std::string text = name() + printed(" is %.8g for %.8g, within %.2g", got, wanted, allowed);
        if (verbose_) std::printf("%s%s\n", text.c_str(), distance > 1 ? "  WRONG" : "");
        note(distance, text);
    }

    /// A derivative may be what is left of a far larger peak between the outputs, as after an ignition. A
    /// miss by less than ten tolerances of that peak is no fault, but nor is it a pass.
    void compare_derivative(size_t column, int i, double got, double wanted, double allowed,
                            const auto& name) {
        const double miss = std::abs(got - wanted);
        if (i < scenario_.n() && miss > allowed && miss < 10 * rtol_ * result_.peaks[column][i])
            assessment_.doubt = "a derivative is lost in the tolerance of its peak";
        else
            compare(got, wanted, allowed, name);
    }

    double allowed_delay() const { return share_ * scenario_.family->t_end; }

    void compare_events(int cue) {
        const auto got = positions_of(cue, result_.events), wanted = positions_of(cue, solution_.occurrences);
        if (got.size() != wanted.size())
            note(INFINITY, printed("cue %d occurs %zu times for %zu", cue, got.size(), wanted.size()));
        for (size_t k = 0; k < std::min(got.size(), wanted.size()); ++k) {
            const Occurrence& event = result_.events[got[k]];
            compare(event.t, solution_.occurrences[wanted[k]].t, allowed_delay(),
                    [&] { return printed("time %zu of cue %d", k, cue); });
            for (size_t column = 0; column < result_.event_sensitivities.size(); ++column)
                compare_event_sensitivities(column, got[k], wanted[k]);
        }
    }

    /// Where y itself jumps at an event, it is open which side the event reports.
    bool is_ambiguous(int cue, int i) const {
        if (i == scenario_.n()) return false;
        return scenario_.meets_an_effect(cue) ||
               (scenario_.cues[cue].f_jumps && !scenario_.is_differential(i));
    }

    void compare_event_sensitivities(size_t column, size_t event, size_t occurrence) {
        const ColumnExpectation& all = expected_.columns[column];
        const int n = scenario_.n(), cue = result_.events[event].cue;
        for (int i = 0; i <= n; ++i) {
            if (is_ambiguous(cue, i)) continue;
            const Derivative& wanted = all.occurrences[occurrence][i];
            const double peak = std::max(peak_of(all.occurrences, i), i < n ? peak_of(all.outputs, i) : 0);
            const double allowed = allowed_error(i < n ? scenario_.sizes[i] : scenario_.family->t_end, peak);
            if (wanted.error > allowed / 2)
                assessment_.doubt = "two increments disagree at an event";
            else
                compare_derivative(column, i, result_.event_sensitivities[column][event][i], wanted.value,
                                   allowed + wanted.error, [&] {
                                       return printed("column %zu of ", column) +
                                              (i < n ? printed("y%d", i) : "t") +
                                              printed(" at event %zu", event);
                                   });
        }
    }

    void compare_end() {
        const double end = solution_.path.times.back();
        int terminal = -1;
        for (const Occurrence& occurrence : solution_.occurrences)
            if (occurrence.t == end && scenario_.cues[occurrence.cue].effect == Effect::terminal)
                terminal = occurrence.cue;
        if (result_.terminal_cue != terminal)
            note(INFINITY, printed("the terminal cue is %d for %d", result_.terminal_cue, terminal));
        compare(result_.t, end, allowed_delay(), [] { return std::string("the last time"); });
        compare_state(result_.t, result_.y);
        // The Judge accepts either side of a jump, and would overlook a stop at the end that has no effect.
        for (const Occurrence& occurrence : solution_.occurrences) {
            if (occurrence.t != scenario_.family->t_end) continue;
            const int i = scenario_.cues[occurrence.cue].target;
            compare(result_.y[i], solution_.path.states.back()[i],
                    std::max(share_, 1e-3) * scenario_.sizes[i],
                    [&] { return printed("y%d after the last stop", i); });
        }
    }

    void compare_state(double time, const Vector& y) {
        const double t = std::min(time, solution_.path.times.back()), distance = judge_.distance(t, y.data());
        if (!verbose_ && distance <= assessment_.distance) return;
        const auto error = [&](int i) {
            return std::abs(y[i] - solution_.path.at(t, i)) / scenario_.sizes[i];
        };
        int i = 0;
        for (int j = 1; j < scenario_.n(); ++j) i = error(j) <= error(i) ? i : j;
        const std::string text = printed("y%d at %.5g is %.8g for %.8g", i, t, y[i], solution_.path.at(t, i));
        if (verbose_) std::printf("%s%s\n", text.c_str(), distance > 1 ? "  WRONG" : "");
        note(distance, text);
    }

    bool is_near_a_jump(double t) const {
        return std::ranges::any_of(solution_.occurrences, [&](const Occurrence& occurrence) {
            const Cue& cue = scenario_.cues[occurrence.cue];
            const bool jumps = cue.effect != Effect::none || cue.trigger == Trigger::bound;
            return jumps && std::abs(occurrence.t - t) < judge_.delay();
        });
    }

    /// For a quantity of this size whose derivative has this peak.
    double allowed_error(double size, double peak) const {
        return std::max(share_, kLeastShareOfPeak) * peak + std::max(share_, kLeastShareOfSize) * size;
    }

    /// Of the values that are known to a tenth.
    static double peak_of(const std::vector<std::vector<Derivative>>& derivatives, int i) {
        double peak = 0;
        for (const auto& some : derivatives)
            if (some[i].error < 0.1 * std::abs(some[i].value)) peak = std::max(peak, std::abs(some[i].value));
        return peak;
    }

    void compare_sensitivities(size_t column) {
        const auto& wanted = expected_.columns[column].outputs;
        const size_t count = std::min(wanted.size(), result_.sensitivities[column].size());
        for (int i = 0; i < scenario_.n(); ++i) {
            const double allowed = allowed_error(scenario_.sizes[i], peak_of(wanted, i));
            size_t unknown = 0;
            for (size_t k = 0; k < count; ++k) {
                const Derivative& own = wanted[k][i];
                if (is_near_a_jump(times_[k])) continue;
                const double with_delay = allowed + own.drift * judge_.delay();
                if (own.error > with_delay / 2)
                    ++unknown;
                else
                    compare_derivative(
                        column, i, result_.sensitivities[column][k][i], own.value, with_delay + own.error,
                        [&] { return printed("column %zu of y%d at %.5g", column, i, times_[k]); });
            }
            if (10 * unknown > count) assessment_.doubt = "two increments disagree";
        }
    }

    const Scenario& scenario_;
    const Expectation& expected_;
    const Solution& solution_;
    const Result& result_;
    Member member_;
    Judge judge_;
    Vector times_;
    double share_;
    double rtol_;
    bool verbose_;
    Assessment assessment_;
};

}  // namespace

Assessment assess(const Scenario& scenario, const Combination& combination, const Expectation& expected,
                  const Result& result, bool verbose) {
    return Assessor(scenario, combination, expected, result, verbose).assess();
}

}  // namespace stiffrk::campaign
