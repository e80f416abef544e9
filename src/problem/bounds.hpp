// The right side that a stepper sees if components are declared nonnegative. It is as smooth across zero as
// the user's f is above zero, and the user's f is evaluated only on or above zero.
//
// A component is free or rests, and keeps its state for a whole step; driver/events/contacts.hpp changes it.
//
// A free one may overshoot. At y = -a, f is extrapolated as 2 f(a) - f(3 a). That keeps the value and the
// slope, and takes no notice of what f does at zero itself, or in a layer that is much thinner than a.
//
// For one that rests f sees zero, so its column of J vanishes. Its own equation stays, and the stepper's
// variable is negative and follows it: it integrates the push against the bound, as in Skorokhod's problem.
// So the error test watches that push, and the dense output shows where it turns.
//
// An outflow may stop at zero, by a jump or within a layer below atol. With a smaller inflow, f then points
// inward at zero and outward above. The component still rests, and f is taken where the two balance: the
// quasi-steady state of a layer, and Filippov's sliding at a jump.
#pragma once

#include <span>
#include <vector>

#include "problem/problem.hpp"

namespace stiffrk {

class Bounds {
  public:
    /// Refers to the problem. `components` has no repeats. Throws std::bad_alloc.
    Bounds(const Problem& problem, std::vector<Index> components);

    /// Makes all components free, for a run in this direction of time.
    void reset(double direction, const Tolerances& tolerances);
    std::span<const Index> components() const { return components_; }
    bool rests(Index i) const { return states_[i] == State::resting; }
    /// Frees a component or lays it to rest. From now on, f sees it just above zero while it is free there.
    void set_resting(Index i, bool resting) { states_[i] = resting ? State::resting : State::free; }

    bool any_rests() const {
        return std::ranges::any_of(components_, [&](Index i) { return rests(i); });
    }
    /// Whether a component with this slope falls as the run goes.
    bool falls(double slope) const { return direction_ * slope < 0; }

    /// Reads M, for `can_rest`.
    void read_mass();
    /// Whether y_i' occurs in just one equation, which is then the one that gives way to the bound.
    bool can_rest(Index i) const { return equations_[i].row >= 0; }
    /// Whether it occurs in none.
    bool is_algebraic(Index i) const { return equations_[i].row == kNoRow; }

    /// The top of a component's layer, a share of its atol.
    double layer(Index i) const { return layers_[i]; }
    /// Takes f at three heights in the layers of the listed components, which move together. Returns its
    /// code.
    int measure_layers(double tau, const double* y, const std::vector<Index>& listed);
    /// Does that, and keeps those whose f changes mostly at the foot of their layer.
    int keep_layered(double tau, const double* y, std::vector<Index>& listed);
    /// After either: the rate at which a component falls at the top of its layer.
    double fall(Index i) const { return -push(i, high_f_); }

    /// Keeps those of the listed resting components that f would lift out of their layers. Returns its code.
    int keep_rising(double tau, const double* y, std::vector<Index>& listed);

    /// As System::rhs.
    int evaluate(int count, const UserTime* t, double* y, const double* slope, double* f, Index stride);

    /// Moves the point of a Jacobian to where the user's f has the same one, into own storage. False if it
    /// needs no moving.
    bool move_inside(JacobianPoint& point, bool by_differences);
    /// Renews f0 of that point, in own storage.
    int evaluate_at(JacobianPoint& point);
    /// Zeroes the columns of the resting components in a J that was taken there.
    void hold_columns(const MatrixView& jacobian) const;
    /// Returns a copy of v, in `room`, in which the resting components are zero.
    const double* without_resting(const double* v, double* room) const;

  private:
    enum class State : uint8_t {
        untouched,  ///< free, and it has never been negative: a zero is exact, and must not seed a growth
        free,
        resting,
    };
    static constexpr Index kNoRow = -1;
    static constexpr Index kSeveralRows = -2;
    /// The equation in which a component's derivative occurs.
    struct Equation {
        Index row = kNoRow;
        double per_mass = 0;  ///< turns its f into the component's rise; 0 if other derivatives occur too
    };

    /// Where the stepper wants f.
    struct Point {
        UserTime t;
        const double* y;
        const double* slope;
    };

    Point accepted(double tau, const double* y) const {
        return {{problem_.system->clock.time(tau)}, y, problem_.system->accepted_slope};
    }
    bool is_plain(const double* y) const;
    void project(const double* y, double stretch);
    int call(const Point& at, double* f);
    int evaluate_one(const Point& at, double* f);
    double push(Index i, const double* f) const { return equations_[i].per_mass * f[equations_[i].row]; }
    double drop(Index i, const double* f) const { return push(i, base_f_) - push(i, f); }
    int balance(const Point& at, double* f);
    int add_outflow(const Point& at, Index i, double sign, double* f);

    const Problem& problem_;
    const Index n_;
    const std::vector<Index> components_;
    std::vector<State> states_;
    std::vector<Equation> equations_;
    std::vector<Index> row_lengths_;
    double direction_ = 1;
    VectorPool pool_{10, problem_.pencil.stride()};
    double* const point_ = pool_.take();
    double* const base_f_ = pool_.take();  ///< with the resting components at zero
    double* other_f_ = pool_.take();
    double* low_f_ = pool_.take();
    double* high_f_ = pool_.take();
    double* const layers_ = pool_.take();
    double* const inflows_ = pool_.take();     ///< that `balance` has met so far
    double* const capacities_ = pool_.take();  ///< the outflow at the top of the layer
    double* const inside_ = pool_.take();
    double* const inside_f_ = pool_.take();
};

}  // namespace stiffrk
