// What a solution does in windows of time, each as long as all before it: how far it moves, and whether it
// cycles.
#pragma once

#include "driver/history.hpp"

namespace stiffrk {

class Swings {
  public:
    /// Refers to the config. Throws std::bad_alloc.
    Swings(const Config& config, const double* y);

    void note_step(const Piece& piece);
    /// Of the window so far: the widest range of a component, in tolerances, and that component.
    std::pair<double, Index> widest() const;
    /// One that has gone through many periods in this window, as widely as in the one before; or -1.
    Index find_cycle() const;
    void open_window();

  private:
    struct Range {
        double low;
        double high;
        double travel = 0;

        double width() const { return high - low; }
    };

    double tolerance(Index i) const;

    const Config& config_;
    std::vector<double> y_;
    std::vector<double> sample_;
    std::vector<Range> ranges_;
    std::vector<Range> earlier_;
};

}  // namespace stiffrk
