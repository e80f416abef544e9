#include "ensemble/solo.hpp"

#include <utility>

namespace stiffrk {
namespace {

Index result_rows(const BatchProblem& problem) {
    return std::max(problem.jacobian != nullptr ? problem.jacobian_size() : 0, problem.n);
}

}  // namespace

Config Solo::adapted(Config model, const BatchProblem& problem, Solo* self) {
    if (std::exchange(model.model, nullptr) && !model.consistency) model.consistency = STIFFRK_START_CHECK;
    model.user = self;
    model.host = &self->inner_host;
    model.f = [](double t, const double* y, double* dydt, void* user) {
        Solo& solo = *static_cast<Solo*>(user);
        const int code = solo.call(solo.problem_.rhs, t, y);
        for (Index i = 0; i < solo.problem_.n; ++i) dydt[i] = solo.point_.result[i * kTile];
        return code;
    };
    model.method = {};
    model.batch = nullptr;
    model.time_derivative = nullptr;
    model.threads = 1;
    model.jacobian = {};
    if (problem.jacobian == nullptr) return model;
    model.jacobian.dense = [](double t, const double* y, double* matrix, int32_t ld, void* user) {
        Solo& solo = *static_cast<Solo*>(user);
        const Index n = solo.problem_.n;
        const double* const values = solo.point_.result;
        std::fill_n(solo.point_.result, solo.problem_.jacobian_size() * kTile, 0.0);
        const int code = solo.call(solo.problem_.jacobian, t, y);
        const SparseMatrix* const pattern = solo.problem_.pattern;
        Index e = 0;
        const MatrixView places = pattern != nullptr ? pattern->view() : MatrixView::full(matrix, n, n, ld);
        places.for_each_place([&](Index i, Index j) { matrix[i + j * ld] += values[e++ * kTile]; });
        return code;
    };
    return model;
}

Solo::Solo(const Config& model, const BatchProblem& problem, const Members& members, Caller caller)
    : config(adapted(model, problem, this)),
      problem_(problem),
      members_(members),
      calls_(problem, kTile, caller),
      pool_(1 + problem.n + problem.parameters + result_rows(problem), kTile),
      point_{pool_.take(), pool_.take(problem.n), pool_.take(problem.parameters),
             pool_.take(result_rows(problem))},
      system_(config) {
    if (problem.algebraic) consistency_.emplace(config, system_, report);
}

void Solo::select(Index member) {
    const double start = members_.start(member), end = members_.end(member);
    system_.clock = {start, std::min(start, end), std::max(start, end)};
    system_.extra_calls = 0;
    for (Index i = 0; i < problem_.parameters; ++i)
        std::fill_n(point_.parameters + i * kTile, kTile,
                    members_.parameters[member * problem_.parameters + i]);
}

int Solo::call(stiffrk_batch_fn function, double t, const double* y) {
    std::fill_n(point_.t, kTile, t);
    for (Index i = 0; i < problem_.n; ++i) std::fill_n(point_.y + i * kTile, kTile, y[i]);
    calls_.call(function, kTile, point_);
    return calls_.codes[0];
}

stiffrk_status Solo::start(double* y) {
    const auto goal = Consistency::goal_of(config.consistency.value_or(STIFFRK_START_TRUST), config.method);
    if (!goal || !consistency_) return STIFFRK_OK;
    const stiffrk_status status = consistency_->enforce(*goal, 0, y);
    config.clip(y);
    return status;
}

Setback Solo::restore(double tau, double* y) {
    const stiffrk_status status = consistency_->enforce(Consistency::Goal::recover, tau, y);
    config.clip(y);
    return status == STIFFRK_STOPPED ? Setback::stopped : Setback::none;
}

}  // namespace stiffrk
