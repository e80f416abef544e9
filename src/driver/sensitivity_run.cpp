#include "driver/sensitivity_run.hpp"

namespace stiffrk {
namespace {

constexpr int kMostBlocks = 8;
/// A difference moves t by no more than this share of the last step.
constexpr double kTimeShare = 1e-4;

}  // namespace

SensitivityRun::SensitivityRun(const Config& config, UserSystem& system, Report& report)
    : config_(config),
      system_(system),
      report_(report),
      n_(config.n),
      stride_(system.problem.pencil.stride()),
      variation_(config, system),
      blocks_(Buffer::uninitialised(size_product(kMostBlocks * n_, variation_.columns))),
      parameters_(config.sensitivities.parameters.size()),
      pool_(9, stride_),
      slope_(pool_.take()),
      points_(pool_.take(4)),
      results_(pool_.take(4)),
      rates_(3 * std::ssize(config.event_rules)) {}

void SensitivityRun::start(const double* y) {
    variation_.start(y);
    piece_ = {};
    pieces_.clear();
}

void SensitivityRun::note_step(const Piece& piece) {
    const DenseOutput& own = variation_.dense;
    const Index size = n_ * variation_.columns;
    for (Index c = 0; c < variation_.columns; ++c) {
        const double* const first = own.blocks + c * variation_.column_stride;
        const double per_scale = 1 / variation_.scale(c);
        for (int k = 0; k <= own.degree; ++k)
            for (Index i = 0; i < n_; ++i)
                blocks_[k * size + c * n_ + i] = first[k * own.stride + i] * per_scale;
        if (piece.tau_end != piece.dense.t_old + piece.dense.h)
            DenseOutput{piece.dense.t_old, piece.dense.h, own.degree, own.nodes, first, own.stride}.evaluate(
                n_, piece.tau_end, variation_.values + c * stride_, nullptr);
    }
    piece_ = piece;
    piece_.dense.blocks = blocks_.data();
    piece_.dense.stride = size;
    step_ = std::abs(piece.dense.h);
    if ((config_.history & STIFFRK_KEEP_DENSE) != 0) pieces_.add(piece_, size);
}

void SensitivityRun::interpolate(double t, double direction, double* out) const {
    if (piece_.dense.degree == 0) {
        for (Index c = 0; c < variation_.columns; ++c)
            for (Index i = 0; i < n_; ++i)
                out[c * n_ + i] = variation_.values[c * stride_ + i] / variation_.scale(c);
        return;
    }
    const Piece piece =
        pieces_.empty() || (t - piece_.t_begin) * direction > 0 ? piece_ : pieces_.find(t, direction);
    piece.dense.evaluate(n_ * variation_.columns, piece.local(t), out, nullptr);
}

stiffrk_status SensitivityRun::failure(int code, double t, const char* what) const {
    return code < 0 ? report_.fail(STIFFRK_STOPPED, "at t = %.16g, a callback asked to stop", t)
                    : report_.fail(STIFFRK_UNSUPPORTED,
                                   "at t = %.16g, the sensitivities cannot be carried on: %s", t, what);
}

int SensitivityRun::fingerprint(double t, const double* y, double* f) {
    if (system_.implicit != nullptr) system_.implicit->slopes = slope_;
    std::copy_n(y, n_, points_ + 3 * stride_);
    return system_.extra_rhs(t - system_.clock.origin, points_ + 3 * stride_, f);
}

/// Steps across such a jump see neither side's J, and miss what the jump adds.
stiffrk_status SensitivityRun::check_event(const Piece& piece, const Events::Occurrence& event) {
    const double tau = piece.local(event.t);
    piece.evaluate(config_, tau, points_, slope_);
    const double lead = std::copysign(0.03 * variation_.reach(slope_, false), piece.dense.h);
    // Time moves too, but no further than y would justify over the run so far.
    const double pace = std::min(1.0, kTimeShare * std::max(step_, std::abs(tau)) / std::abs(lead));
    for (int k = 0; k < 4; ++k) {
        const double by = (2 * k - 3) * lead * pace;
        for (Index i = 0; i < n_; ++i) points_[stride_ + i] = points_[i] + by * slope_[i];
        if (const int code = fingerprint(event.t, points_ + stride_, results_ + k * stride_))
            return code < 0 ? failure(code, event.t, "") : STIFFRK_OK;
    }
    for (Index i = 0; i < n_; ++i) {
        const auto f = [&](int k) { return results_[k * stride_ + i]; };
        const double smooth = 10 * (std::abs(f(1) - f(0)) + std::abs(f(3) - f(2)));
        if (std::abs(f(2) - f(1)) >
            smooth + 1e-6 * (std::abs(f(1)) + std::abs(f(2))) + 1e-9 * std::abs(slope_[i]))
            return failure(1, event.t,
                           "f jumps at an event by itself. Let the handler switch the model instead");
    }
    return STIFFRK_OK;
}

/// The derivatives of all event functions along a direction, a column's parameter, and `by_time` in t.
int SensitivityRun::event_rate(double t, const double* y, Index column, const double* direction,
                               double by_time, double span, double* rates) {
    const Index count = std::ssize(config_.event_rules);
    double* const behind = rates_.data() + 2 * count;
    for (const auto& [by, g] : {std::pair{span, rates}, {-span, behind}}) {
        for (Index i = 0; i < n_; ++i) points_[i] = y[i] + by * direction[i];
        const MovedParameter moved(config_.sensitivities.parameters, column,
                                   column < variation_.columns ? by * variation_.scale(column) : 0);
        if (const int code = config_.host->call(config_.events, t + by * by_time, points_, g, config_.user))
            return code;
    }
    for (Index k = 0; k < count; ++k) rates[k] = (rates[k] - behind[k]) / (2 * span);
    return 0;
}

stiffrk_status SensitivityRun::before_handler(const Piece& piece, const double* y,
                                              std::span<const int32_t> calls) {
    const double t = piece.t_end;
    const Index count = std::ssize(parameters_);
    std::ranges::copy(config_.sensitivities.parameters, parameters_.begin());
    piece.evaluate(config_, piece.tau_end, nullptr, slope_);
    if (calls.front() == STIFFRK_NO_EVENT) return STIFFRK_OK;
    if (!config_.has_mass())
        if (const int code = fingerprint(t, y, slope_))
            return failure(code, t, "f refused the state at an event");
    double* const in_time = rates_.data();
    double* const in_column = in_time + config_.event_rules.size();
    const double lead =
        std::min(variation_.reach(slope_, false), kTimeShare * std::max(step_, 1e-4 * std::abs(t)));
    int code = event_rate(t, y, count + variation_.columns, slope_, 1, lead, in_time);
    for (Index c = 0; c < variation_.columns && code == 0; ++c) {
        double* const value = variation_.values + c * stride_;
        code = event_rate(t, y, c, value, 0, variation_.reach(value, c < count), in_column);
        const double delay = variation_.delays[c] = -in_column[calls[0]] / in_time[calls[0]];
        for (const int32_t k : calls) {
            const double own = k == STIFFRK_NO_EVENT ? 0 : -in_column[k] / in_time[k];
            if (code == 0 && !(std::abs(own - delay) <= 1e-4 * std::abs(delay) + 1e-9 * step_))
                return failure(
                    1, t, "an event only grazes its zero, or falls together with one that moves otherwise");
        }
        for (Index i = 0; i < n_; ++i) value[i] += delay * slope_[i];
    }
    return code == 0 ? STIFFRK_OK : failure(code, t, "an event function refused a point beside the solution");
}

int SensitivityRun::call_handler(double t, double* y, std::span<const int32_t> calls) const {
    for (const int32_t event : calls)
        if (const int code = config_.host->call(config_.handler, event, t, y, config_.user); code < 0)
            return code;
    return 0;
}

/// A handler that leaves y alone only switches the model, and is not called again. One that moves y is, so it
/// must do the same each time.
stiffrk_status SensitivityRun::after_handler(double t, const double* y_before, const double* y,
                                             std::span<const int32_t> calls) {
    if (!std::ranges::equal(config_.sensitivities.parameters, parameters_))
        return failure(1, t, "the handler has changed a parameter");
    if (std::equal(y, y + n_, y_before)) return STIFFRK_OK;
    double* const first_f = results_;
    double* const later_f = results_ + stride_;
    const auto repeats = [&](int& code) {
        std::copy_n(y_before, n_, points_);
        if (code == 0) code = call_handler(t, points_, calls);
        config_.clip(points_);
        if (code == 0) code = fingerprint(t, y, later_f);
        return code == 0 && std::equal(y, y + n_, points_) && std::equal(first_f, first_f + n_, later_f);
    };
    int code = fingerprint(t, y, first_f);
    bool is_pure = repeats(code);
    for (Index c = 0; c < variation_.columns && is_pure && code == 0; ++c) {
        double* const value = variation_.values + c * stride_;
        const double delay = variation_.delays[c];
        const double span = std::min(variation_.reach(value, c < std::ssize(parameters_)),
                                     kTimeShare * step_ / std::abs(delay));
        for (const auto& [by, point] : {std::pair{span, points_}, {-span, points_ + stride_}}) {
            for (Index i = 0; i < n_; ++i) point[i] = y_before[i] + by * value[i];
            const MovedParameter moved(config_.sensitivities.parameters, c, by * variation_.scale(c));
            if (code == 0) code = call_handler(t + by * delay, point, calls);
        }
        for (Index i = 0; i < n_; ++i) value[i] = (points_[i] - points_[stride_ + i]) / (2 * span);
        is_pure = all_finite(value, n_);
    }
    if (is_pure && repeats(code)) return STIFFRK_OK;
    return failure(
        code, t,
        "a handler that changes y is called again for its derivatives, and this one then did something else");
}

}  // namespace stiffrk
