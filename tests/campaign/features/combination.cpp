#include "combination.hpp"

#include <algorithm>
#include <string_view>

namespace stiffrk::campaign {
namespace {

constexpr double kTightestRtol = 1e-8, kLoosestRtol = 1e-4;
constexpr double kRoomTemperature = 293.15;
/// With an offset, no tolerance is wider than the plain campaign's at this rtol, its loosest.
constexpr double kPlainRtol = 1e-3;
/// Sensitivities cannot be known across a jump that has no event, so a smooth switch spans so many
/// tolerances.
constexpr double kTolerancesPerSwitch = 100;

double least_value(const Path& path, int i, bool of_modulus) {
    double least = INFINITY;
    for (const Vector& y : path.states) least = std::min(least, of_modulus ? std::abs(y[i]) : y[i]);
    return least;
}

double widest_tolerance(const Scenario& scenario, const Combination& combination) {
    return combination.has_sensitivities ? scenario.member.switch_width / kTolerancesPerSwitch : INFINITY;
}

double draw_rtol(const Scenario& scenario, const Expectation& expected, const Combination& combination,
                 Random& random) {
    double least = INFINITY;
    for (int i = 0; i < scenario.n(); ++i)
        least = std::min(least, least_value(expected.solution.path, i, true));
    const double resolving =
        widest_tolerance(scenario, combination) / (scenario.family->atol_over_rtol + least);
    const double loosest = std::min(resolving, kLoosestAccuracy / 2 / expected.magnification);
    return random.log_uniform(kTightestRtol, std::clamp(loosest, kTightestRtol, kLoosestRtol));
}

/// A range of 1 to 100 kelvin about room temperature, or as much more as the tolerance needs to resolve it.
Unit in_kelvin(const Scenario& scenario, const Path& path, int i, const Combination& combination,
               Random& random) {
    const double widest =
        std::min(widest_tolerance(scenario, combination),
                 kPlainRtol * (scenario.family->atol_over_rtol + least_value(path, i, true)));
    return {std::max(random.log_uniform(1, 100) / scenario.sizes[i],
                     combination.rtol * kRoomTemperature / widest),
            kRoomTemperature};
}

void draw_state_units(const Scenario& scenario, const Path& path, Combination& combination, Random& random) {
    const std::string_view style = combination.y_style =
        random.pick<const char*>({"own", "own", "common", "mixed", "molecules", "kelvin", "kelvin"});
    if (style == "kelvin")
        combination.rtol = std::min(combination.rtol, random.log_uniform(kTightestRtol, 1e-6));
    const double common = random.log_uniform(1e-12, 1e12);
    for (int i = 0; i < scenario.n(); ++i) {
        Unit& unit = combination.units.y[i];
        if (style == "common") unit.gain = common;
        if (style == "mixed") unit.gain = random.log_uniform(1e-6, 1e6);
        if (style == "molecules") unit.gain = random.log_uniform(1e6, 2.5e19);
        if (style == "kelvin" && (i == 0 || random.chance(0.5)))
            unit = in_kelvin(scenario, path, i, combination, random);
    }
}

/// A bound's component is measured from the bound. Others may be declared if they are nonnegative by nature.
void draw_nonnegative(const Scenario& scenario, const Path& path, Combination& combination, Random& random) {
    const bool declares_all = random.chance(0.4);
    for (int i = 0; i < scenario.n(); ++i) {
        Unit& unit = combination.units.y[i];
        bool is_declared = declares_all && unit.zero == 0 && scenario.member.low[i] >= 0 &&
                           least_value(path, i, false) > -1e-9 * scenario.family->atol_over_rtol;
        for (int c = 0; c < scenario.cue_count(); ++c) {
            if (scenario.cues[c].trigger != Trigger::bound || scenario.cues[c].watched != i) continue;
            unit.zero = -unit.gain * scenario.parameters[Scenario::place(c)];
            is_declared = true;
        }
        if (is_declared) combination.nonnegative.push_back(i);
    }
}

/// Levels, times, doses and reset values are in the units of y and t.
Unit unit_of_parameter(const Scenario& scenario, const Units& units, int index) {
    for (int c = 0; c < scenario.cue_count(); ++c) {
        const Cue& cue = scenario.cues[c];
        if (index == Scenario::place(c)) return cue.watches_state() ? units.y[cue.watched] : Unit{units.t};
        if (index == Scenario::amount(c) && cue.effect == Effect::dose) return {units.y[cue.target].gain};
        if (index == Scenario::amount(c) && cue.effect == Effect::reset) return units.y[cue.target];
    }
    return {};
}

/// A parameter that is written as a departure from its value has its effect over a range of 0.01 to 100,
/// unless that range is declared.
void write_parameter(const Scenario& scenario, const Column& column, Combination& combination,
                     Random& random) {
    const Unit unit = unit_of_parameter(scenario, combination.units, column.index);
    WrittenParameter written{column.index, unit.to_user(scenario.parameters[column.index]), unit.gain};
    const std::string_view style = combination.parameter_styles.emplace_back(random.pick<const char*>(
        {"as is", "as is", "as is", "as is", "times 1e12", "times 1e-12", "at 0", "at 1e-13"}));
    if (style.starts_with("times")) {
        const double factor = style == "times 1e12" ? 1e12 : 1e-12;
        written.value *= factor, written.gain *= factor;
    } else if (style.starts_with("at")) {
        written.value = style == "at 0" ? 0 : 1e-13;
        const double widest = combination.has_scales ? 1e9 : 100;
        written.gain = random.log_uniform(1 / widest, widest) / column.size;
    }
    std::vector<WrittenParameter>& array = combination.units.parameters;
    combination.positions.push_back(static_cast<int32_t>(array.size()));
    array.push_back(written);
}

/// Reverses the array, and puts one of the family's parameters that has no column at its head.
void mix_parameters(const Scenario& scenario, Combination& combination) {
    std::vector<WrittenParameter>& array = combination.units.parameters;
    const int spare = scenario.columns[0].index == 0 ? 1 : 0;
    array.push_back({spare, scenario.parameters[spare], 1});
    std::ranges::reverse(array);
    for (int32_t& position : combination.positions)
        position = static_cast<int32_t>(array.size()) - 1 - position;
}

void draw_form(const Scenario& scenario, Combination& combination, Random& random) {
    using enum Algebra;
    combination.is_bounded = random.chance(0.5);
    combination.is_implicit = random.chance(0.25);
    combination.has_sensitivities = random.chance(0.7);
    combination.has_scales = combination.has_sensitivities && random.chance(0.25);
    combination.selects = combination.has_sensitivities && random.chance(0.3);
    combination.algebra = random.pick<Algebra>({full, full, full, band, gmres, matrix_free});
    // F needs a stored J. So do the valve's rates of 1e12, where GMRES has no preconditioner.
    const bool needs_matrix = combination.is_implicit || std::string_view(scenario.family->name) == "valve";
    if (combination.algebra == matrix_free && needs_matrix) combination.algebra = gmres;
    const bool takes_df_dp = combination.has_sensitivities && !combination.is_implicit;
    combination.given = static_cast<Given>(random.below(takes_df_dp ? 3 : 2));
}

}  // namespace

Combination draw_combination(const Scenario& scenario, const Expectation& expected, Random& random) {
    Combination combination(scenario.n());
    draw_form(scenario, combination, random);
    combination.rtol = draw_rtol(scenario, expected, combination, random);
    if (random.chance(0.6)) combination.units.t = random.log_uniform(1e-9, 1e9);
    draw_state_units(scenario, expected.solution.path, combination, random);
    draw_nonnegative(scenario, expected.solution.path, combination, random);
    for (const Column& column : scenario.columns)
        if (combination.has_sensitivities && !column.is_initial_value)
            write_parameter(scenario, column, combination, random);
    if (combination.selects) mix_parameters(scenario, combination);
    for (int i = 0; i < scenario.n(); ++i) {
        const Unit& unit = combination.units.y[i];
        const double widening = 1 + std::abs(unit.zero) / (unit.gain * scenario.sizes[i]);
        combination.accuracy =
            std::max(combination.accuracy, combination.rtol * widening * expected.magnification);
    }
    return combination;
}

}  // namespace stiffrk::campaign
