#include "description.hpp"

namespace stiffrk::campaign {
namespace {

std::string describe_trigger(const Scenario& scenario, int c) {
    const Cue& cue = scenario.cues[c];
    const double place = scenario.parameters[Scenario::place(c)];
    if (cue.trigger == Trigger::bound) return printed("y%d rests at %.4g", cue.watched, place);
    if (cue.trigger == Trigger::level)
        return printed("event y%d %s %.4g", cue.watched,
                       std::array{"falls to", "crosses", "rises to"}[cue.direction + 1], place);
    return printed("%s t = %.4g", cue.trigger == Trigger::stop ? "stop" : "event", place);
}

std::string describe_effect(const Cue& cue) {
    const char* agent = cue.f_jumps ? "f jumps" : "handler switches";
    if (cue.effect == Effect::terminal) return printed(", terminal at occurrence %d", cue.occurrence);
    if (cue.effect == Effect::dose) return printed(", handler doses y%d", cue.target);
    if (cue.effect == Effect::reset) return printed(", handler resets y%d", cue.target);
    if (cue.effect == Effect::speed) return printed(", %s in speed", agent);
    return cue.effect == Effect::detune ? printed(", %s in p%d", agent, cue.target) : "";
}

std::string name_of_parameter(int index) {
    if (index < kParameters) return printed("p%d", index);
    const int cue = (index - kParameters) / 2;
    return printed("%s of cue %d", index == Scenario::place(cue) ? "place" : "amount", cue);
}

}  // namespace

std::string describe(const Scenario& scenario, const Combination& combination) {
    const char* form = combination.is_implicit ? "F = 0" : scenario.family->mass != nullptr ? "DAE" : "ODE";
    std::string text = printed(
        "%s, n = %d, %s, %s, %s, rtol %.1e, %s h, y in %s units, t times %.0e%s", scenario.family->name,
        scenario.n(), form,
        std::array{"full", "band", "GMRES", "matrix-free"}[static_cast<int>(combination.algebra)],
        std::array{"differences", "exact J", "exact J and df/dp"}[static_cast<int>(combination.given)],
        combination.rtol, combination.is_bounded ? "bounded" : "free", combination.y_style,
        combination.units.t, combination.nonnegative.empty() ? "" : ", nonnegative");
    for (int c = 0; c < scenario.cue_count(); ++c)
        text += "; " + describe_trigger(scenario, c) + describe_effect(scenario.cues[c]);
    for (size_t k = 0; combination.has_sensitivities && k < scenario.columns.size(); ++k) {
        const Column& column = scenario.columns[k];
        text += k == 0 ? "; sensitivities by " : ", ";
        text += column.is_initial_value
                    ? printed("y%d(0)", column.index)
                    : name_of_parameter(column.index) + " " + combination.parameter_styles[k];
    }
    if (combination.has_scales) text += "; scales declared";
    if (combination.selects) text += "; parameters selected";
    return text;
}

std::string describe_numbers(const Scenario& scenario, const Combination& combination) {
    std::string text =
        printed("rtol = %.17g, atol / rtol = %g; t runs to %g, times %.17g\n", combination.rtol,
                scenario.family->atol_over_rtol, scenario.family->t_end, combination.units.t);
    for (int i = 0; i < scenario.n(); ++i)
        text +=
            printed("y%d(0) = %.17g, of size %.3g, is written as %.17g + %.17g y\n", i, scenario.member.y0[i],
                    scenario.sizes[i], combination.units.y[i].zero, combination.units.y[i].gain);
    for (int k = 0; k < std::ssize(scenario.parameters); ++k) {
        if (scenario.parameters[k] == 0) continue;
        text += name_of_parameter(k) + printed(" = %.17g", scenario.parameters[k]);
        for (const WrittenParameter& written : combination.units.parameters)
            if (written.index == k)
                text += printed(" is written as %.17g, with gain %.17g", written.value, written.gain);
        text += "\n";
    }
    return text;
}

}  // namespace stiffrk::campaign
