// Notices when the zeros of an event function accumulate.
//
// A handler that turns g back at its zero, as a floor does a ball, may bring it back ever sooner. In the end
// a bounce is lower than the rounding error of g. Then g either slips through unseen, and the run is wrong
// from there on, or goes on bouncing in place.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

namespace stiffrk {

class Bounces {
  public:
    /// g has come from `side` to its zero, where it is `at_zero`, and the run restarts there.
    /// Returns false once so many zeros in a row have been too close to tell apart.
    bool note_zero(double t, int side, double at_zero) {
        constexpr int kMostCrowded = 16;
        constexpr double kLeastSteps = 64;  // of the spacing of t, and of g
        interval_ = std::abs(t - t_);
        const bool crowded = interval_ <= kLeastSteps * 0x1p-52 * std::abs(t) ||
                             (count_ > 0 && peak_ <= kLeastSteps * resolution_);
        crowded_ = crowded ? crowded_ + 1 : 0;
        resolution_ = std::max(at_zero, resolution_ / 2);
        last_peak_ = std::exchange(peak_, 0);
        t_ = t;
        origin_ = side;
        is_turned_back_ = false;
        return crowded_ < kMostCrowded;
    }

    /// Whether the last bounces were so low beside the largest |g| that the next may be lost.
    bool are_low(double scale) const { return origin_ != 0 && count_ > 0 && last_peak_ <= 1e-4 * scale; }
    /// After the handler, g is still at its zero, and changes at this rate.
    void note_heading(double rate) { is_turned_back_ = rate * origin_ >= 0; }

    /// Sees each value of g and its side, which is 0 at the zero. Returns false if g has slipped through.
    bool note_value(double g, int side) {
        peak_ = std::max(peak_, std::abs(g));
        if (origin_ == 0 || side == 0) return true;
        const bool bounced = side == std::exchange(origin_, 0);
        count_ = bounced ? count_ + 1 : 0;
        return bounced || !is_turned_back_;
    }

    /// The largest |g| between the last two zeros.
    double last_peak() const { return last_peak_; }
    /// The time between the last two zeros if g bounced between them, and else infinity.
    double interval() const { return count_ > 0 ? interval_ : INFINITY; }

  private:
    double t_ = NAN;  ///< of the last zero
    double interval_ = INFINITY;
    double peak_ = 0;        ///< the largest |g| since then,
    double last_peak_ = 0;   ///< and before
    double resolution_ = 0;  ///< how far from zero g has lately been at its zeros
    int origin_ = 0;         ///< the side that g came from, until it leaves the zero
    int count_ = 0;          ///< zeros in a row from which it went back
    int crowded_ = 0;
    bool is_turned_back_ = false;
};

}  // namespace stiffrk
