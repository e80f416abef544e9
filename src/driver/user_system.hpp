// The callbacks and matrices of a Config, in the form that a stepper takes.
#pragma once

#include <optional>

#include "driver/config.hpp"
#include "driver/structure.hpp"

namespace stiffrk {

class UserSystem final : public System {
  public:
    /// Throws std::bad_alloc.
    explicit UserSystem(const Config& config);
    UserSystem(const UserSystem&) = delete;
    UserSystem& operator=(const UserSystem&) = delete;

    int jacobian(const JacobianPoint& point) override;
    /// J with scaled increments, whatever the method. See Differences::evaluate_scaled.
    int scaled_jacobian(const JacobianPoint& point, double algebraic_scale);

    Problem problem;
    AlgebraicEquations equations;

  private:
    JacobianPoint on_copy(const JacobianPoint& point) const;

    const Config& config_;

    OwnedMatrix jacobian_;
    OwnedMatrix mass_;
    std::optional<Differences> differences_;
    Buffer y_copy_;
};

}  // namespace stiffrk
