// The setters for M(t, y) and F(t, y, y') = 0.
#include "solver.hpp"

using namespace stiffrk;
using namespace stiffrk::capi;

namespace {

void store(Config& config, JacobianConfig mass) {
    config.mass_function = std::move(mass);
    config.mass = {};
}

}  // namespace

stiffrk_status stiffrk_set_dense_mass_function(stiffrk_solver* solver, stiffrk_jacobian_fn mass) {
    return reshape(solver, [&](Config& config) { store(config, {.dense = mass}); });
}

stiffrk_status stiffrk_set_band_mass_function(stiffrk_solver* solver, int32_t lower, int32_t upper,
                                              stiffrk_jacobian_fn mass) {
    return reshape(solver, [&](Config& config) {
        check_band(config.n, lower, upper);
        store(config, {.layout = Layout::band, .band = {lower, upper}, .dense = mass});
    });
}

stiffrk_status stiffrk_set_sparse_mass_function(stiffrk_solver* solver, const int32_t* starts,
                                                const int32_t* rows, stiffrk_sparse_jacobian_fn mass) {
    return reshape(solver, [&](Config& config) {
        const Index n = config.n;
        check_pattern(n, starts, rows);
        store(config, {.layout = Layout::sparse,
                       .pattern = {{starts, starts + n + 1}, {rows, rows + starts[n]}, {}},
                       .sparse = mass});
    });
}

stiffrk_status stiffrk_set_residual_derivatives(stiffrk_solver* solver, stiffrk_derivatives_fn derivatives) {
    return reshape(solver, [&](Config& config) { config.derivatives = derivatives; });
}

stiffrk_status stiffrk_set_initial_slope(stiffrk_solver* solver, const double* yp) {
    return set(solver, [&](Config& config) {
        const Index count = yp != nullptr ? config.n : 0;
        check_each("yp", yp, count, "finite", is_finite);
        config.initial_slope.assign(yp, yp + count);
    });
}
