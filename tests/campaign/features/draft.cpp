#include "draft.hpp"

#include <algorithm>

#include "model.hpp"
#include "piecewise.hpp"

namespace stiffrk::campaign {
namespace {

constexpr int kMostSize = 8;
constexpr int kMostDrafts = 12;
constexpr double kDraftRtol = 1e-7;
/// The same events must occur if a level moves by this share of its component's size.
constexpr double kClearance = 0.01;
/// Different cues occur at least this share of the interval apart, unless they coincide by design.
constexpr double kSeparation = 0.01;
/// An effect may raise the norm of J this far above its peak without cues. More puts volts across a diode.
constexpr double kMostStiffening = 100;

Solution solve_draft(const Scenario& scenario) {
    return solve_piecewise(scenario, kDraftRtol, scenario.family->max_step, {});
}

std::pair<double, double> range_of(const Path& path, int i) {
    const auto [low, high] =
        std::ranges::minmax_element(path.states, {}, [i](const Vector& y) { return y[i]; });
    return {(*low)[i], (*high)[i]};
}

/// The largest entry of J along a path, with the switches that have a fixed time.
double peak_stiffness(const Scenario& scenario, const Path& path) {
    const Units units(scenario.n());
    Model model(scenario, units);
    model.is_piecewise = true;
    Vector jacobian(model.mass().size());
    double peak = 0;
    for (size_t k = 0; k < path.times.size(); ++k) {
        for (int c = 0; c < scenario.cue_count(); ++c)
            model.is_on[c] = scenario.cues[c].switches() && !scenario.cues[c].watches_state() &&
                             path.times[k] >= scenario.parameters[Scenario::place(c)];
        Model::full_jacobian(path.times[k], path.states[k].data(), jacobian.data(), scenario.n(), &model);
        for (const double entry : jacobian) peak = std::max(peak, std::abs(entry));
    }
    return peak;
}

std::vector<int> own_parameters(const Scenario& scenario) {
    std::vector<int> indices;
    for (int k = 0; k < kParameters; ++k)
        if (scenario.parameters[k] != 0) indices.push_back(k);
    return indices;
}

std::vector<int> differential_components(const Scenario& scenario) {
    std::vector<int> indices;
    for (int i = 0; i < scenario.n(); ++i)
        if (scenario.is_differential(i)) indices.push_back(i);
    return indices;
}

/// Adds cues to a scenario whose path without them is known.
class Drafter {
  public:
    Drafter(Scenario& scenario, const Path& plain, Random& random)
        : scenario_(scenario), plain_(plain), random_(random) {}

    void add(Trigger trigger, Effect effect, bool f_jumps) {
        Cue cue{.trigger = trigger, .effect = effect};
        cue.f_jumps = f_jumps && cue.switches();
        // Only a change of speed on a differential component's level is sure not to slide along it.
        if (cue.f_jumps && trigger == Trigger::level) cue.effect = Effect::speed;
        const int differential = random_.pick(differential_components(scenario_));
        const bool watches_any = trigger == Trigger::level && !cue.f_jumps && random_.chance(0.5);
        cue.watched = watches_any ? random_.below(scenario_.n()) : differential;
        cue.target = cue.effect == Effect::detune ? random_.pick(own_parameters(scenario_)) : differential;
        if (trigger == Trigger::level && !cue.f_jumps) {
            const bool only_watches = effect == Effect::none || effect == Effect::terminal;
            cue.direction = only_watches ? random_.pick<int>({-1, 0, 1}) : random_.pick<int>({-1, 1});
            cue.occurrence = 1 + random_.below(2);
        }
        const double place = draw_place(cue), amount = draw_amount(cue);
        push(cue, place, amount);
    }

