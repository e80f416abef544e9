#include "driver/user_system.hpp"

namespace stiffrk {

UserSystem::UserSystem(const Config& config)
    : config_(config), jacobian_(config.jacobian.make_storage(config.n)) {
    c_ = {config.f, &config.user};
    if (config.f == nullptr) c_ = {batch_of_one, &self_};
    const int threads = config.concurrent_callbacks ? config.threads : 1;
    if (config.batch != nullptr || threads > 1)
        points = &points_.emplace(config.f, config.batch, &config.user, threads);
    host = config.host;
    problem.system = this;
    problem.threads = config.threads;
    problem.linear = config.linear;
    problem.differences = config.jacobian.by_differences();
    problem.pencil.jacobian = jacobian_.view;
    if (config.mass.exists() && config.jacobian.layout == Layout::sparse) {
        problem.pencil.mass = config.mass.view();
    } else if (config.mass.exists()) {
        mass_ = OwnedMatrix::enclosing(config.n, mass_band(config));
        mass_.clear();
        config.mass.view().for_each_entry([&](Index i, Index j, double m) { mass_.view.column(j)[i] = m; });
        problem.pencil.mass = mass_.view;
    }
    if (config.mass.exists()) equations = find_algebraic_equations(config.mass);
    problem.algebraic = !equations.rows.empty();
    if (problem.differences) {
        jacobian_.clear();
        differences_.emplace(problem.pencil, points);
        y_copy_ = Buffer::uninitialised(config.n);
    }
}

void UserSystem::forget() { extra_calls = calls_per_jacobian = 0; }

int UserSystem::batch_of_one(double t, const double* y, double* f, void* self) {
    const Config& config = static_cast<UserSystem*>(self)->config_;
    return config.batch(1, &t, y, f, static_cast<int32_t>(config.n), config.user);
}

/// Differences move a copy of y, so that the state survives an exception from f.
JacobianPoint UserSystem::on_copy(const JacobianPoint& point) const {
    JacobianPoint copy = point;
    copy.y = y_copy_.data();
    std::copy_n(point.y, config_.n, copy.y);
    return copy;
}

int UserSystem::jacobian(const JacobianPoint& point) {
    if (!differences_) return call_jacobian(point);
    const int64_t before = extra_calls;
    const int code = take_differences(point, config_.method.legacy, problem.algebraic ? 1 : 0);
    if (code == 0) calls_per_jacobian = extra_calls - before;
    return code;
}

int UserSystem::scaled_jacobian(const JacobianPoint& point, double algebraic_scale) {
    return differences_ ? take_differences(point, false, algebraic_scale) : call_jacobian(point);
}

int UserSystem::take_differences(const JacobianPoint& point, bool legacy, double algebraic_scale) {
    if (!legacy)
        return differences_->evaluate_scaled(*this, on_copy(point), config_.tolerances(), algebraic_scale);
    differences_->use_legacy_increments(point.y, Settings().uround);
    return differences_->evaluate(*this, on_copy(point));
}

int UserSystem::call_jacobian(const JacobianPoint& point) {
    jacobian_.clear();
    const JacobianConfig& given = config_.jacobian;
    const double t = clock.time(point.t);
    double* values = jacobian_.storage.data();
    return given.sparse != nullptr ? host->call(given.sparse, t, point.y, values, config_.user)
                                   : host->call(given.dense, t, point.y, values,
                                                static_cast<int32_t>(jacobian_.ld), config_.user);
}

}  // namespace stiffrk
