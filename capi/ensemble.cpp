// The functions of ensemble.h.
#include "ensemble/ensemble.hpp"

#include "driver/system/bound_model.hpp"
#include "driver/system/model_config.hpp"
#include "model.hpp"

using namespace stiffrk;
using namespace stiffrk::capi;

/// The model's report and its guard against calls from callbacks serve the ensemble too.
struct stiffrk_ensemble {
    stiffrk_solver model;
    EnsembleConfig config;
    Aftermath aftermath;
    std::atomic<bool> stop = false;
};

namespace {

constexpr int32_t kLargestBatch = 65536;

/// The model's f if the user gave none.
int no_rhs(double /*t*/, const double* /*y*/, double* /*dydt*/, void* /*user*/) { return -1; }

/// As `set`, for the ensemble's own config.
template <class Body>
stiffrk_status set_with(stiffrk_ensemble* ensemble, const Body& body) {
    return set(stiffrk_ensemble_model(ensemble), [&](Config&) { body(ensemble->config); });
}

}  // namespace

stiffrk_ensemble* stiffrk_ensemble_create(int32_t n, int32_t parameter_count, stiffrk_rhs_fn f) {
    if (n < 1 || n > STIFFRK_MAX_SIZE || parameter_count < 0 || parameter_count > STIFFRK_MAX_SIZE)
        return nullptr;
    auto* ensemble = new (std::nothrow) stiffrk_ensemble;
    if (ensemble == nullptr) return nullptr;
    ensemble->model.config.n = n;
    ensemble->model.config.f = f != nullptr ? f : no_rhs;
    ensemble->config.parameters = parameter_count;
    ensemble->model.config.sensitivities.parameters = {
        static_cast<double*>(nullptr), static_cast<size_t>(parameter_count)};  // only the size is read
    return ensemble;
}

stiffrk_ensemble* stiffrk_ensemble_create_from_model(const stiffrk_model* model, int32_t extra) {
    if (!finished(model) || extra < 0 || extra > STIFFRK_MAX_SIZE) return nullptr;
    std::unique_ptr<stiffrk_ensemble> ensemble(
        stiffrk_ensemble_create(static_cast<int32_t>(model->finished->n()),
                                static_cast<int32_t>(model->finished->parameters() + extra), nullptr));
    const auto adopt = [&](Config& config) {
        adopt_model(config, model->finished);
        config.sensitivities.parameters = {static_cast<double*>(nullptr),
                                           static_cast<size_t>(config.model->parameters())};
    };
    return set(stiffrk_ensemble_model(ensemble.get()), adopt) == STIFFRK_OK ? ensemble.release() : nullptr;
}

void stiffrk_ensemble_destroy(stiffrk_ensemble* ensemble) { delete ensemble; }

const char* stiffrk_ensemble_message(const stiffrk_ensemble* ensemble) {
    if (ensemble != nullptr) return ensemble->model.report.text();
    return "the ensemble is NULL: stiffrk_ensemble_create needs n > 0, parameter_count >= 0 and some memory";
}

int32_t stiffrk_ensemble_cause(const stiffrk_ensemble* ensemble, int64_t member, int32_t* culprit) {
    const bool known = ensemble != nullptr && ensemble->aftermath.failures.contains(member);
    return (known ? ensemble->aftermath.failures.at(member).cause : Cause{}).give(culprit);
}

const char* stiffrk_ensemble_member_message(const stiffrk_ensemble* ensemble, int64_t member) {
    const bool known = ensemble != nullptr && ensemble->aftermath.failures.contains(member);
    return known ? ensemble->aftermath.failures.at(member).message.c_str() : "";
}

stiffrk_status stiffrk_ensemble_get_events(const stiffrk_ensemble* ensemble, int64_t first, int64_t count,
                                           int32_t* events, double* times, double* y) {
    if (ensemble == nullptr) return STIFFRK_BAD_OPTION;
    const Index n = ensemble->model.config.n;
    int64_t total = 0;
    for (const auto& [member, series] : ensemble->aftermath.events) total += series.size();
    if (first < 0 || count < 0 || count > total - first)
        return ensemble->model.report.fail(
            STIFFRK_BAD_OPTION,
            "first is %lld and count %lld, but the members kept %lld events; see stiffrk_set_history",
            static_cast<long long>(first), static_cast<long long>(count), static_cast<long long>(total));
    int64_t place = -first;
    for (const auto& [member, series] : ensemble->aftermath.events)
        for (Index j = 0; j < series.size(); ++j, ++place) {
            if (place < 0 || place >= count) continue;
            if (events != nullptr) events[place] = series.labels[j];
            if (times != nullptr) times[place] = series.times[j];
            if (y != nullptr) std::copy_n(series.states.begin() + j * n, n, y + place * n);
        }
    return STIFFRK_OK;
}

stiffrk_status stiffrk_ensemble_set_own(stiffrk_ensemble* ensemble, int32_t what, int64_t count,
                                        int64_t length, const double* values) {
    return set_with(ensemble, [&](EnsembleConfig& config) {
        check_range("what", what, 0, std::ssize(config.own) - 1);
        check_range("count", count, 0, INT64_MAX);
        check_range("length", length, 0, INT64_MAX);
        config.own[what] =
            values != nullptr ? OwnValues{true, count, length, {values, values + size_product(count, length)}}
                              : OwnValues{};
    });
}

stiffrk_solver* stiffrk_ensemble_model(stiffrk_ensemble* ensemble) {
    return ensemble != nullptr ? &ensemble->model : nullptr;
}

