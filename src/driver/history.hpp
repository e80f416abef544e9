// A step as the user sees it, and what a run keeps of its steps.
#pragma once

#include <vector>

#include "driver/config.hpp"

namespace stiffrk {

/// The part of a step that counts, which an event may have cut short. Its polynomial is in tau = t - origin.
/// A step may be so short that t_begin equals t_end.
struct Piece {
    DenseOutput dense;
    double origin = 0;
    double tau_end = 0;
    double t_begin = 0;
    double t_end = 0;

    double time(double tau) const {
        return tau == tau_end ? t_end
                              : std::clamp(origin + tau, std::min(t_begin, t_end), std::max(t_begin, t_end));
    }
    double local(double t) const {
        return t == t_end
                   ? tau_end
                   : std::clamp(t - origin, std::min(dense.t_old, tau_end), std::max(dense.t_old, tau_end));
    }
    /// Sets y, with the non-negative components clipped, and y'. Either may be null.
    void evaluate(const Config& config, double tau, double* y, double* dydt) const {
        dense.evaluate(config.n, tau, y, dydt);
        for (const Index i : config.nonnegative) {
            if (dense.value(i, tau) >= 0 && (y == nullptr || y[i] >= 0)) continue;
            if (y != nullptr) y[i] = 0;
            if (dydt != nullptr) dydt[i] = 0;
        }
    }
};

/// States in the order of the run, each with a time and a label.
struct Series {
    std::vector<double> times;
    std::vector<int32_t> labels;
    std::vector<double> states;

    Index size() const { return std::ssize(times); }
    void add(double t, int32_t label, const double* y, Index n);
    void shrink(Index count, Index n);
    /// Drops the entries beyond t.
    void cut(double t, double direction, Index n);
};

/// Copies of the polynomials of a run.
class Pieces {
  public:
    bool empty() const { return pieces_.empty(); }
    void clear();
    void add(const Piece& piece, Index n);
    /// Ends the last piece at t, unless it ends before.
    void cut(double t, double direction);
    /// The first piece that reaches t, or else the last.
    Piece find(double t, double direction) const;

  private:
    struct Kept {
        Piece piece;
        Index offset;  ///< in numbers_, of the nodes and then the blocks
    };
    std::vector<Kept> pieces_;
    std::vector<double> numbers_;
};

/// Keeps its memory from run to run. Adding to it may throw std::bad_alloc.
struct History {
    Series points;
    Series events;
    Pieces pieces;
};

}  // namespace stiffrk
