#include "driver/system/implicit_system.hpp"

#include <utility>

#include "driver/system/user_system.hpp"

namespace stiffrk {
namespace {

/// Trying in vain whether F is linear in y' then adds about a twentieth to the calls.
constexpr int kLinearPause = 8;

SparseMatrix pattern_beside(const MatrixView& given, const MatrixView& jacobian) {
    if (!jacobian.is_sparse()) return {};
    return SparseMatrix::collect(given.rows, [&](const auto& add) { given.for_each_entry(add); });
}

}  // namespace

ImplicitSystem::ImplicitSystem(const Config& config, UserSystem& system, const OwnedMatrix& jacobian,
                               Index stride)
    : config_(config),
      system_(system),
      jacobian_(jacobian),
      given_((config.residual != nullptr ? config.jacobian : config.mass_function).make_storage(config.n)),
      pattern_(pattern_beside(given_.view, jacobian.view)),
      frozen_(pattern_.exists() ? OwnedMatrix::sparse(pattern_)
                                : OwnedMatrix::enclosing(config.n, band_of(given_.view))),
      multiplier_(frozen_.view),
      groups_(config.residual != nullptr && config.derivatives == nullptr ? ColumnGroups(given_.view)
                                                                          : ColumnGroups()),
      increments_(groups_.count()),
      extrapolation_(groups_.count() > 0 ? config.n : 0),
      pool_(7, stride) {
    system.accepted_slope = pool_.take();
    is_nonlinear = config.residual != nullptr;
    multiplier_.load();
}

int ImplicitSystem::call_mass(double t, const double* y) {
    return config_.mass_function.call(*system_.host, t, y, given_, system_.context());
}

int ImplicitSystem::residual(double t, const double* y, const double* slope, double* r) {
    Host& host = *system_.host;
    const Index n = config_.n;
    if (config_.residual != nullptr) {
        const int code = host.call(config_.residual, t, y, slope, r, system_.context());
        for (Index i = 0; i < n; ++i) r[i] = -r[i];
        return code;
    }
    const int code = config_.f != nullptr
                         ? host.call(config_.f, t, y, r, system_.context())
                         : host.call(config_.batch, 1, &t, y, r, static_cast<int32_t>(n), system_.context());
    if (code != 0 || leaves_out_mass) return code;
    if (const int mass_code = call_mass(t, y)) return mass_code;
    given_.view.for_each_entry([&](Index i, Index j, double m) { r[i] -= m * slope[j]; });
    return 0;
}

int ImplicitSystem::evaluate(int count, const UserTime* t, double* y, const double* slope, double* f,
                             Index stride) {
    // Not every caller's f is padded.
    for (int k = 0; k < count; ++k, y += stride, slope += stride, f += stride) {
        if (const int code = residual(t[k].value, y, slope, f)) return code;
        if (leaves_out_mass) continue;
        multiplier_.apply(slope, changed_, 1, 0);
        for (Index i = 0; i < config_.n; ++i) f[i] += changed_[i];
    }
    return 0;
}

int ImplicitSystem::call_derivatives(const JacobianPoint& point) {
    jacobian_.clear();
    given_.clear();
    double* const by_y = jacobian_.storage.data();
    const int code =
        system_.host->call(config_.derivatives, system_.clock.time(point.t), point.y, point.slope, by_y,
                           given_.storage.data(), static_cast<int32_t>(given_.ld), system_.context());
    for (Index e = 0; e < jacobian_.storage.size(); ++e) by_y[e] = -by_y[e];
    return code;
}

void ImplicitSystem::forget() {
    std::ranges::fill(increments_, Increment{});
    linear_pause_ = 0;
    if (groups_.count() > 0) given_.clear();
}

int ImplicitSystem::extra_residual(const JacobianPoint& point, const double* y, const double* slope,
                                   double* r) {
    ++system_.extra_calls;
    return residual(system_.clock.time(point.t), y, slope, r);
}

int ImplicitSystem::take_differences(const JacobianPoint& point) {
    if (const int code = extra_residual(point, point.y, point.slope, base_)) return code;
    choose_units(point);
    bool is_done = false;
    if (point.weights != nullptr && --linear_pause_ < 0) {
        if (const int code = try_as_linear(point, is_done)) return code;
        linear_pause_ = is_done ? 0 : kLinearPause;
    }
    return is_done ? 0 : extrapolate(point);
}

/// y' is moved in units of its own size, or of a tolerance in a step.
void ImplicitSystem::choose_units(const JacobianPoint& point) {
    const Tolerances tolerances = config_.tolerances();
    double fastest = 0;
    for (Index j = 0; j < config_.n; ++j) fastest = std::max(fastest, std::abs(point.slope[j]));
    for (Index j = 0; j < config_.n; ++j) {
        const double by_step = point.h != 0 ? std::abs(tolerances.at(j, point.y[j]) / point.h) : 0;
        const double size = std::max(std::abs(point.slope[j]), by_step / kUsualIncrement);
        units_[j] = std::copysign(size > 0 ? size : fastest > 0 ? fastest : 1, point.slope[j]);
    }
}

/// Whether M accounts for the probe's change in each equation, but for this share of its terms.
bool ImplicitSystem::predicts_probe(double share) {
    double* const misses = changed_;
    double* const terms = noise_;
    for (Index i = 0; i < config_.n; ++i) misses[i] = probe_[i] - base_[i], terms[i] = 0;
    given_.view.for_each_entry([&](Index i, Index j, double m) {
        const double term = m * units_[j] * irregular_share(j);
        misses[i] += term;
        terms[i] += std::abs(term);
    });
    for (Index i = 0; i < config_.n; ++i)
        if (!(std::abs(misses[i]) <= share * terms[i])) return false;
    return true;
}

/// Most F are linear in y', and many have a constant M. One probe, which moves all of y' by about a unit,
/// tells whether the last M still holds, or else whether one wide quotient for each column will do.
int ImplicitSystem::try_as_linear(const JacobianPoint& point, bool& is_done) {
    constexpr double kUnchanged = 1e-6;
    constexpr double kLinear = 1e-4;
    for (Index j = 0; j < config_.n; ++j) moved_[j] = point.slope[j] + units_[j] * irregular_share(j);
    if (const int code = extra_residual(point, point.y, moved_, probe_)) return std::min(code, 0);
    is_done = predicts_probe(kUnchanged);
    if (is_done) return 0;
    std::copy_n(point.slope, config_.n, moved_);
    // Narrower than any move of the probe, so that curvature shows in every column.
    constexpr double kWidth = 0.25;
    for (Index group = 0; group < groups_.count(); ++group) {
        groups_.for_each_column(group, [&](Index j) { moved_[j] += kWidth * units_[j]; });
        if (const int code = extra_residual(point, point.y, moved_, changed_)) return std::min(code, 0);
        groups_.for_each_column(group, [&](Index j) {
            const double per_move = 1 / (moved_[j] - point.slope[j]);
            moved_[j] = point.slope[j];
            for_each_in_column(given_.view, j,
                               [&](Index i, double& m) { m = (base_[i] - changed_[i]) * per_move; });
        });
    }
    is_done = predicts_probe(kLinear);
    return 0;
}

/// Where F does not show the usual move, it grows to what would change y by its size in the step. At a start
/// any step may follow, and the rank of M tells which equations are algebraic, so then it grows much further,
/// furthest where an equation is far from solved, and M is as exact as can be.
int ImplicitSystem::extrapolate(const JacobianPoint& point) {
    constexpr double kEnoughForNewton = 1e-2;
    constexpr double kDrowned = 1e-8;
    constexpr double kFarthest = 1e100;
    const bool is_start = point.weights == nullptr;
    const Index n = config_.n;
    const Tolerances tolerances = config_.tolerances();
    std::fill_n(noise_, n, 0.0);
    const auto scaled = [&](double x, double* r) {
        for (Index j = 0; j < n; ++j) {
            moved_[j] = point.y[j] * (1 + x * irregular_share(j));
            changed_[j] = point.slope[j] * (1 + x * irregular_share(n + j));
        }
        return extra_residual(point, moved_, changed_, r);
    };
    if (const int code = extrapolation_.measure_noise(scaled, base_, noise_)) return code;

    std::copy_n(point.slope, n, moved_);
    double widest = kUsualIncrement / std::max(std::ranges::min(tolerances.rtols), 1e-12);
    if (is_start) widest /= kEpsilon;
    for (Index i = 0; i < n && is_start; ++i)
        if (kDrowned * std::abs(base_[i]) > noise_[i]) widest = kFarthest;
    for (Index group = 0; group < groups_.count(); ++group) {
        const auto moved = [&](double x, double* r) {
            groups_.for_each_column(group, [&](Index j) { moved_[j] = point.slope[j] + x * units_[j]; });
            return extra_residual(point, point.y, moved_, r);
        };
        Increment& increment = increments_[group];
        increment.blind = increment.widest = std::max(kUsualIncrement, widest);
        increment.first = std::clamp(increment.first, -increment.widest, increment.widest);
        if (const int code = extrapolation_.differentiate(moved, base_, noise_, increment,
                                                          is_start ? 0 : kEnoughForNewton))
            return code;
        groups_.for_each_column(group, [&](Index j) {
            moved_[j] = point.slope[j];
            // Where the derivative merely happens to vanish, as that of y'^3 does, the secant shows the way.
            for_each_in_column(given_.view, j, [&](Index i, double& m) {
                const double derivative = extrapolation_.derivative()[i];
                // In a huge residual, as a handler may leave, an entry drowns. Its last value is then the
                // better.
                const double last = -m * units_[j], error = extrapolation_.error(i);
                if (is_start && m != 0 && std::isfinite(error) && error > kDrowned * std::abs(last) &&
                    std::abs(derivative - last) <= error)
                    return;
                m = -(std::abs(derivative) > extrapolation_.error(i) ? derivative
                                                                     : extrapolation_.secant(i)) /
                    units_[j];
            });
        });
    }
    return 0;
}

int ImplicitSystem::freeze(const JacobianPoint& point) {
    if (const int code = config_.residual == nullptr      ? call_mass(system_.clock.time(point.t), point.y)
                         : config_.derivatives != nullptr ? call_derivatives(point)
                                                          : take_differences(point))
        return code;
    if (!given_.view.is_finite()) return 1;
    frozen_.clear();
    double* next = frozen_.storage.data();
    given_.view.for_each_entry(
        [&](Index i, Index j, double m) { (pattern_.exists() ? *next++ : frozen_.view.column(j)[i]) += m; });
    multiplier_.load();
    return 0;
}

}  // namespace stiffrk