stiffrk_status stiffrk_ensemble_set_batch(stiffrk_ensemble* ensemble, stiffrk_batch_fn f,
                                          stiffrk_batch_fn jacobian, void* user) {
    return set_with(ensemble, [&](EnsembleConfig& config) {
        if (f == nullptr && jacobian != nullptr)
            refuse(STIFFRK_BAD_OPTION, "f must not be NULL if there is a batch Jacobian");
        config.set_batch(f, jacobian, user, {});
    });
}

stiffrk_status stiffrk_ensemble_set_sparse_batch(stiffrk_ensemble* ensemble, stiffrk_batch_fn f,
                                                 const int32_t* starts, const int32_t* rows,
                                                 stiffrk_batch_fn jacobian, void* user) {
    return set_with(ensemble, [&](EnsembleConfig& config) {
        if (f == nullptr) refuse(STIFFRK_BAD_OPTION, "f must not be NULL");
        const Index n = ensemble->model.config.n;
        check_pattern(n, starts, rows);
        config.set_batch(f, jacobian, user, {{starts, starts + n + 1}, {rows, rows + starts[n]}, {}});
    });
}

stiffrk_status stiffrk_ensemble_set_batch_size(stiffrk_ensemble* ensemble, int32_t size) {
    return set_with(ensemble, [&](EnsembleConfig& config) {
        check_range("size", size, 0, kLargestBatch);
        config.batch_size = size;
    });
}

stiffrk_status stiffrk_ensemble_set_pivot_order(stiffrk_ensemble* ensemble, const int32_t* order) {
    return set_with(ensemble, [&](EnsembleConfig& config) {
        const Index n = order != nullptr ? ensemble->model.config.n : 0;
        std::vector<char> taken(n);
        const auto is_new = [&](int32_t i) { return i >= 0 && i < n && taken[i]++ == 0; };
        check_each("order", order, n, "from 0 to n - 1, and unlike the others", is_new);
        config.pivot_order.assign(order, order + n);
    });
}

stiffrk_status stiffrk_ensemble_set_threads(stiffrk_ensemble* ensemble, int32_t count) {
    return set_with(ensemble, [&](EnsembleConfig& config) {
        check_range("count", count, 1, kMostThreads);
        config.threads = count;
    });
}

void stiffrk_ensemble_stop(stiffrk_ensemble* ensemble) {
    if (ensemble != nullptr) ensemble->stop = true;
}

stiffrk_status stiffrk_ensemble_solve(stiffrk_ensemble* ensemble, double t0, double t_end, int64_t count,
                                      double* y, const double* parameters, stiffrk_report* reports) {
    return stiffrk_ensemble_solve_at(ensemble, t0, t_end, count, y, parameters, reports, 0, nullptr, nullptr);
}

stiffrk_status stiffrk_ensemble_solve_at(stiffrk_ensemble* ensemble, double t0, double t_end, int64_t count,
                                         double* y, const double* parameters, stiffrk_report* reports,
                                         int64_t time_count, const double* times, double* values) {
    return stiffrk_ensemble_solve_sensitivities(ensemble, t0, t_end, count, y,
                                                const_cast<double*>(parameters), reports, time_count, times,
                                                values, nullptr);
}

stiffrk_status stiffrk_ensemble_solve_sensitivities(stiffrk_ensemble* ensemble, double t0, double t_end,
                                                    int64_t count, double* y, double* parameters,
                                                    stiffrk_report* reports, int64_t time_count,
                                                    const double* times, double* values,
                                                    double* sensitivities) {
    return guarded(stiffrk_ensemble_model(ensemble), [&] {
        const EnsembleConfig& config = ensemble->config;
        Report& report = ensemble->model.report;
        const Config& model = ensemble->model.config;
        check_interval(t0, t_end);
        check_range("count", count, 0, INT64_MAX);
        check_range("time_count", time_count, 0, INT64_MAX);
        check_present("y", y, count);
        check_present("parameters", parameters, std::min<int64_t>(count, config.parameters));
        if (!config.own[STIFFRK_OWN_TIMES].exist) check_outputs(time_count, times, times, t0, t_end);
        check_present("values", values, std::min(count, time_count));
        const Members members{count,      t0,     t_end,         y,         parameters, reports, times,
                              time_count, values, sensitivities, config.own};
        check_own(members, model);
        if (model.sensitivities.has_adjoint()) refuse(STIFFRK_UNSUPPORTED, "an ensemble keeps no adjoint");
        if (config.rhs == nullptr && model.f == no_rhs)
            refuse(STIFFRK_BAD_OPTION, "f is NULL, so the ensemble needs stiffrk_ensemble_set_batch");
        if (sensitivities != nullptr && model.sensitivities.columns == 0)
            refuse(STIFFRK_BAD_OPTION, "the model has no sensitivities; see stiffrk_set_sensitivities");
        check_range("the count of stiffrk_set_parameters", std::ssize(model.sensitivities.parameters), 0,
                    model.model ? model.model->parameters() : config.parameters);
        bind_model(ensemble->model.config);
        if (model.model && config.rhs != nullptr)
            refuse(STIFFRK_BAD_OPTION, "the batch callback must be NULL, since the ensemble has a model");
        if (model.model) BoundModel(model, model.model);
        check_config(model);
        if (config.rhs != nullptr) check_batch_config(model, config.own);
        report.begin_run();
        note_doubts(model, t0, t_end, report);
        ensemble->stop = false;
        return solve_ensemble(model, config, members, ensemble->stop, ensemble->aftermath, report);
    });
}
