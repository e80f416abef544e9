// A derivative by differences that knows its own error. Sensitivities, dF/dy' and the check of a Jacobian all
// take theirs here. (Newton's matrix may be rough, and has the cheaper rule of increments.hpp.)
//
// For a vector function phi along a line, the quotients (phi(x) - phi(0)) / x at shrinking x are extrapolated
// to x = 0 (Richardson; Ridders, 1982). That ends once two extrapolations agree to within the noise of phi,
// divided by x. So a linear phi takes two calls and a quadratic one three, and what error remains is noise.
// All components share their nodes, so whatever cancels between two of them still does.
#pragma once

#include <array>

#include "base/storage.hpp"
#include "jacobian/increments.hpp"

namespace stiffrk {

/// Refers to a callable line(x, out), which sets phi(x) and returns the code of a callback.
class Line {
  public:
    template <class Function>
    Line(const Function& function)
        : function_(&function), call_([](const void* f, double x, double* out) {
              return (*static_cast<const Function*>(f))(x, out);
          }) {}

    int operator()(double x, double* out) const { return call_(function_, x, out); }

  private:
    const void* function_;
    int (*call_)(const void*, double, double*);
};

/// The usual increment, as a share of the size of what is moved.
inline constexpr double kUsualIncrement = 0x1p-10;

/// From 1/2 to 3/2: what a line that moves all variables moves variable j by, so that no moves cancel.
inline double irregular_share(uint64_t j) { return 0.5 + irregular(j); }

/// How far the differences along one line go. Each derivative leaves `first` at what suits the next.
struct Increment {
    double first = kUsualIncrement;   ///< the widest node; its sign is the side
    double usual = kUsualIncrement;   ///< wide enough, unless the change of phi drowns in noise
    double blind = kUsualIncrement;   ///< the widest while phi shows no change at all,
    double widest = kUsualIncrement;  ///< and while it shows a weak one
    double behind = INFINITY;         ///< the widest on the negative side
    double origin = 0;                ///< the size of what x is added to, if the noise of phi leaves that out
    double before_blind = 0;          ///< `first` as it was before phi showed no change, or else 0
    bool may_be_offset = false;       ///< phi may add x to something far larger still

    /// Multiplies what is usual.
    void widen(double factor) {
        usual *= factor;
        blind = std::max(blind, usual);
        widest = std::max(widest, usual);
    }
};

class Extrapolation {
  public:
    static constexpr int kOrders = 4;

    /// For a phi of n components. Throws std::bad_alloc.
    explicit Extrapolation(Index n);

    /// Raises `noise` to the rounding errors of phi, whose line scales each argument by about 1 + x. Takes
    /// six calls. Returns the code of one that asks to stop, or 0.
    int measure_noise(Line line, const double* at_zero, double* noise);

    /// Finds phi'(0). Where phi has a kink or a jump on one side, or refuses, it takes the other, or narrows.
    /// Where the change of phi is weak, it widens as far as phi is seen to be linear. It may settle for the
    /// relative error `enough`. Returns the code of a callback that it cannot get round.
    int differentiate(Line line, const double* at_zero, const double* noise, Increment& increment,
                      double enough = 0);

    /// Follows `differentiate` where the noise is only a bound, as on a line that leaves most arguments of
    /// phi alone. If that has let a rough result pass, the descent goes on until it meets the true noise, and
    /// the extrapolation with the least discrepancy counts. Returns the code of a callback that asks to stop,
    /// or 0.
    int sharpen(Line line, const double* at_zero);

    /// Multiplies all nodes. Another value gives a derivative with other rounding errors.
    double stretch = 1;

    const double* derivative() const { return result_; }
    /// A bound on the error; infinite if the extrapolations never agreed.
    double error(Index i) const;
    /// Another value of the derivative is shown wrong only if it is further off than this.
    double doubt(Index i) const { return 8 * error(i); }
    /// The narrowest plain quotient.
    double secant(Index i) const { return table_[i]; }

  private:
    enum class Ending : uint8_t { agreed, undecided, refused, stopped };

    Ending descend(Line line, const double* at_zero, double first, int most_nodes, bool learns = true);
    void reset_noise(const double* at_zero, const double* noise);
    int rule_out_kinks(Line line, const double* at_zero, const double* noise);
    bool add_node(Line line, const double* at_zero);
    bool agrees(int order);
    double share() const;
    double roughness() const;
    bool learn_noise(Line line, const double* at_zero);
    Ending try_sides(Line line, const double* at_zero, double& first);
    int find_side(Line line, const double* at_zero, Increment& increment);
    int look_for_stairs(Line line, const double* at_zero, double width, bool& found);
    double signal(double x) const;

    const Index n_;
    VectorPool pool_;
    double* const result_;
    double* const discrepancy_;  ///< of the last two extrapolations
    double* const earlier_;      ///< the size of the discrepancy at the node before
    double* const widest_;       ///< the quotient at the first node
    double* const noise_;
    double* const kept_;                            ///< the result, while `sharpen` tries for a better one
    double* const table_;                           ///< Neville's scheme: a vector for each order
    double* const mirror_;                          ///< phi at minus the latest node
    std::array<double, kOrders + 1> last_nodes_{};  ///< the latest first
    double enough_ = 0;
    double behind_ = 0;
    double origin_ = 0;
    double x_ = 0;   ///< the last node,
    int nodes_ = 0;  ///< and how many there were
    int code_ = 0;
    bool has_agreed_ = false;
    bool met_noise_ = false;  ///< beyond what was known
    bool met_obstacle_ = false;
};

}  // namespace stiffrk
