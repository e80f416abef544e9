// J S + df/dp from the user's callbacks: by the Jacobian at each stage if there is one, and else by central
// differences.
#pragma once

#include "driver/user_system.hpp"
#include "problem/variation.hpp"

namespace stiffrk {

/// Moves a parameter in the user's array for as long as it lives.
class MovedParameter {
  public:
    /// A column beyond the parameters moves none.
    MovedParameter(std::span<double> parameters, Index column, double by)
        : place_(column < std::ssize(parameters) ? &parameters[column] : &spare_), value_(*place_) {
        *place_ += by;
    }
    MovedParameter(const MovedParameter&) = delete;
    MovedParameter& operator=(const MovedParameter&) = delete;
    ~MovedParameter() { *place_ = value_; }

  private:
    double spare_ = 0;
    double* place_;
    double value_;
};

class UserVariation final : public Variation {
  public:
    /// Refers to both arguments, and makes itself that of the system's problem. Throws std::bad_alloc.
    UserVariation(const Config& config, UserSystem& system);

    /// Sets the scales and the initial values.
    void start(const double* y);
    void begin_step(const double* sizes) override;
    int prepare(int k, double tau, const double* y, const double* slope) override;
    int apply(int k, Index column, const double* value, const double* slope, double* out) override;
    double noise(const double* value) const override;

    /// What a column has been multiplied by.
    double scale(Index column) const { return scales_[column]; }
    /// How far a central difference may go along a direction, which moves a parameter by its scale, or none.
    double reach(const double* direction, bool moves_parameter) const;

  private:
    struct Point {
        double tau;
        double* y;
        double* slope;
        Buffer forcing{};  ///< df/dp, scaled
        OwnedMatrix jacobian{};
        std::optional<Multiplier> multiplier{};
    };

    int differentiate(const Point& point, Index column, const double* value, const double* slope,
                      double* out);
    int find_forcing(Point& point);
    int check_jacobian(const Point& point);

    const Config& config_;
    UserSystem& system_;
    const std::span<double>& parameters_;
    const Index stride_;
    const bool has_jacobian_;
    VectorPool pool_;
    Buffer scales_;
    Buffer delays_;
    std::vector<Point> points_;
    double* const per_move_;  ///< 1 over the most that a difference may move each component
    double* const zeros_;
    double* const moved_;
    double* const moved_slope_;
    double* const other_;
    double* const wider_;
    double* const mixed_;
    double* const expected_;
    double stretch_ = 1;
    double largest_ = 0;     ///< of y
    double share_ = 0;       ///< the relative size of a difference
    bool is_exact_ = false;  ///< this step uses the Jacobian
    bool is_checked_ = false;
};

}  // namespace stiffrk
