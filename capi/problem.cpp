// The handle's life, and the setters that describe the problem.
#include <numeric>

#include "linear/core/solver.hpp"
#include "model/model.hpp"
#include "solver.hpp"

using namespace stiffrk;
using namespace stiffrk::capi;

namespace {

void store_mass(Config& config, const MatrixView& given) {
    SparseMatrix mass = SparseMatrix::collect(config.n, [&](const auto& add) {
        given.for_each_entry([&](Index i, Index j, double value) {
            if (value != 0) add(i, j, value);
        });
    });
    mass.merge(true);
    mass.view().for_each_entry([&](Index i, Index j, double value) {
        if (!std::isfinite(value))
            refuse(STIFFRK_BAD_OPTION, "entry (%td, %td) of the mass matrix is %g but must be finite", i, j,
                   value);
    });
    config.mass = std::move(mass);
    config.mass_function = {};
}

void check_klu() {
    if (!kHaveSparseSolver)
        refuse(STIFFRK_UNSUPPORTED, "sparse Jacobians need a library that is built with KLU");
}

stiffrk_solver* create(int32_t n, stiffrk_rhs_fn f, stiffrk_batch_rhs_fn batch, void* user,
                       stiffrk_residual_fn residual = nullptr) {
    if (n < 1 || n > STIFFRK_MAX_SIZE || (f == nullptr && batch == nullptr && residual == nullptr))
        return nullptr;
    auto* solver = new (std::nothrow) stiffrk_solver;
    if (solver == nullptr) return nullptr;
    solver->config.n = n;
    solver->config.f = f;
    solver->config.batch = batch;
    solver->config.residual = residual;
    solver->config.user = user;
    return solver;
}

}  // namespace

const char* stiffrk_version(void) { return STIFFRK_VERSION; }

stiffrk_solver* stiffrk_create(int32_t n, stiffrk_rhs_fn f, void* user) {
    return create(n, f, nullptr, user);
}

stiffrk_solver* stiffrk_create_batch(int32_t n, stiffrk_batch_rhs_fn f, void* user) {
    return create(n, nullptr, f, user);
}

stiffrk_solver* stiffrk_create_implicit(int32_t n, stiffrk_residual_fn residual, void* user) {
    return create(n, nullptr, nullptr, user, residual);
}

void stiffrk_destroy(stiffrk_solver* solver) { delete solver; }

const char* stiffrk_message(const stiffrk_solver* solver) {
    return solver != nullptr
               ? solver->report.text()
               : "the solver is NULL: stiffrk_create needs n from 1 to 1000000000, an f that is "
                 "not NULL, and memory";
}

stiffrk_status stiffrk_set_batch_rhs(stiffrk_solver* solver, stiffrk_batch_rhs_fn f) {
    return reshape(solver, [&](Config& config) {
        if (f == nullptr && config.f == nullptr)
            refuse(STIFFRK_BAD_OPTION,
                   "f must not be NULL, since a solver from stiffrk_create_batch has no other");
        config.batch = f;
    });
}

stiffrk_status stiffrk_set_dense_jacobian(stiffrk_solver* solver, stiffrk_jacobian_fn jacobian) {
    return reshape(solver,
                   [&](Config& config) { config.jacobian = {.layout = Layout::full, .dense = jacobian}; });
}

stiffrk_status stiffrk_set_band_jacobian(stiffrk_solver* solver, int32_t lower, int32_t upper,
                                         stiffrk_jacobian_fn jacobian) {
    return reshape(solver, [&](Config& config) {
        check_band(config.n, lower, upper);
        config.jacobian = {.layout = Layout::band, .band = {lower, upper}, .dense = jacobian};
    });
}

stiffrk_status stiffrk_set_sparse_jacobian(stiffrk_solver* solver, const int32_t* starts, const int32_t* rows,
                                           stiffrk_sparse_jacobian_fn jacobian) {
    return reshape(solver, [&](Config& config) {
        check_klu();
        const Index n = config.n;
        check_pattern(n, starts, rows);
        SparseMatrix pattern{{starts, starts + n + 1}, {rows, rows + starts[n]}, {}};
        if (jacobian == nullptr) pattern.merge(false);
        config.jacobian = {.layout = Layout::sparse, .pattern = std::move(pattern), .sparse = jacobian};
    });
}

stiffrk_status stiffrk_set_detected_jacobian(stiffrk_solver* solver) {
    return reshape(solver, [&](Config& config) {
        check_klu();
        config.jacobian = {.layout = Layout::sparse,
                           .pattern = {std::vector<int32_t>(config.n + 1), {}, {}},
                           .detected = true};
    });
}

stiffrk_status stiffrk_set_jacobian_product(stiffrk_solver* solver, stiffrk_product_fn product) {
    return reshape(solver,
                   [&](Config& config) { config.jacobian = {.layout = Layout::none, .product = product}; });
}

