#include "driver/user_variation.hpp"

#include <utility>

#include "problem/increments.hpp"

namespace stiffrk {

UserVariation::UserVariation(const Config& config, UserSystem& system)
    : config_(config),
      system_(system),
      parameters_(config.sensitivities.parameters),
      stride_(system.problem.pencil.stride()),
      has_jacobian_((config.jacobian.dense != nullptr || config.jacobian.sparse != nullptr) &&
                    !config.is_implicit()),
      pool_(config.sensitivities.columns + 2 * Index{kProbe + 1} + 8, stride_),
      scales_(config.sensitivities.columns),
      delays_(config.sensitivities.columns),
      points_(kProbe + 1),
      per_move_(pool_.take()),
      zeros_(pool_.take()),
      moved_(pool_.take()),
      moved_slope_(pool_.take()),
      other_(pool_.take()),
      wider_(pool_.take()),
      mixed_(pool_.take()),
      expected_(pool_.take()) {
    columns = config.sensitivities.columns;
    is_controlled = config.sensitivities.is_controlled;
    values = pool_.take(columns);
    delays = delays_.data();
    for (Point& point : points_) {
        point.y = pool_.take();
        point.slope = pool_.take();
        if (has_jacobian_ || config.sensitivities.by_parameters != nullptr)
            point.forcing = Buffer::uninitialised(size_product(std::ssize(parameters_), stride_));
        if (!has_jacobian_) continue;
        point.jacobian = config.jacobian.make_storage(config.n);
        point.multiplier.emplace(point.jacobian.view);
    }
    system.problem.variation = this;
}

void UserVariation::start(const double* y) {
    const Index n = config_.n;
    const Tolerances tolerances = config_.tolerances();
    const std::vector<double>& initial = config_.sensitivities.initial;
    std::fill_n(values, columns * stride_, 0.0);
    std::fill_n(delays, columns, 0.0);
    for (Index c = 0; c < columns; ++c) {
        // A column without a parameter, or with one that is zero, is scaled to be as large as y somewhere.
        double size = 0;
        for (Index i = 0; i < n && !initial.empty(); ++i)
            if (const double usual = std::abs(y[i]) + tolerances.atol(i) / std::max(tolerances.rtol(i), 1e-6);
                usual > 0)
                size = std::max(size, std::abs(initial[c * n + i]) / usual);
        const double parameter = c < std::ssize(parameters_) ? std::abs(parameters_[c]) : 0;
        scales_[c] = parameter > 0 ? parameter : size > 0 ? 1 / size : 1;
        for (Index i = 0; i < n && !initial.empty(); ++i)
            values[c * stride_ + i] = scales_[c] * initial[c * n + i];
    }
    // The error of a central difference is the square of this, unless rounding is more.
    share_ = std::clamp(0.03 * std::sqrt(std::ranges::min(tolerances.rtols)), 1e-5, 1e-3);
    // In a stiff system rounding then shows, so the differences become wider, and of fourth order.
    stretch_ = share_ < 2e-5 ? 30 : 1;
}

void UserVariation::begin_step(const double* sizes) {
    const Tolerances tolerances = config_.tolerances();
    const double largest = largest_ = *std::max_element(sizes, sizes + config_.n);
    for (Index i = 0; i < config_.n; ++i) {
        const double size = sizes[i] + tolerances.atol(i) / std::max(tolerances.rtol(i), 1e-6);
        per_move_[i] = 1 / (share_ * (size > 0 ? size : largest > 0 ? largest : 1));
    }
    // These enter linearly. Their noise would shorten the differences, and so feed itself.
    for (const auto* variables : {&config_.index2, &config_.index3})
        for (const Index i : *variables) per_move_[i] *= share_;
    is_exact_ = has_jacobian_;
    is_checked_ = false;
}

double UserVariation::noise(const double* value) const {
    constexpr double kRoundings = 30;
    if (is_exact_ && config_.sensitivities.by_parameters != nullptr) return 0;
    // A column that has run away must not excuse itself.
    return kRoundings * kEpsilon * largest_ /
           std::max(reach(is_exact_ ? zeros_ : value, true), 1e-2 * share_);
}

double UserVariation::reach(const double* direction, bool moves_parameter) const {
    double per_reach = moves_parameter ? 1 / share_ : 0;
    for (Index i = 0; i < config_.n; ++i)
        per_reach = std::max(per_reach, std::abs(direction[i]) * per_move_[i]);
    return per_reach > 1e-200 ? 1 / per_reach : 1;
}

/// The derivative of f along a value, a slope and a column's parameter. Near the edge of f's domain the
/// differences get shorter, and at last one-sided.
int UserVariation::differentiate(const Point& point, Index column, const double* value, const double* slope,
                                 double* out) {
    const Index n = config_.n;
    const auto evaluate = [&](double by, double* f) {
        for (Index i = 0; i < n; ++i) moved_[i] = point.y[i] + by * value[i];
        if (system_.implicit != nullptr) {
            for (Index i = 0; i < n; ++i) moved_slope_[i] = point.slope[i] + by * slope[i];
            system_.implicit->slopes = moved_slope_;
        }
        const MovedParameter moved(parameters_, column, column < columns ? by * scales_[column] : 0);
        const int code = system_.extra_rhs(point.tau, moved_, f);
        return code != 0 || all_finite(f, n) ? code : 1;
    };
    const double whole = reach(value, column < std::ssize(parameters_));
    const auto quotient = [&](double ahead, double behind, double* result) {
        int code = evaluate(ahead * whole, result);
        if (code == 0) code = evaluate(behind * whole, other_);
        const double per_width = 1 / ((ahead - behind) * whole);
        for (Index i = 0; i < n && code == 0; ++i) result[i] = (result[i] - other_[i]) * per_width;
        return code;
    };
    if (stretch_ > 1) {
        int code = quotient(2 * stretch_, -2 * stretch_, wider_);
        if (code == 0) code = quotient(stretch_, -stretch_, out);
        for (Index i = 0; i < n && code == 0; ++i) out[i] += (out[i] - wider_[i]) / 3;
        if (code <= 0) return code;
    }
    for (const auto& [ahead, behind] : {std::pair{1.0, -1.0}, {1e-2, -1e-2}, {1e-3, 0.0}, {0.0, -1e-3}})
        if (const int code = quotient(ahead, behind, out); code <= 0) return code;
    return 1;
}

int UserVariation::find_forcing(Point& point) {
    const Index count = std::ssize(parameters_);
    double* const forcing = point.forcing.data();
    if (const stiffrk_jacobian_fn given = config_.sensitivities.by_parameters) {
        std::fill_n(forcing, count * stride_, 0.0);
        if (const int code = system_.host->call(given, system_.clock.time(point.tau), point.y, forcing,
                                                static_cast<int32_t>(stride_), config_.user))
            return code;
        for (Index c = 0; c < std::min(count, columns); ++c)
            for (Index i = 0; i < config_.n; ++i) forcing[c * stride_ + i] *= scales_[c];
        return 0;
    }
    for (Index c = 0; c < std::min(count, columns); ++c)
        if (const int code = differentiate(point, c, zeros_, zeros_, forcing + c * stride_)) return code;
    return 0;
}

/// A rough Jacobian does for Newton's iteration, but not here. So it is compared with a difference along an
/// irregular direction, and if they disagree, this step takes differences.
int UserVariation::check_jacobian(const Point& point) {
    const Index n = config_.n;
    for (Index i = 0; i < n; ++i) mixed_[i] = (0.5 + irregular(i)) / per_move_[i];
    const int code = differentiate(point, std::ssize(parameters_) + columns, mixed_, zeros_, expected_);
    if (code != 0) return std::min(code, 0);
    const double allowed = std::max(10 * share_ * share_, 100 * kEpsilon / share_);
    for (Index i = 0; i < n; ++i) moved_[i] = kEpsilon * std::abs(other_[i]) * 100 / allowed;
    point.jacobian.view.for_each_entry([&](Index i, Index j, double entry) {
        expected_[i] -= entry * mixed_[j];
        moved_[i] += std::abs(entry * mixed_[j]);
    });
    for (Index i = 0; i < n; ++i) is_exact_ = is_exact_ && std::abs(expected_[i]) <= allowed * moved_[i];
    return 0;
}

int UserVariation::prepare(int k, double tau, const double* y, const double* slope) {
    Point& point = points_[k];
    point.tau = tau;
    std::copy_n(y, config_.n, point.y);
    std::copy_n(slope, config_.n, point.slope);
    if (is_exact_) {
        if (const int code = config_.jacobian.call(*system_.host, system_.clock.time(tau), y, point.jacobian,
                                                   config_.user))
            return code;
        if (!std::exchange(is_checked_, true))
            if (const int code = check_jacobian(point)) return code;
        if (point.multiplier) point.multiplier->load();
    }
    return is_exact_ || config_.sensitivities.by_parameters != nullptr ? find_forcing(point) : 0;
}

int UserVariation::apply(int k, Index column, const double* value, const double* slope, double* out) {
    const Point& point = points_[k];
    if (!is_exact_ && config_.sensitivities.by_parameters == nullptr)
        return differentiate(point, column, value, slope, out);
    if (is_exact_ && point.multiplier)
        point.multiplier->apply(value, out, 1, stride_);
    else if (const int code = differentiate(point, std::ssize(parameters_) + columns, value, slope, out))
        return code;
    if (column < std::ssize(parameters_))
        for (Index i = 0; i < config_.n; ++i) out[i] += point.forcing[column * stride_ + i];
    return 0;
}

}  // namespace stiffrk
