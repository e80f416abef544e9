#include "driver/derivatives/linearisation.hpp"

namespace stiffrk {

Linearisation::Linearisation(const ColumnTable& columns, Index n, Index outputs, Function function)
    : columns_(columns),
      n_(n),
      outputs_(outputs),
      function_(std::move(function)),
      extrapolation_(outputs),
      by_state_(columns.count()),
      by_parameter_(columns.with_parameter()),
      noise_(outputs),
      pool_(2, padded(n)),
      y_(pool_.take()),
      slope_(pool_.take()) {}

void Linearisation::start() {
    std::ranges::fill(by_state_, Increment{});
    for (Index c = 0; c < columns_.with_parameter(); ++c) by_parameter_[c] = columns_[c].first_increment();
    forget_noise();
}

void Linearisation::widen(double factor) {
    for (auto* increments : {&by_state_, &by_parameter_})
        for (Increment& increment : *increments) increment.widen(factor);
}

void Linearisation::confine(Index column) {
    if (column >= columns_.with_parameter() || std::isfinite(by_parameter_[column].widest)) return;
    Increment& increment = by_parameter_[column];
    increment.usual = increment.blind = increment.widest = kUsualIncrement * columns_[column].least_scale;
    increment.first = std::clamp(increment.first, -increment.usual, increment.usual);
}

int Linearisation::call(const Operands& at, const Operands& direction, double x, double* value) {
    const auto move = [&](const double* from, const double* by, double* __restrict to) {
        if (by == nullptr) std::copy_n(from, n_, to);
        for (Index i = 0; by != nullptr && i < n_; ++i) to[i] = from[i] + x * by[i];
    };
    move(at.y, direction.y, y_);
    if (at.slope != nullptr) move(at.slope, direction.slope, slope_);
    return function_(at.t + x * direction.t, y_, slope_, value);
}

int Linearisation::evaluate(const Operands& at, double* value, const Operands& direction, double x) {
    const int code = call(at, direction, x, value);
    return code != 0 || all_finite(value, outputs_) ? code : 1;
}

int Linearisation::measure_noise(const Operands& at, const double* value, uint64_t seed) {
    const auto scaled = [&](double x, double* out) {
        for (Index i = 0; i < n_; ++i) {
            const double share = x * irregular_share(seed * n_ + i);
            y_[i] = at.y[i] + share * at.y[i];
            if (at.slope != nullptr) slope_[i] = at.slope[i] - share * at.slope[i];
        }
        return function_(at.t, y_, slope_, out);
    };
    for (Index i = 0; i < outputs_; ++i) noise_[i] = std::max(noise_[i], kEpsilon * std::abs(value[i]));
    return extrapolation_.measure_noise(scaled, value, noise_.data());
}

int Linearisation::along(const Operands& at, const double* value, const Operands& direction, double length,
                         Increment& increment) {
    increment.origin = direction.t != 0 ? std::abs(at.t / (length * direction.t)) : 0;
    const auto moved = [&](double x, double* out) { return call(at, direction, x * length, out); };
    return extrapolation_.differentiate(moved, value, noise_.data(), increment);
}

int Linearisation::sharpen(const Operands& at, const double* value, const Operands& direction) {
    return extrapolation_.sharpen([&](double x, double* out) { return call(at, direction, x, out); }, value);
}

void Linearisation::add_found(double factor, double* sum) const {
    for (Index i = 0; i < outputs_; ++i) sum[i] += factor * extrapolation_.derivative()[i];
}

int Linearisation::add_by_state(const Operands& at, const double* value, Index c, const Operands& direction,
                                double time_scale, double* sum) {
    const double norm = std::max(columns_.norm(direction.y), std::abs(direction.t) / time_scale);
    return add_along(at, value, c, direction, norm, sum);
}

int Linearisation::add_along(const Operands& at, const double* value, Index c, const Operands& direction,
                             double norm, double* sum) {
    if (norm < 1e-200) return 0;
    const int code = std::isfinite(norm) ? along(at, value, direction, 1 / norm, by_state_[c]) : 1;
    if (code == 0) add_found(norm, sum);
    return code;
}

int Linearisation::add_by_parameter(const Operands& at, const double* value, Index c, double* sum) {
    const Column& column = columns_[c];
    if (column.parameter == nullptr) return 0;
    const double outward = column.outward();
    const auto moved = [&](double x, double* out) {
        const MovedParameter parameter(column, x * outward);
        return call(at, {}, 0, out);
    };
    int code = extrapolation_.differentiate(moved, value, noise_.data(), by_parameter_[c]);
    if (code == 0) code = extrapolation_.sharpen(moved, value);
    if (code == 0) add_found(outward * column.unit, sum);
    return code;
}

}  // namespace stiffrk
