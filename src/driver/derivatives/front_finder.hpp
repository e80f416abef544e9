// A front: a place along the solution at which f jumps, or changes too fast for a step to see how.
//
// If a front moves with a parameter, the sensitivities jump there by the change of f times its delay, and no
// derivative of f on either side shows that.
#pragma once

#include <span>

#include "driver/derivatives/linearisation.hpp"

namespace stiffrk {

class FrontFinder {
  public:
    enum class Kind : uint8_t { none, steep, jump };

    /// A point of the step's polynomial, and its slope there.
    struct Stage {
        Operands at;
        const double* slope;
    };

    /// Refers to both arguments; `f` knows its noise. Throws std::bad_alloc.
    FrontFinder(const ColumnTable& columns, Linearisation& f, Index n);

    // Each of these looks along the line `at` + x `direction`, whose x is a time. They return the code of a
    // callback that asks to stop, or 0. Where f refuses, they find nothing.
    /// Looks for a front with x from 0 to `length` that none of the stages lies in. `harmless` is the change
    /// of f that would move y by its tolerance over the whole run.
    int search(const Operands& at, const Operands& direction, double length, std::span<const Stage> stages,
               const double* harmless);
    /// Looks for a jump with |x| < half_width, which is a few hundred rounding errors.
    int test(const Operands& at, const Operands& direction, double half_width);
    /// A delay that an event accounts for, and y' before it.
    struct Expected {
        double delay;
        const double* slope;
    };
    /// Whether column c, with these values, makes the front that was found later or earlier than expected, by
    /// over `margin`.
    int moves(Index c, const double* values, const Expected& expected, double margin, bool& does);

    void clear() { kind_ = Kind::none; }
    Kind kind() const { return kind_; }
    /// The component of f that shows it best, or in which it moves.
    Index row() const { return row_; }
    double t() const { return at_.t + centre_ * direction_.t; }

  private:
    int change_across(const Operands& at, double half_width, double* change);
    int find_floors(const double* harmless);
    int narrow(double excess, double slope);

    const ColumnTable& columns_;
    Linearisation& f_;
    const Index n_;
    VectorPool pool_;
    double* const samples_;
    double* const floors_;
    double* const moved_;
    std::vector<Index> rows_;  ///< of f that show the front
    Operands at_;
    Operands direction_;
    double centre_ = 0;
    double half_width_ = 0;
    Index row_ = 0;
    Kind kind_ = Kind::none;
};

}  // namespace stiffrk
