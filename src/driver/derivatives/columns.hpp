// The columns of the sensitivities: the parameter of each, its scale, and how far differences may go.
#pragma once

#include "driver/config.hpp"
#include "driver/system/terms.hpp"
#include "jacobian/extrapolation.hpp"

namespace stiffrk {

/// Between 0.5 and 1.5 in size, and of either sign.
inline double signed_share(Index j) {
    return irregular(3 * j + 1) < 0.5 ? irregular_share(j) : -irregular_share(j);
}

/// The parameters of the probe, and their shares in it.
struct Mixture {
    std::span<double> parameters;
    std::vector<double> values;  ///< as the user has them
    std::vector<double> shares;
    double place = 0;  ///< stands for its parameter
};

/// A column holds dy/dp times `unit`, which gives it about the units of y.
struct Column {
    double* parameter = nullptr;       ///< in the user's array; null if it follows initial values alone
    Index number = -1;                 ///< of that parameter
    const Mixture* mixture = nullptr;  ///< in place of that, for the probe
    double unit = 1;
    /// The change of the parameter that matters is known only to lie between these. They are equal if the
    /// user has given it, and else |p| and max(|p|, 1), since a small p may be a small scale or a value near
    /// zero.
    double least_scale = 1;
    double most_scale = 1;
    bool has_scale = false;  ///< from the user

    /// What a term adds along the column, whose values are given, if t moves by that delay.
    double along(const Term& term, double delay, const double* values) const {
        const double move = term.by == model::Op::time    ? delay
                            : term.by == model::Op::state ? values[term.column]
                            : mixture != nullptr          ? mixture->shares[term.column]
                                                          : (term.column == number ? unit : 0);
        return move != 0 ? term.value * move : 0;
    }
    /// Lines move the parameter away from zero.
    double outward() const { return *parameter < 0 ? -1 : 1; }
    /// For such a line, in the units of the parameter.
    Increment first_increment() const;
};

/// Moves the parameter of a column, if it has one, in the user's array for as long as it lives.
class MovedParameter {
  public:
    MovedParameter(const Column& column, double by);
    MovedParameter(const MovedParameter&) = delete;
    MovedParameter& operator=(const MovedParameter&) = delete;
    ~MovedParameter();

  private:
    const Column& column_;
    const double value_;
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
    void start_probe();

    const Config& config_;
    Mixture mixture_;
    std::vector<Column> columns_;
    const Index with_parameter_;
    Buffer sizes_;
    Buffer weights_;
};

}  // namespace stiffrk
