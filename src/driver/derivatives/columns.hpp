// The columns of the sensitivities: the parameter of each, its scale, and how far differences may go.
#pragma once

#include "driver/config.hpp"
#include "jacobian/extrapolation.hpp"

namespace stiffrk {

/// Moves a parameter in the user's array for as long as it lives.
class MovedParameter {
  public:
    /// Null moves none.
    MovedParameter(double* parameter, double by)
        : place_(parameter != nullptr ? parameter : &spare_), value_(*place_) {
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

/// A column holds dy/dp times `unit`, which gives it about the units of y.
struct Column {
    double* parameter = nullptr;  ///< in the user's array; null if it follows initial values alone
    Index number = -1;            ///< of that parameter
    double unit = 1;
    /// The change of the parameter that matters is known only to lie between these. They are equal if the
    /// user has given it, and else |p| and max(|p|, 1), since a small p may be a small scale or a value near
    /// zero.
    double least_scale = 1;
    double most_scale = 1;
    bool has_scale = false;  ///< from the user

    /// Lines move the parameter away from zero.
    double outward() const { return *parameter < 0 ? -1 : 1; }
    /// For such a line, in the units of the parameter.
    Increment first_increment() const;
};

class ColumnTable {
  public:
    /// Refers to the config. Throws std::bad_alloc.
    explicit ColumnTable(const Config& config);

    /// Reads the parameters at the start of a run.
    void start(const double* y);
    Index count() const { return std::ssize(columns_); }
    /// The first so many have a parameter.
    Index with_parameter() const { return with_parameter_; }
    const Column& operator[](Index c) const { return columns_[c]; }

    /// Sets the size of each component from the largest |y_i| of a step.
    void set_sizes(const double* largest);
    /// Never zero: the user takes y_i for small below atol / rtol.
    double size(Index i) const { return sizes_[i]; }
    double tolerance(Index i) const { return std::max(config_.tolerances().rtol(i), 1e-12) * sizes_[i]; }
    /// The largest component of a direction, in those sizes.
    double norm(const double* direction) const;

  private:
    const Config& config_;
    std::vector<Column> columns_;
    const Index with_parameter_;
    Buffer sizes_;
    Buffer weights_;
};

}  // namespace stiffrk
