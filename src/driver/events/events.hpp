// Finds the zeros of the event functions g along the dense output.
#pragma once

#include <array>
#include <functional>
#include <optional>

#include "driver/events/bounces.hpp"
#include "driver/events/trend.hpp"
#include "driver/history.hpp"
#include "driver/system/user_system.hpp"

namespace stiffrk {

/// Walks through each step in panels of five points, which shrink until the second differences of g rule out
/// a pair of zeros between two points. The width carries over from step to step, so a g that oscillates
/// faster than y is followed too. While every g keeps far from zero by its trend, most steps are only
/// skimmed: at their end, or at their middle too.
///
/// The switches of a model are such functions too, but are neither counted nor kept. A margin that turns
/// negative ends the step, and the zero of a guide only makes a further point.
class Events {
  public:
    /// Is told of the events that fire at a local time of a step. It may set `cuts`, to end the step there.
    using Listener = std::function<stiffrk_status(double tau, std::span<const int32_t> events, bool& cuts)>;

    /// Events are added to `log`, if there is one. Throws std::bad_alloc.
    Events(const Config& config, UserSystem& system, Report& report, Series* log, Listener listener);

    /// Forgets the last run. Call `arm` next.
    void reset();
    /// Takes over what another knows of the user's functions. Call `arm` next.
    void succeed(const Events& other);
    /// What has happened to y since the cut, or since the last call of `arm`.
    enum class Change : uint8_t {
        none,
        jump,
        correction,  ///< it has only been made consistent
    };
    /// Notes the side of zero that each function is on, at a start or after y or f has changed. One that has
    /// just fired, and is still at its zero, gets no side until it has left.
    stiffrk_status arm(double t, const double* y, Change change);
    /// The run itself has moved y a little past the cut, and the functions that fired are at their zeros
    /// there.
    stiffrk_status note_lead(double t, const double* y);
    /// Counts the events of a step in order. At the first that is terminal or has a handler, it stops and
    /// sets `cut` to its local time. y_end is the state at the end of the step. A zero within `overhang` of
    /// that end, on either side, counts as being at it.
    stiffrk_status scan(const Piece& piece, const double* y_end, double overhang, std::optional<double>& cut);
    /// Follows `arm`, when the algebraic variables have since jumped to y. Counts the functions that this has
    /// taken across zero. Unless `also` is null, they must be across in that state too.
    stiffrk_status catch_jump(double t, const double* y, const double* also);
    /// Takes back the events of the last step that lie beyond t.
    void forget_after(double t, double direction);

    /// Comes before `arm`, and says whether a switch has changed. A correction of y does not undo one that
    /// has just been passed.
    bool hold_switches(double t, const double* y, bool is_corrected);
    /// Gives the switches their values beyond the cut, where the state is y. Returns an equation that
    /// chatters, or -1.
    int32_t pass_switches(const double* y);

    /// The user's events and the margins that fired last, in that order, as at the cut.
    std::span<const int32_t> fired() const { return fired_; }
    std::span<const int32_t> fired_events() const {
        return {fired_.begin(), std::ranges::lower_bound(fired_, counts_.users)};
    }
    std::span<const int32_t> fired_switches() const { return fired().subspan(fired_events().size()); }
    bool has_fired_switch() const { return !fired_switches().empty(); }
    /// The least Bounces::interval of those.
    double bounce_interval() const;

    int64_t total = 0;
    int32_t terminal = STIFFRK_NO_EVENT;

    /// Snapshot::events.
    void save(std::vector<double>& values) const;
    void restore(std::span<const double> values, bool keeps_total);
    /// Until the next `arm`, only the user's functions are watched: the run lands on the switches by itself.
    void leave_switches();
    bool watches_switches() const { return counts_.margins > 0; }
    /// The next step does not begin where the last ended. No function has crossed zero between them.
    void note_gap() { has_gap_ = true; }

  private:
    static constexpr int kIntervals = 4;
    using Times = std::array<double, kIntervals + 1>;

    struct Occurrence {
        Index function;
        double t;
    };
    struct Watch {
        int side = 0;          ///< the sign of g; 0 while it sits at a zero
        double dead_band = 0;  ///< how far it must move to leave that zero
        double scale = 0;      ///< the largest |g| so far
        double at_zero = 0;    ///< |g| when it last fired,
        double swing = 0;      ///< and its change between the two points around that zero
        int64_t count = 0;
        bool fired = false;
        Bounces bounces;
        Trend trend;
    };

    stiffrk_status evaluate(double t, const double* y, double* g);
    stiffrk_status sample(const Piece& piece, double tau, double* g);
    double time_of(const Piece& piece, double tau) const;
    double* point(int p) const { return samples_ + p * count_; }
    stiffrk_status sample_panel(const Piece& piece, const Times& taus, int& stride);
    bool stays_clear(const Times& taus, int stride) const;
    bool follows_phases(int stride) const;
    bool panel_is_resolved() const;
    bool crosses(Index k, double g) const;
    void update_sides(const double* g);
    stiffrk_status look_at_start(const Piece& piece);
    stiffrk_status find_headings(double t, const double* y);
    stiffrk_status check_accumulation(double t);
    stiffrk_status narrow(const Piece& piece, Index k, double a, double g_a, double& b);
    stiffrk_status scan_interval(const Piece& piece, const Times& taus, int p, int stride,
                                 std::optional<double>& cut);
    void count(Index k, double t, const double* y);
    stiffrk_status fire(const Piece& piece, double tau, int p, bool& cuts);
    void note_zeros(double t);

    const Config& config_;
    UserSystem& system_;
    Report& report_;
    Series* log_;
    const Listener listener_;
    EventCounts counts_;  ///< of those that are watched
    Index count_;
    std::vector<int32_t> fired_;
    std::vector<Watch> watches_;
    std::vector<Occurrence> recent_;  ///< in the last step
    Buffer y_;
    Buffer slope_;
    VectorPool pool_;
    double* const samples_;  ///< g at the points of the panel; between steps the first is g at the state
    double* const left_;
    double* right_;
    double* trial_;
    const double* y_end_ = nullptr;
    double overhang_ = 0;
    double width_ = INFINITY;
    double direction_ = 1;  ///< has the sign of the steps
    int32_t accumulating_ = STIFFRK_NO_EVENT;
    int skimmed_ = 0;     ///< steps since the last whole panel
    double t_fired_ = 0;  ///< at which the functions were evaluated then
    int returns_ = 0;     ///< cuts in a row at which switches only went back, with no point passed between
    bool has_gap_ = false;
    bool just_armed_ = false;
    bool has_jumped_ = false;  ///< y, at the last start
};

}  // namespace stiffrk
