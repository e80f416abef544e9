// The places at which the equations of a model jump, as functions whose zeros a run can locate.
#pragma once

#include <cfloat>

#include "model/graph.hpp"

namespace stiffrk::model {

/// The margin of a switch that has changed, and whose argument is just at the end of its range.
inline constexpr double kOnSwitch = -DBL_MIN;

/// A comparison, a floor or the interval of a table: a function of one argument that is constant between
/// jumps.
struct Switch {
    Op op;
    const Table* table;  ///< of an interval
    int32_t row;         ///< an equation that depends on it
    bool is_timed;       ///< its argument does not depend on y
    bool is_forced;      ///< it depends on t

    double value(double argument) const;
    /// A comparison can change in one way, and the others in two.
    int margin_count() const { return is_comparison(op) ? 1 : 2; }
    /// The range of the argument in which the switch has the held value.
    std::pair<double, double> range(double held) const;
    /// Writes how far the argument is from each end of that range. They are all positive just if it is
    /// inside, or is NaN, as it may be in a branch that is not taken.
    void find_margins(double argument, double held, double* margins) const;
};

struct Switches {
    std::vector<Switch> list;
    /// The argument of each, which depends on the held values of earlier ones; then the guides; and then the
    /// phases. A guide is zero where an argument may turn round, and so shows an excursion that is too short
    /// for any sampling: it is a derivative by t, or marks a kink or a pole. A phase is the angle of a
    /// periodic function in an argument, which the samples must follow.
    std::vector<Id> watched;
    /// For each, the derivative of its argument by t if that is linear in t alone, and else 0.
    std::vector<Id> rates;
    Index phase_count = 0;

    Index guide_count() const { return std::ssize(watched) - std::ssize(list) - phase_count; }
};

/// Rewrites equations, in blocks of n, so that each switch in t or y is an input Op::held. A kink that moves
/// with t counts as a switch, since it may bound a pulse.
Switches hold_switches(Graph& graph, Index n, std::span<Id> equations);

}  // namespace stiffrk::model
