// The sensitivities of nonnegative components that rest at zero. See problem/bounds.hpp.
//
// They are zero. An arrival is a jump whose delay is d = -S_i / y_i', so it adds (y'_before - y'_after) d to
// S: that takes S_i away, and moves the others if f changes at zero. Meanwhile the stepper's variable follows
// the push against the bound, and so does its sensitivity. That counts only from where the push turns
// inward, for then the component is on its way out.
#pragma once

#include "driver/derivatives/user_variation.hpp"

namespace stiffrk {

class Rests {
  public:
    /// Refers to all its arguments. Throws std::bad_alloc.
    Rests(const Config& config, UserSystem& system, UserVariation& variation);

    void start() { std::fill(is_grounded_.begin(), is_grounded_.end(), false); }
    /// Zeroes a slope where it presses on a bound.
    void hold(double* slope) const;
    /// Zeroes the resting components in `count` vectors.
    void clear(double* vectors, Index count, Index stride) const;
    /// Follows each step, once the columns are at its end.
    void note_step(const Piece& piece);
    /// Component i has just been laid to rest in y, at local time tau. Returns the code of f.
    int arrive(Index i, double tau, const double* y, const Piece& last_step, const Work& work);

  private:
    int find_slope(double tau, double h, const Work& work, double* slope);

    const Config& config_;
    UserSystem& system_;
    UserVariation& variation_;
    const Index stride_;
    std::vector<bool> is_grounded_;  ///< has come to rest, and not risen above its atol since
    VectorPool pool_;
    double* const y_;
    double* const before_;
    double* const after_;
    double* const f_;
    double* const room_;
};

}  // namespace stiffrk
