#include "scoreboard.hpp"

#include <numeric>
#include <set>
#include <stdexcept>

namespace stiffrk::campaign {
namespace {

/// The shares of runs that may be refused or unjudged: of all, and of those with any one feature or family.
constexpr double kMostUnchecked = 0.2, kMostUncheckedOfAKind = 0.6;
/// Fewer runs of a kind, which come from a handful of scenarios, say nothing about its share.
constexpr double kLeastRunsOfAKind = 40;

double count_of(const auto& counts, Outcome outcome) { return counts[static_cast<size_t>(outcome)]; }
double total(const auto& counts) { return std::accumulate(counts.begin(), counts.end(), 0.0); }
double unchecked_share(const auto& counts) {
    return (count_of(counts, Outcome::refused) + count_of(counts, Outcome::unjudged)) / total(counts);
}

std::set<std::string> features_of(const Scenario& scenario, const Combination& combination) {
    std::set<std::string> features{std::string("y in ") + combination.y_style + " units"};
    const auto add_if = [&](bool has, const char* name) {
        if (has) features.insert(name);
    };
    const bool sensitivities = combination.has_sensitivities;
    add_if(!sensitivities, "no sensitivities");
    add_if(sensitivities && combination.given == Given::nothing, "sensitivities, differences");
    add_if(sensitivities && combination.given == Given::jacobian, "sensitivities, exact J");
    add_if(combination.given == Given::jacobian_and_df_dp, "sensitivities, exact J and df/dp");
    add_if(combination.has_scales, "scales declared");
    add_if(combination.selects, "parameters selected");
    for (int c = 0; c < scenario.cue_count(); ++c) add_if(scenario.is_at_an_end(c), "a stop at an end");
    add_if(combination.is_implicit, "F = 0");
    add_if(combination.algebra == Algebra::gmres, "GMRES");
    add_if(combination.algebra == Algebra::matrix_free, "matrix-free");
    add_if(!combination.nonnegative.empty(), "nonnegative");
    for (const char* style : combination.parameter_styles)
        features.insert(std::string("a parameter ") + style);
    for (const Cue& cue : scenario.cues) {
        add_if(cue.is_event(), "events");
        add_if(cue.trigger == Trigger::stop, "stop times");
        add_if(cue.trigger == Trigger::bound && !sensitivities, "rest at a bound");
        add_if(cue.effect == Effect::terminal, "terminal events");
        add_if(cue.changes_state(), "a handler changes y");
        add_if(cue.switches() && !cue.f_jumps, "a handler switches f");
        add_if(cue.f_jumps && cue.is_event(), "f jumps at an event");
    }
    return features;
}

/// With # for each number, so that refusals of one kind count together, and without what a table cannot hold.
std::string without_numbers(const std::string& message) {
    std::string text;
    for (size_t k = 0; k < message.size();) {
        const bool is_number = message[k] >= '0' && message[k] <= '9';
        if (std::string_view(",\"\\").find(message[k]) == std::string::npos)
            text += is_number ? '#' : message[k];
        k = is_number ? message.find_first_not_of("0123456789.e+-", k) : k + 1;
    }
    return text;
}

}  // namespace

void Scoreboard::add(const Scenario& scenario, const Combination& combination, Outcome outcome,
                     const std::string& reason) {
    const auto k = static_cast<size_t>(outcome);
    ++all_[k], ++by_family_[scenario.family->name][k];
    for (const std::string& feature : features_of(scenario, combination)) ++by_feature_[feature][k];
    if (outcome == Outcome::refused || outcome == Outcome::unjudged)
        ++reasons_[std::string(name_of(outcome)) + ": " + without_numbers(reason)];
}

void Scoreboard::add_planted(const PlantedError& error, bool is_noticed) {
    Planted& planted = planted_[error.name];
    ++planted.count, planted.noticed += is_noticed ? 1 : 0, planted.least_share = error.least_noticed;
}

std::vector<bench::Table> Scoreboard::tables() const {
    const auto outcomes = [&](const char* title, const char* kind,
                              const std::map<std::string, Counts>& rows) {
        bench::Table table{title, {kind, "runs"}};
        table.columns.insert(table.columns.end(), kOutcomeNames.begin(), kOutcomeNames.end());
        const auto add_row = [&](const std::string& name, const Counts& counts) {
            table.rows.push_back({name, total(counts)});
            table.rows.back().insert(table.rows.back().end(), counts.begin(), counts.end());
        };
        for (const auto& [name, counts] : rows) add_row(name, counts);
        add_row("all", all_);
        return table;
    };
    bench::Table reasons{"unchecked", {"reason", "runs"}},
        planted{"planted errors", {"error", "runs", "noticed"}};
    for (const auto& [reason, count] : reasons_) reasons.rows.push_back({reason, count});
    for (const auto& [name, own] : planted_) planted.rows.push_back({name, own.count, own.noticed});
    return {outcomes("families", "family", by_family_), outcomes("features", "feature", by_feature_), reasons,
            planted};
}

void Scoreboard::check_runs() const {
    for (const Outcome outcome : {Outcome::wrong, Outcome::failed, Outcome::stalled})
        if (count_of(all_, outcome) > 0) throw std::runtime_error("some runs are wrong, failed or stalled");
}

void Scoreboard::check_coverage() const {
    if (!(unchecked_share(all_) <= kMostUnchecked))
        throw std::runtime_error("too many runs are refused or unjudged");
    for (const auto* rows : {&by_family_, &by_feature_})
        for (const auto& [name, counts] : *rows)
            if (total(counts) >= kLeastRunsOfAKind && unchecked_share(counts) > kMostUncheckedOfAKind)
                throw std::runtime_error("too many runs are refused or unjudged: " + name);
    for (const auto& [name, planted] : planted_)
        if (planted.noticed < planted.least_share * planted.count)
            throw std::runtime_error("the assessment overlooks " + name);
}

}  // namespace stiffrk::campaign
