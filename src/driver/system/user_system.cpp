#include "driver/system/user_system.hpp"

#include <utility>

#include "driver/system/bound_model.hpp"
#include "jacobian/increments.hpp"

namespace stiffrk {

UserSystem::UserSystem(const Config& config)
    : config_(config), model_(config.model ? std::make_unique<BoundModel>(config, config.model) : nullptr) {
    const bool is_stored = !config.is_matrix_free();
    if (!is_stored) no_entries_.starts.resize(config.n + 1);
    jacobian_ = is_stored ? config.jacobian.make_storage(config.n) : OwnedMatrix::sparse(no_entries_);
    c_ = {config.f, model_ ? &model_context_ : &config.user};
    void* const* const user = c_.user;
    if (config.f == nullptr) c_ = {batch_of_one, &self_};
    const int threads = config.concurrent_callbacks && !model_ ? config.threads : 1;
    if ((config.batch != nullptr || threads > 1) && !config.is_implicit())
        points = &points_.emplace(config.f, config.batch, user, threads);
    host = model_ ? &model_host_ : config.host;
    count_events();
    has_time_derivative = config.time_derivative != nullptr;
    problem.system = this;
    problem.threads = config.threads;
    problem.linear = config.linear;
    problem.linear.may_iterate = config.method.has(kInexactMatrices);
    if (!is_stored || config.user_solver.solve != nullptr)
        problem.linear.callbacks = &algebra_.emplace(config, *this, jacobian_);
    problem.differences = config.jacobian.by_differences();
    if (model_) problem.model_costs = model_->costs();
    problem.pencil.jacobian = jacobian_.view;
    if (config.mass.exists() && jacobian_.view.is_sparse()) {
        problem.pencil.mass = config.mass.view();
    } else if (config.mass.exists()) {
        mass_ = OwnedMatrix::enclosing(config.n, band_of(config.mass.view()));
        config.mass.view().for_each_entry([&](Index i, Index j, double m) { mass_.view.column(j)[i] = m; });
        problem.pencil.mass = mass_.view;
    }
    if (config.mass.exists()) equations = find_algebraic_equations(config.mass);
    problem.algebraic = !equations.rows.empty();
    if (config.is_implicit()) {
        implicit = &implicit_.emplace(config, *this, jacobian_, problem.pencil.stride());
        problem.pencil.mass = implicit_->frozen();
        problem.algebraic = true;
        problem.differences = false;
        base_ = Buffer(problem.pencil.stride());
    }
    if (problem.algebraic) displaced_ = Buffer(2 * problem.pencil.stride());
    if (config.jacobian.detected) {
        problem.pencil.pattern_number = 1;
        pattern_ = config.jacobian.pattern;
        detector_.emplace(*this, config.n);
    }
    if (config.jacobian.by_differences() && config.derivatives == nullptr && is_stored)
        differences_.emplace(problem.pencil, points);
}

UserSystem::~UserSystem() = default;

int UserSystem::events(double t, const double* y, double* g, bool with_switches) {
    const auto [users, guides, phases, margins] = event_counts;
    if (model_ && with_switches)
        model_->switches().watch(model_->at(t, y), g + users, g + users + guides,
                                 g + users + guides + phases);
    if (users == 0) return 0;
    if (config_.events != nullptr) return config_.host->call(config_.events, t, y, g, config_.user);
    model_->events(t, y, g);
    return 0;
}

int UserSystem::handle(int32_t event, double t, double* y) {
    if (config_.handler != nullptr) return config_.host->call(config_.handler, event, t, y, config_.user);
    model_->handle(event, stop, t, y);
    return 0;
}

bool UserSystem::count_events() {
    EventCounts counts{std::ssize(config_.event_rules)};
    if (const HeldSwitches* const switches = model_ ? &model_->switches() : nullptr)
        counts = {counts.users, switches->guide_count(), switches->phase_count(), switches->margin_count()};
    return std::exchange(event_counts, counts) != counts;
}

void UserSystem::forget() {
    model_host_ = {};
    heading = nullptr;
    if (has_detected_) adopt(config_.jacobian.pattern);
    has_detected_ = has_narrowed_ = false;
    displacement = longest_h_ = 0;
    unsolved.reset();
    if (implicit_) implicit_->forget();
    extra_calls = calls_per_jacobian = 0;
}

/// Changes nothing if memory runs out.
void UserSystem::adopt(SparseMatrix pattern) {
    OwnedMatrix jacobian = OwnedMatrix::sparse(pattern);
    differences_->regroup(ColumnGroups(jacobian.view));
    pattern_ = std::move(pattern);
    jacobian_ = std::move(jacobian);
    problem.pencil.jacobian = jacobian_.view;
    ++problem.pencil.pattern_number;
}

int UserSystem::batch_of_one(double t, const double* y, double* f, void* self) {
    const Config& config = static_cast<UserSystem*>(self)->config_;
    return config.batch(1, &t, y, f, static_cast<int32_t>(config.n), config.user);
}

/// Evaluates the user's derivatives, or differences of the user's own f, on the near side of the
/// bounds. Products with a J that is not stored are differences of the stepper's f.
int UserSystem::within_bounds(const JacobianPoint& point) {
    if (bounds == nullptr) return user_jacobian(point);
    Bounds* const own = bounds;
    const bool by_differences = config_.jacobian.by_differences() && config_.derivatives == nullptr;
    JacobianPoint inside = point;
    if (!own->move_inside(inside, by_differences)) return user_jacobian(point);
    if (!problem.is_matrix_free()) bounds = nullptr;
    int code = problem.differences && point.f0 != nullptr ? own->evaluate_at(inside) : 0;
    if (code == 0) code = user_jacobian(inside);
    bounds = own;
    own->hold_columns(jacobian_.view);
    return code;
}

int UserSystem::jacobian(const JacobianPoint& point) {
    JacobianPoint moved = point;
    if (displacement > 0 && !point.algebraic_scale) {
        const Tolerances tolerances = config_.tolerances();
        double* const f = displaced_.data() + problem.pencil.stride();
        moved.y = displaced_.data();
        moved.f0 = f;
        for (Index j = 0; j < config_.n; ++j)
            moved.y[j] = point.y[j] +
                         ((heading != nullptr ? heading : point.y)[j] < 0 ? -displacement : displacement) *
                             (1 + irregular(j)) * tolerances.at(j, point.y[j]);
        if (const int code = problem.differences ? extra_rhs(point.t, moved.y, point.slope, f) : 0)
            return code;
    }
    return within_bounds(moved);
}

int UserSystem::time_derivative(double tau, double* y, double* f_t) {
    JacobianPoint point{tau, y, nullptr, nullptr, nullptr, 0};
    if (bounds != nullptr) bounds->move_inside(point, false);
    return host->call(config_.time_derivative, clock.time(tau), point.y, f_t, context());
}

bool UserSystem::displace_further() {
    // The first is about Newton's tolerance: below that errors do not count, and above it J is right. The
    // last covers whatever the error test may have let through.
    constexpr std::array kDisplacements{0.05, 0.25, 1.25};
    const auto* const next = std::ranges::upper_bound(kDisplacements, displacement);
    if (next != kDisplacements.end()) displacement = *next;
    return next != kDisplacements.end();
}

int UserSystem::user_jacobian(const JacobianPoint& point) {
    if (algebra_) algebra_->move_to(point);
    if (problem.is_matrix_free()) return 0;
    if (!implicit_) return fill(point);
    if (point.algebraic_scale)
        return config_.derivatives != nullptr ? implicit_->call_derivatives(point) : fill_implicit(point);
    const int64_t before = extra_calls;
    int code = implicit_->freeze(point);
    if (code == 0 && config_.derivatives == nullptr) code = fill_implicit(point);
    if (code == 0) calls_per_jacobian = extra_calls - before;
    return code;
}

/// A band or a pattern is that of f, and need not cover how M depends on y.
int UserSystem::fill_implicit(const JacobianPoint& point) {
    if (!differences_) return fill(point);
    implicit_->leaves_out_mass = config_.residual == nullptr && config_.jacobian.layout != Layout::full;
    JacobianPoint with_f = point;
    with_f.f0 = base_.data();
    int code = extra_rhs(point.t, point.y, point.slope, base_.data());
    if (code == 0) code = fill(with_f);
    implicit_->leaves_out_mass = false;
    return code;
}

int UserSystem::freeze(const JacobianPoint& point) {
    // Differences in y' are exact only to about this.
    constexpr double kDifferenceNoise = 1e-7;
    implicit_->leaves_out_mass = false;
    if (const int code = implicit_->freeze(point)) return code;
    frozen_ =
        SparseMatrix::collect(config_.n, [&](const auto& add) { implicit_->frozen().for_each_entry(add); });
    frozen_.merge(true);
    equations = config_.residual != nullptr && config_.derivatives == nullptr
                    ? find_algebraic_equations(frozen_, kDifferenceNoise)
                    : find_algebraic_equations(frozen_);
    return 0;
}

int UserSystem::fill(const JacobianPoint& point) {
    if (!differences_)
        return config_.jacobian.call(*host, clock.time(point.t), point.y, jacobian_, context());
    return detector_ ? follow_pattern(point) : take_differences(point);
}

int UserSystem::follow_pattern(const JacobianPoint& point) {
    // Where f is not finite no pattern can be told, and the stepper will give up the point anyway.
    if (!all_finite(point.f0, config_.n)) return take_differences(point);
    if (!has_detected_) {
        SparseMatrix found = config_.jacobian.pattern;
        if (const int code = detector_->detect(point, config_.tolerances(), found)) return code;
        adopt(std::move(found));
        has_detected_ = true;
    }
    if (const int code = take_differences(point)) return code;
    SparseMatrix larger;
    if (const int code = detector_->review(point, config_.tolerances(), *differences_, jacobian_.view,
                                           pattern_, calls_per_jacobian, larger))
        return code;
    if (!larger.exists()) return 0;
    adopt(std::move(larger));
    return take_differences(point);
}

int UserSystem::take_differences(const JacobianPoint& point) {
    const bool legacy = !config_.method.has(kScaledIncrements) && !implicit_ && !point.algebraic_scale;
    double scale = point.algebraic_scale.value_or(problem.algebraic ? 1 : 0);
    // At a degenerate point all terms may be tiny, and a difference that assumes larger ones is no
    // derivative.
    if (displacement > 0) scale *= std::max(std::ranges::min(config_.tolerances().atols), kEpsilon);
    const int64_t before = extra_calls;
    if (legacy) differences_->use_legacy_increments(point.y, Settings().uround);
    const int code = legacy ? differences_->evaluate(*this, point)
                            : differences_->evaluate_scaled(*this, point, config_.tolerances(), scale);
    // A detected pattern costs one more for its probe. Searches are left out, since they do not recur.
    if (code == 0) calls_per_jacobian = extra_calls - before + (detector_ ? 1 : 0);
    return code == 0 && !legacy && point.h != 0 ? review_increments(point) : code;
}

/// Steps that have shrunk may have done so because the increments are too wide. Once they have been, every J
/// of the run is reviewed.
int UserSystem::review_increments(const JacobianPoint& point) {
    constexpr double kShrinkage = 4;
    const double h = std::abs(point.h);
    longest_h_ = std::max(longest_h_, h);
    if (kShrinkage * h > longest_h_ && !has_narrowed_) return 0;
    longest_h_ = h;
    bool narrows = false;
    const int code = differences_->narrow(*this, point, config_.tolerances(), narrows);
    has_narrowed_ = has_narrowed_ || narrows;
    return code;
}

}  // namespace stiffrk
