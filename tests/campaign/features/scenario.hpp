// A member of a family, with the things that happen to it during a run. All is in the family's own units.
#pragma once

#include "tests/campaign/reference.hpp"

namespace stiffrk::campaign {

enum class Trigger : uint8_t {
    level,  ///< an event: a component crosses a level
    time,   ///< an event: t passes a time
    stop,   ///< a stop time
    bound,  ///< a nonnegative component falls to its zero, and rests there while f points outward
};

enum class Effect : uint8_t {
    none,
    terminal,
    dose,    ///< the handler adds the amount to a component
    reset,   ///< the handler sets a component to the amount
    speed,   ///< f is multiplied by 1 + amount. That keeps the direction of the flow, so nothing slides
    detune,  ///< one of the family's parameters is multiplied by 1 + amount
};

/// A trigger and its effect. Its place, which is a level or a time, and its amount are parameters.
struct Cue {
    Trigger trigger = Trigger::stop;
    Effect effect = Effect::none;
    int watched = 0;     ///< the component of a level or a bound
    int target = 0;      ///< the component or the parameter that the effect changes
    int direction = 0;   ///< of the crossings that count
    int occurrence = 1;  ///< that ends the run, if the cue is terminal
    /// f switches by itself wherever it is past the place. Otherwise the handler switches it, for good.
    bool f_jumps = false;

    bool is_event() const { return trigger == Trigger::level || trigger == Trigger::time; }
    bool watches_state() const { return trigger == Trigger::level || trigger == Trigger::bound; }
    bool changes_state() const { return effect == Effect::dose || effect == Effect::reset; }
    bool switches() const { return effect == Effect::speed || effect == Effect::detune; }
};

/// What a sensitivity is taken by.
struct Column {
    bool is_initial_value;
    int index;    ///< of the component or the parameter
    double size;  ///< of a change that counts as large
};

struct Scenario {
    const Family* family;
    Member member;
    Vector parameters;  ///< the family's, and then the place and the amount of each cue
    Vector sizes{};     ///< of the components: the peak without cues, plus atol / rtol
    std::vector<Cue> cues{};
    std::vector<Column> columns{};  ///< those by parameters come first

    static int place(int cue) { return kParameters + 2 * cue; }
    static int amount(int cue) { return place(cue) + 1; }

    int n() const { return static_cast<int>(member.y0.size()); }
    int cue_count() const { return static_cast<int>(cues.size()); }
    bool is_at_an_end(int cue) const {
        const double t = parameters[place(cue)];
        return cues[cue].trigger == Trigger::stop && (t == 0 || t == family->t_end);
    }
    /// Whether the cue is an event at the time of a stop that has an effect.
    bool meets_an_effect(int cue) const {
        return cue + 1 < cue_count() && cues[cue + 1].effect != Effect::none &&
               parameters[place(cue + 1)] == parameters[place(cue)];
    }
    /// Whether equation i gives the slope of component i alone.
    bool is_differential(int i) const {
        for (int j = 0; j < n(); ++j)
            if ((family->mass_entry(n(), i, j) != 0) != (i == j)) return false;
        return true;
    }
};

struct Occurrence {
    int cue;
    double t;
    Vector y;  ///< before the effect
};

/// The times at which runs are compared. They avoid round shares of the interval, where sources vanish.
inline Vector output_times(const Family& family) {
    constexpr int kCount = 50;
    Vector times;
    for (int k = 0; k < kCount; ++k) times.push_back(family.t_end * (k + 0.93) / kCount);
    return times;
}

}  // namespace stiffrk::campaign
