#include "driver/user_system.hpp"

namespace stiffrk {

UserSystem::UserSystem(const Config& config)
    : config_(config), jacobian_(config.jacobian.make_storage(config.n)) {
    c_ = {config.f, &config.user};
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
        differences_.emplace(problem.pencil);
        y_copy_ = Buffer::uninitialised(config.n);
    }
}

/// Differences move a copy of y, so that the state survives an exception from f.
JacobianPoint UserSystem::on_copy(const JacobianPoint& point) const {
    JacobianPoint copy = point;
    copy.y = y_copy_.data();
    std::copy_n(point.y, config_.n, copy.y);
    return copy;
}

int UserSystem::jacobian(const JacobianPoint& point) {
    if (!differences_ || !config_.method.legacy) return scaled_jacobian(point, problem.algebraic ? 1 : 0);
    differences_->use_legacy_increments(point.y, Settings().uround);
    return differences_->evaluate(*this, on_copy(point));
}

int UserSystem::scaled_jacobian(const JacobianPoint& point, double algebraic_scale) {
    if (differences_)
        return differences_->evaluate_scaled(*this, on_copy(point), config_.tolerances(), algebraic_scale);
    jacobian_.clear();
    const JacobianConfig& given = config_.jacobian;
    const double t = clock.time(point.t);
    double* values = jacobian_.storage.data();
    return given.sparse != nullptr ? host->call(given.sparse, t, point.y, values, config_.user)
                                   : host->call(given.dense, t, point.y, values,
                                                static_cast<int32_t>(jacobian_.ld), config_.user);
}

}  // namespace stiffrk
