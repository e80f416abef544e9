// The callbacks and matrices of a Config, in the form that a stepper takes.
#pragma once

#include <optional>

#include "driver/config.hpp"

namespace stiffrk {

/// Maps a stepper's time tau to the user's t.
struct Clock {
    double origin = 0;
    double earliest = -INFINITY;
    double latest = INFINITY;

    double time(double tau) const { return std::min(std::max(origin + tau, earliest), latest); }
};

/// `rhs` changes nothing here, so threads may call it at once if the user allows that.
class UserSystem final : public System {
  public:
    /// Throws std::bad_alloc.
    explicit UserSystem(const Config& config);
    UserSystem(const UserSystem&) = delete;
    UserSystem& operator=(const UserSystem&) = delete;

    int rhs(int count, const double* t, double* y, double* f, Index stride) override;
    int jacobian(const JacobianPoint& point) override;
    /// J with scaled increments, whatever the method. See Differences::evaluate_scaled.
    int scaled_jacobian(const JacobianPoint& point, double algebraic_scale);
    /// f, counted among the extra calls.
    int extra_rhs(double tau, double* y, double* f) { return counted_.rhs(1, &tau, y, f, 0); }

    Problem problem;
    Clock clock;
    bool algebraic = false;  ///< M is singular
    int64_t extra_calls = 0;

  private:
    struct Counted final : System {
        explicit Counted(UserSystem& system) : owner(system) {}
        int rhs(int count, const double* t, double* y, double* f, Index stride) override {
            owner.extra_calls += count;
            return owner.rhs(count, t, y, f, stride);
        }
        int jacobian(const JacobianPoint& point) override { return owner.jacobian(point); }
        UserSystem& owner;
    };

    JacobianPoint on_copy(const JacobianPoint& point) const;

    const Config& config_;
    Counted counted_{*this};
    OwnedMatrix jacobian_;
    OwnedMatrix mass_;
    std::optional<Differences> differences_;
    Buffer y_copy_;
};

}  // namespace stiffrk