stiffrk_status stiffrk_set_dense_mass(stiffrk_solver* solver, const double* matrix, int32_t ld) {
    return reshape(solver, [&](Config& config) {
        if (matrix == nullptr) {
            config.mass = {};
            config.mass_function = {};
            return;
        }
        check_range("ld", ld, config.n, INT64_MAX);
        store_mass(config, MatrixView::full(const_cast<double*>(matrix), config.n, config.n, ld));
    });
}

stiffrk_status stiffrk_set_band_mass(stiffrk_solver* solver, int32_t lower, int32_t upper,
                                     const double* matrix, int32_t ld) {
    return reshape(solver, [&](Config& config) {
        check_band(config.n, lower, upper);
        check_present("matrix", matrix);
        check_range("ld", ld, int64_t{lower} + upper + 1, INT64_MAX);
        MatrixView view = MatrixView::band(const_cast<double*>(matrix), config.n, lower, upper);
        view.stride = ld - 1;
        store_mass(config, view);
    });
}

stiffrk_status stiffrk_set_sparse_mass(stiffrk_solver* solver, const int32_t* starts, const int32_t* rows,
                                       const double* values) {
    return reshape(solver, [&](Config& config) {
        check_pattern(config.n, starts, rows);
        check_present("values", values, starts[config.n]);
        store_mass(config, MatrixView::sparse(const_cast<double*>(values), config.n, starts, rows));
    });
}

stiffrk_status stiffrk_set_index(stiffrk_solver* solver, const int32_t* index) {
    return set(solver, [&](Config& config) {
        const Index count = index != nullptr ? config.n : 0;
        check_each("index", index, count, "1, 2 or 3", [](int32_t k) { return k >= 1 && k <= 3; });
        std::vector<Index> index2;
        std::vector<Index> index3;
        for (Index i = 0; i < count; ++i)
            if (index[i] > 1) (index[i] == 2 ? index2 : index3).push_back(i);
        config.index2 = std::move(index2);
        config.index3 = std::move(index3);
    });
}

stiffrk_status stiffrk_set_nonnegative(stiffrk_solver* solver, int32_t count, const int32_t* components) {
    return set(solver, [&](Config& config) {
        check_range("count", count, 0, STIFFRK_MAX_SIZE);
        check_each("components", components, count, "from 0 to n - 1",
                   [&](int32_t i) { return i >= 0 && i < config.n; });
        std::vector<Index> sorted(components, components + count);
        std::ranges::sort(sorted);
        const auto repeat = std::adjacent_find(sorted.begin(), sorted.end());
        config.repeated_nonnegative = repeat != sorted.end() ? *repeat : -1;
        sorted.erase(std::unique(sorted.begin(), sorted.end()), sorted.end());
        config.nonnegative = std::move(sorted);
    });
}

stiffrk_status stiffrk_set_events(stiffrk_solver* solver, int32_t count, stiffrk_event_fn events,
                                  const int32_t* directions, const int32_t* terminal) {
    return reshape(solver, [&](Config& config) {
        check_range("count", count, 0, STIFFRK_MAX_SIZE);
        if (events == nullptr && config.model && count > 0)
            check_value(count == config.model->size(STIFFRK_OUTPUT_EVENTS), "count", count,
                        "that of the model's event functions, if events is NULL");
        else
            check_present("events", events, count);
        check_each("directions", directions, directions != nullptr ? count : 0, "-1, 0 or 1",
                   [](int32_t direction) { return direction >= -1 && direction <= 1; });
        check_each("terminal", terminal, terminal != nullptr ? count : 0, "at least 0",
                   [](int32_t k) { return k >= 0; });
        config.event_rules.resize(count);
        for (Index k = 0; k < count; ++k)
            config.event_rules[k] = {directions != nullptr ? directions[k] : 0,
                                     terminal != nullptr ? terminal[k] : 0};
        config.events = events;
    });
}

stiffrk_status stiffrk_set_stop_times(stiffrk_solver* solver, int64_t count, const double* times) {
    return set(solver, [&](Config& config) {
        check_range("count", count, 0, STIFFRK_MAX_SIZE);
        check_each("times", times, count, "finite", is_finite);
        std::vector<int64_t> numbers(count);
        std::iota(numbers.begin(), numbers.end(), 0);
        std::sort(numbers.begin(), numbers.end(),
                  [&](int64_t a, int64_t b) { return std::pair(times[a], a) < std::pair(times[b], b); });
        numbers.erase(std::unique(numbers.begin(), numbers.end(),
                                  [&](int64_t a, int64_t b) { return times[a] == times[b]; }),
                      numbers.end());
        std::vector<double> stops(numbers.size());
        std::ranges::transform(numbers, stops.begin(), [&](int64_t k) { return times[k]; });
        config.stop_times = std::move(stops);
        config.stop_numbers = std::move(numbers);
    });
}