    /// A stop time at the latest cue's time. The order of the two is not specified, so their effects commute.
    void add_coinciding_stop() {
        const int event = scenario_.cue_count() - 1;
        Cue stop{.target = scenario_.cues[event].target};
        if (random_.chance(0.5))
            stop.effect = scenario_.cues[event].effect == Effect::dose ? Effect::dose : Effect::speed;
        stop.f_jumps = stop.switches();
        push(stop, scenario_.parameters[Scenario::place(event)], draw_amount(stop));
    }

  private:
    void push(const Cue& cue, double place, double amount) {
        scenario_.cues.push_back(cue);
        scenario_.parameters.insert(scenario_.parameters.end(), {place, amount});
    }

    double within_range(int i, double least, double most) {
        const auto [low, high] = range_of(plain_, i);
        return low + (high - low) * random_.uniform(least, most);
    }

    double draw_place(const Cue& cue) {
        if (cue.trigger == Trigger::bound) return within_range(cue.watched, 0.1, 0.5);
        if (cue.trigger == Trigger::level) return within_range(cue.watched, 0.15, 0.85);
        if (cue.trigger == Trigger::stop && cue.changes_state() && random_.chance(0.4))
            return random_.pick<double>({0, scenario_.family->t_end});
        return scenario_.family->t_end * random_.uniform(cue.effect == Effect::terminal ? 0.6 : 0.05, 0.9);
    }

    double draw_amount(const Cue& cue) {
        const double sign = random_.chance(0.5) ? 1 : -1;
        if (cue.effect == Effect::dose)
            return sign * scenario_.sizes[cue.target] * random_.log_uniform(0.02, 0.4);
        if (cue.effect == Effect::reset) return within_range(cue.target, 0.1, 0.9);
        if (cue.effect == Effect::speed) return sign * random_.uniform(0.2, 0.7);
        return cue.effect == Effect::detune ? sign * random_.uniform(0.02, 0.2) : 0;
    }

