// The callbacks and matrices of a Config, in the form that a stepper takes.
#pragma once

#include <optional>

#include "driver/config.hpp"
#include "driver/system/algebraic_equations.hpp"
#include "driver/system/implicit_system.hpp"
#include "driver/system/user_algebra.hpp"
#include "jacobian/detector.hpp"
#include "problem/bounds.hpp"

namespace stiffrk {

class BoundModel;

/// The functions whose zeros a run locates: the user's events, and then the guides, the phases and the
/// margins of a model's switches.
struct EventCounts {
    Index users = 0;
    Index guides = 0;
    Index phases = 0;
    Index margins = 0;

    bool operator==(const EventCounts&) const = default;
    Index total() const { return users + guides + phases + margins; }
    bool is_users(Index k) const { return k < users; }
    bool is_phase(Index k) const { return k >= users + guides && !is_margin(k); }
    bool is_margin(Index k) const { return k >= total() - margins; }
};

/// An equation that does not hold.
struct Unsolved {
    Index equation;
    double residual;
};

class UserSystem final : public System {
  public:
    /// Throws std::bad_alloc.
    explicit UserSystem(const Config& config);
    UserSystem(const UserSystem&) = delete;
    UserSystem& operator=(const UserSystem&) = delete;
    ~UserSystem();

    /// Forgets what an earlier run has counted or learnt. Throws std::bad_alloc.
    void forget();
    int jacobian(const JacobianPoint& point) override;
    int time_derivative(double tau, double* y, double* f_t) override;

    /// Sets all that `event_counts` counts. Returns the code of the user's callback.
    int events(double t, const double* y, double* g, bool with_switches = true);
    /// Calls the user's handler, or else the model's.
    int handle(int32_t event, double t, double* y);
    /// Null if there is none.
    BoundModel* model() const { return model_.get(); }
    /// Sets `event_counts` for the present model, and says whether that has changed them.
    bool count_events();
    /// The `user` of the callbacks for the equations and their derivatives, which are called through `host`.
    void* context() const { return model_ ? model_.get() : config_.user; }

    /// Raises `displacement`, unless it is at its largest.
    bool displace_further();

    /// What has been detected so far. It does not exist unless the config asks for that.
    const SparseMatrix& pattern() const { return pattern_; }

    /// Takes M0 of an implicit system, and finds its algebraic equations. Throws std::bad_alloc.
    int freeze(const JacobianPoint& point);
    /// Merged and without zeros: the constant M, or that of the latest `freeze`.
    const SparseMatrix& mass() const { return implicit_ ? frozen_ : config_.mass; }

    Problem problem;
    EventCounts event_counts;
    int64_t stop = -1;  ///< Run::current_stop
    AlgebraicEquations equations;
    /// A stepper's J is taken about so many tolerances further from zero than y. Where a derivative vanishes
    /// at y, as that of q |q| does at rest, J is then regular, and large enough for Newton's iteration to
    /// contract.
    double displacement = 0;
    /// If the run has just crossed a jump of f: y' there. The displacement then leads away from the jump.
    const double* heading = nullptr;
    /// What the latest search for consistent values has left for the first step to try.
    std::optional<Unsolved> unsolved;

  private:
    static int batch_of_one(double t, const double* y, double* f, void* self);
    int user_jacobian(const JacobianPoint& point);
    int within_bounds(const JacobianPoint& point);
    int take_differences(const JacobianPoint& point);
    int review_increments(const JacobianPoint& point);
    int fill(const JacobianPoint& point);
    int follow_pattern(const JacobianPoint& point);
    void adopt(SparseMatrix pattern);
    int fill_implicit(const JacobianPoint& point);

    const Config& config_;

    void* const self_ = this;
    const std::unique_ptr<BoundModel> model_;
    void* const model_context_ = model_.get();
    Host model_host_;  ///< a model is our own code, and runs with traps off
    std::optional<Points> points_;
    OwnedMatrix jacobian_;
    OwnedMatrix mass_;
    std::optional<ImplicitSystem> implicit_;
    SparseMatrix frozen_;
    Buffer base_;
    Buffer displaced_;  ///< y and f
    SparseMatrix no_entries_;
    std::optional<UserAlgebra> algebra_;
    std::optional<Differences> differences_;
    std::optional<Detector> detector_;
    SparseMatrix pattern_;
    double longest_h_ = 0;       ///< at a J since the increments were last reviewed
    bool has_narrowed_ = false;  ///< them, in this run
    bool has_detected_ = false;  ///< in this run
};

}  // namespace stiffrk
