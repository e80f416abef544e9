// What the tolerances of one column of the sensitivities rest on. Its size is its largest component, beside
// the largest that y has been.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

namespace stiffrk {

/// In an impact, a column holds y' times a delay, which later cancels. An error in proportion to that peak
/// stays. So rtol applies to the size that lasts: it follows the true one, but by no more than a factor of 2
/// in a 64th of the time that has passed.
class ColumnSize {
  public:
    /// Whether it has never mattered beside y, at the scale of its parameter. That may then be near zero.
    bool is_weak(double scale) const { return largest_ < kWeakShare * scale; }

    /// What rtol applies to, for a component of this magnitude and a y of that one.
    double basis(double magnitude, double of_y, double rtol) const {
        const double least = std::max(1 / kMostTightening, kLeastTightenedRtol / rtol);
        return lasting_ == 0 ? magnitude
                             : std::min(magnitude, std::max(least * magnitude, kFreePeak * lasting_ * of_y));
    }

    /// Follows a step of length h that made up this share of the time since the last start.
    void note_step(double size, double h, double share) {
        const double most = std::exp2(64 * share);
        integral_ += size * h;
        elapsed_ += h;
        largest_ = std::max(largest_, integral_ / elapsed_);
        lasting_ = lasting_ > 0 ? std::clamp(size, lasting_ / most, lasting_ * most) : size;
    }

  private:
    static constexpr double kWeakShare = 1e-3;
    /// Lower peaks leave errors that any run has.
    static constexpr double kFreePeak = 16;
    /// That costs up to four times the steps within a peak. Below this rtol, rounding would take over.
    static constexpr double kMostTightening = 256;
    static constexpr double kLeastTightenedRtol = 1e-11;

    double integral_ = 0;
    double elapsed_ = 0;
    double largest_ = 0;  ///< of its means over the run so far, in which a brief peak counts for little
    double lasting_ = 0;
};

/// The last resort against noise that no sample shows, as where f moves in stairs. The error of such a column
/// leaps from attempt to attempt, and the run hardly advances, while y would allow far longer steps. Each
/// further leap then doubles the column's tolerances, and each step that succeeds narrows them a little.
class Slack {
  public:
    /// What the tolerances are multiplied by.
    double factor() const { return factor_; }

    /// The column has had the largest error of an attempt, with this square, at this share of the run.
    void note_attempt(double place, double square) {
        const double before = std::exchange(square_, square);
        if (square < 1 && (square < kLeastLeap || square < 4 * before)) return;
        if (std::abs(place - first_place_) > kLongestSpell) leaps_ = 0;
        if (leaps_++ == 0) first_place_ = place;
        if (leaps_ > kPatience) factor_ *= 2;
    }

    /// A step has succeeded, with this squared error of y.
    void note_step(double square_of_y, bool has_set_pace) {
        if (!has_set_pace) square_ = 0;
        if (square_of_y > kIdleError * kIdleError) leaps_ = 0;
        factor_ = std::max(1.0, kFading * factor_);
    }

  private:
    /// Passing a jump takes about 15 leaps. A spell has many times as many, within this share of the run.
    static constexpr int kPatience = 192;
    static constexpr double kLongestSpell = 1e-2;
    /// A squared error below this holds no step back.
    static constexpr double kLeastLeap = 1e-3;
    /// Below this error, y would allow steps some ten times as long.
    static constexpr double kIdleError = 1e-4;
    /// This balances one leap in 35 steps.
    static constexpr double kFading = 0.98;

    double factor_ = 1;
    double square_ = 0;
    double first_place_ = 0;
    int leaps_ = 0;
};

}  // namespace stiffrk