    Scenario& scenario_;
    const Path& plain_;
    Random& random_;
};

void draft_cues(Scenario& scenario, const Path& plain, int count, Random& random) {
    using enum Effect;
    Drafter drafter(scenario, plain, random);
    if (count > 0 && random.chance(0.15)) drafter.add(Trigger::bound, none, false);
    while (scenario.cue_count() < count) {
        const auto trigger =
            random.pick<Trigger>({Trigger::level, Trigger::level, Trigger::time, Trigger::stop});
        const auto effect = random.pick<Effect>({none, terminal, dose, dose, reset, speed, speed, detune});
        drafter.add(trigger, trigger == Trigger::stop && effect == terminal ? dose : effect,
                    random.chance(0.5));
        if (trigger == Trigger::time && random.chance(0.35)) drafter.add_coinciding_stop();
    }
}

bool are_apart(const Scenario& scenario, const std::vector<Occurrence>& occurrences) {
    const double t_end = scenario.family->t_end, least = kSeparation * t_end;
    for (size_t k = 1; k < occurrences.size(); ++k) {
        const double gap = occurrences[k].t - occurrences[k - 1].t;
        const bool may_coincide = gap == 0 && !scenario.is_at_an_end(occurrences[k].cue);
        if (occurrences[k].cue != occurrences[k - 1].cue && !may_coincide && gap < least) return false;
    }
    return occurrences.back().t < t_end - least || scenario.is_at_an_end(occurrences.back().cue);
}

/// Whether each effect leaves a nonnegative quantity so, and a bounded one within its bounds.
bool keeps_range(const Scenario& scenario, const std::vector<Occurrence>& occurrences) {
    const Units units(scenario.n());
    Model model(scenario, units);
    return std::ranges::all_of(occurrences, [&](Occurrence occurrence) {
        const Cue& cue = scenario.cues[occurrence.cue];
        if (!cue.changes_state()) return true;
        model.apply(occurrence.cue, occurrence.y.data());
        const double value = occurrence.y[cue.target];
        return scenario.member.low[cue.target] < value && value < scenario.member.high[cue.target];
    });
}

bool clears_levels(const Scenario& scenario, const Solution& solution) {
    for (int c = 0; c < scenario.cue_count(); ++c) {
        const Cue& cue = scenario.cues[c];
        if (!cue.watches_state()) continue;
        const double clearance = kClearance * scenario.sizes[cue.watched];
        const double start = scenario.member.y0[cue.watched] - scenario.parameters[Scenario::place(c)];
        if ((cue.trigger == Trigger::bound ? start : std::abs(start)) < clearance) return false;
        for (const double shift : {-clearance, clearance}) {
            Scenario moved = scenario;
            moved.parameters[Scenario::place(c)] += shift;
            const Solution other = solve_draft(moved);
            if (other.flaw != nullptr || !std::ranges::equal(solution.occurrences, other.occurrences, {},
                                                             &Occurrence::cue, &Occurrence::cue))
                return false;
        }
    }
    return true;
}

bool is_fair(const Scenario& scenario, double plain_stiffness) {
    if (scenario.cues.empty()) return true;
    const Solution solution = solve_draft(scenario);
    if (solution.flaw != nullptr) return false;
    for (int c = 0; c < scenario.cue_count(); ++c)
        if (std::ranges::count(solution.occurrences, c, &Occurrence::cue) == 0) return false;
    return are_apart(scenario, solution.occurrences) && keeps_range(scenario, solution.occurrences) &&
           peak_stiffness(scenario, solution.path) <= kMostStiffening * plain_stiffness &&
           clears_levels(scenario, solution);
}

void draw_columns(Scenario& scenario, Random& random) {
    std::vector<Column> of_cues;
    for (int c = 0; c < scenario.cue_count(); ++c) {
        const Cue& cue = scenario.cues[c];
        if (cue.trigger == Trigger::level)
            of_cues.push_back({false, Scenario::place(c), scenario.sizes[cue.watched]});
        // The solution has a corner where an event's time passes a stop time that has an effect.
        if (cue.trigger == Trigger::time && !scenario.meets_an_effect(c))
            of_cues.push_back({false, Scenario::place(c), scenario.family->t_end});
        if (cue.changes_state()) of_cues.push_back({false, Scenario::amount(c), scenario.sizes[cue.target]});
        if (cue.switches()) of_cues.push_back({false, Scenario::amount(c), 1});
    }
    const int own = random.pick(own_parameters(scenario));
    scenario.columns.push_back({false, own, std::abs(scenario.parameters[own])});
    for (int k = 0; k < 2 && !of_cues.empty(); ++k) {
        const auto chosen = of_cues.begin() + random.below(of_cues.size());
        scenario.columns.push_back(*chosen);
        of_cues.erase(chosen);
    }
    const int component = random.pick(differential_components(scenario));
    if (random.chance(0.5)) scenario.columns.push_back({true, component, scenario.sizes[component]});
}

}  // namespace

Scenario draw_scenario(const Family& family, Random& random) {
    const int most = std::max(1, std::min(kMostSize, family.most_size) / family.least_size);
    const Member member = family.draw(family.least_size * (1 + random.below(most)), random);
    Scenario bare{&family, member, Vector(member.p.begin(), member.p.end())};
    const Solution plain = solve_draft(bare);
    if (plain.flaw != nullptr) throw std::runtime_error(std::string(family.name) + ": " + plain.flaw);
    for (int i = 0; i < bare.n(); ++i) {
        const auto [low, high] = range_of(plain.path, i);
        bare.sizes.push_back(family.atol_over_rtol + std::max(-low, high));
    }
    const double stiffness = peak_stiffness(bare, plain.path);
    const int count = random.pick<int>({0, 1, 1, 1, 2, 2, 2, 3});
    for (int draft = 0;; ++draft) {
        Scenario scenario = bare;
        draft_cues(scenario, plain.path, std::max(0, count - draft / kMostDrafts), random);
        if (!is_fair(scenario, stiffness)) continue;
        draw_columns(scenario, random);
        return scenario;
    }
}

}  // namespace stiffrk::campaign
