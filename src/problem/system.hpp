// The callbacks of a problem, as each door adapts them: one right side f(t, y, y'), and its Jacobian.
//
// For M y' = f(t, y) with a constant M, y' is not read and may be null. An implicit system R(t, y, y') = 0
// has an M that varies, or none: R = f - M(t, y) y', or R = -F. Its right side is R + M0 y', where
// M0 = -dR/dy' is frozen whenever J is taken. So the residual is f - M y' in every case, the linear systems
// keep their size, and the formulas their form.
#pragma once

#include <cmath>
#include <optional>

#include "problem/points.hpp"

namespace stiffrk {

/// Where a Jacobian is wanted. All vectors are padded work vectors.
struct JacobianPoint {
    double t;
    double* y;
    const double* slope;    ///< y', if the system is implicit
    const double* f0;       ///< f there, if Problem::differences is set
    const double* weights;  ///< the reciprocal tolerance of each component
    double h;               ///< the step about to be tried
    double strictness = 1;  ///< the share of Newton's usual tolerance, and so of the usual increments
    /// Set by the search for consistent values, for Differences::evaluate_scaled, whatever the method. M0
    /// stays as it is.
    std::optional<double> algebraic_scale{};
};

/// Maps a stepper's time tau to the user's t.
struct Clock {
    double origin = 0;
    double earliest = -INFINITY;
    double latest = INFINITY;

    double time(double tau) const { return std::min(std::max(origin + tau, earliest), latest); }
};

class Implicit {
  public:
    /// As System::rhs.
    virtual int evaluate(int count, const UserTime* t, double* y, const double* slope, double* f,
                         Index stride) = 0;

    bool is_nonlinear = false;  ///< in y', as F may be

  protected:
    ~Implicit() = default;
};

class Bounds;
/// Bounds::evaluate.
int evaluate_within(Bounds& bounds, int count, const UserTime* t, double* y, const double* slope, double* f,
                    Index stride);

/// The functions return 0, a positive value for "try a smaller step", or a negative one to stop.
/// An exception or a longjmp may leave them; the stepper must then be started again.
class System {
  public:
    /// Sets f_k = f(t[k], y_k, slope_k) for `count` points whose vectors lie `stride` apart. Writes only n
    /// numbers to each f_k, and may change y_k. It is not virtual, since for a small system that would cost
    /// as much as f.
    [[gnu::always_inline]] int rhs(int count, const UserTime* t, double* y, const double* slope, double* f,
                                   Index stride) const {
        if (bounds != nullptr) [[unlikely]]
            return evaluate_within(*bounds, count, t, y, slope, f, stride);
        return user_rhs(count, t, y, slope, f, stride);
    }
    /// The same without regard to the bounds.
    [[gnu::always_inline]] int user_rhs(int count, const UserTime* t, double* y, const double* slope,
                                        double* f, Index stride) const {
        if (implicit != nullptr) [[unlikely]]
            return implicit->evaluate(count, t, y, slope, f, stride);
        if (count > 1 && points != nullptr) [[unlikely]]
            return points->evaluate(*host, count, t, y, f, stride).code;
        const Host::Turn turn(*host);
        const UserTime* const end = t + count;
        if (fortran_.fcn != nullptr) {
            do {
                fortran_.fcn(fortran_.n, &t->value, y, f, fortran_.rpar, fortran_.ipar);
                y += stride;
                f += stride;
            } while (++t != end);
            return 0;
        }
        do {
            if (const int code = c_.f(t->value, y, f, *c_.user)) [[unlikely]]
                return code;
            y += stride;
            f += stride;
        } while (++t != end);
        return 0;
    }
    /// The same for one point, at a stepper's time.
    [[gnu::always_inline]] int rhs(double tau, double* y, const double* slope, double* f) const {
        const UserTime t{fortran_.fcn != nullptr ? tau : clock.time(tau)};
        return rhs(1, &t, y, slope, f, 0);
    }
    /// The same, counted among the calls that are not a method's own.
    int extra_rhs(double tau, double* y, const double* slope, double* f) {
        ++extra_calls;
        return rhs(tau, y, slope, f);
    }
    /// Fills the Jacobian storage that the problem's pencil points to.
    virtual int jacobian(const JacobianPoint& point) = 0;
    /// Sets df/dt at a stepper's time, if the system `has_time_derivative`.
    virtual int time_derivative(double /*tau*/, double* /*y*/, double* /*f_t*/) { return 0; }

    Host* host = nullptr;      ///< the door sets it
    Points* points = nullptr;  ///< if several points are better evaluated at once than in turn
    Implicit* implicit = nullptr;
    double* accepted_slope = nullptr;  ///< y' at the accepted point, if the system is implicit
    Bounds* bounds = nullptr;          ///< during a run with nonnegative components
    Clock clock;                       ///< the legacy door leaves it as it is
    bool has_time_derivative = false;
    int64_t extra_calls = 0;
    Index calls_per_jacobian = 0;  ///< of f, for the latest Jacobian by differences; 0 before the first

  protected:
    ~System() = default;

    /// A door sets one of these.
    struct {
        RhsFunction f;
        void* const* user;  ///< an ensemble changes it from member to member
    } c_{};
    struct {
        /// SDIRK4's FCN lacks the last two arguments, and takes no notice of them.
        void (*fcn)(const void* n, const double* t, const double* y, double* f, double* rpar, void* ipar);
        const void* n;
        double* rpar;
        void* ipar;
    } fortran_{};
};

}  // namespace stiffrk
