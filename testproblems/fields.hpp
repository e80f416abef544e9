// Reaction, advection and diffusion on large grids. The species of a cell are adjacent, and x runs fastest.
#pragma once

#include <array>
#include <cmath>
#include <functional>
#include <numbers>
#include <stdexcept>
#include <string>
#include <vector>

#include "handle.hpp"

namespace stiffrk::testproblems {

struct Field {
    using Place = std::array<int, 3>;

    int species = 1;
    Place cells{1, 1, 1};
    double t_end = 1;
    double atol_over_rtol = 1;
    std::vector<double> y0{};
    std::function<void(double t, const double* y, double* dydt)> f{};
    /// Sets the derivatives of each cell's f by its own species: a column-major block for each cell.
    std::function<void(double t, const double* y, double* blocks)> blocks{};

    int n() const { return species * cells[0] * cells[1] * cells[2]; }
    int stride(int axis) const { return species * (axis > 0 ? cells[0] : 1) * (axis > 1 ? cells[1] : 1); }
    void for_each_cell(const auto& visit) const {
        for (int i = 0, z = 0; z < cells[2]; ++z)
            for (int y = 0; y < cells[1]; ++y)
                for (int x = 0; x < cells[0]; ++x, i += species) visit(i, Place{x, y, z});
    }

    Pattern pattern() const {
        Pattern p;
        p.column_starts = {0};
        for_each_cell([&](int first, Place at) {
            for (int j = first; j < first + species; ++j) {
                for (int axis = 2; axis >= 0; --axis)
                    if (at[axis] > 0) p.rows.push_back(j - stride(axis));
                for (int s = 0; s < species; ++s) p.rows.push_back(first + s);
                for (int axis = 0; axis < 3; ++axis)
                    if (at[axis] + 1 < cells[axis]) p.rows.push_back(j + stride(axis));
                p.column_starts.push_back(static_cast<int>(p.rows.size()));
            }
        });
        return p;
    }

    /// As for the other test problems.
    double correct_digits(const std::vector<double>& y, const std::vector<double>& reference) const {
        double error = 1e-16;
        for (size_t i = 0; i < y.size(); ++i)
            error =
                std::max(error, std::abs(y[i] - reference[i]) / (atol_over_rtol + std::abs(reference[i])));
        return -std::log10(error);
    }
};

/// A handle with no Jacobian set. It refers to the field.
inline Handle make_handle(const Field& field, double rtol) {
    const auto f = [](double t, const double* y, double* dydt, void* user) {
        return static_cast<const Field*>(user)->f(t, y, dydt), 0;
    };
    Handle handle(stiffrk_create(field.n(), f, const_cast<Field*>(&field)));
    stiffrk_set_tolerances(handle.get(), rtol, rtol * field.atol_over_rtol);
    return handle;
}

namespace fields {

/// A model has `weight(species, axis, side, place)` for the flow from a neighbour, `outside(side)` for
/// the value beyond the boundary (NaN for no flux), `forcing(t)`, `react` with its derivative, and `start`.
template <int S, int kAxes, class Model>
Field define(Field field, const Model& model) {
    field.species = S;
    const auto sweep = [grid = field, model](const double* y, const auto& use) {
        const std::array strides{grid.stride(0), grid.stride(1), grid.stride(2)};
        grid.for_each_cell([&](int i, Field::Place at) {
            std::array<double, S> flow{}, own{};
#pragma GCC unroll 6
            for (int k = 0; k < 2 * kAxes; ++k) {
                const int axis = k / 2, side = 2 * (k % 2) - 1;
                const bool inside = side < 0 ? at[axis] > 0 : at[axis] + 1 < grid.cells[axis];
                for (int s = 0; s < S; ++s) {
                    if (!inside && std::isnan(model.outside(side))) continue;
                    const double weight = model.weight(s, axis, side, at);
                    flow[s] += weight *
                               ((inside ? y[i + s + side * strides[axis]] : model.outside(side)) - y[i + s]);
                    own[s] -= weight;
                }
            }
            use(i, flow, own);
        });
    };
    field.f = [sweep, model](double t, const double* y, double* dydt) {
        const auto forcing = model.forcing(t);
        sweep(y, [&](int i, const auto& flow, const auto&) {
            const std::array<double, S> rates = model.react(forcing, y + i);
            for (int s = 0; s < S; ++s) dydt[i + s] = flow[s] + rates[s];
        });
    };
    field.blocks = [sweep, model](double t, const double* y, double* blocks) {
        const auto forcing = model.forcing(t);
        sweep(y, [&](int i, const auto&, const auto& own) {
            auto block = model.derivative(forcing, y + i);
            for (int s = 0; s < S; ++s) block[s * (S + 1)] += own[s];
            std::copy(block.begin(), block.end(), blocks + static_cast<ptrdiff_t>(i) * S);
        });
    };
    field.for_each_cell([&](int, Field::Place at) {
        const auto x = [&](int axis) { return (at[axis] + 0.5) / field.cells[axis]; };
        for (const double value : model.start(x(0), x(1), x(2))) field.y0.push_back(value);
    });
    return field;
}

using Pair = std::array<double, 2>;
using Block = std::array<double, 4>;

struct Autonomous {
    static int forcing(double /*t*/) { return 0; }
};

/// A hot spot ignites in a cube: the combustion problem of Sommeijer, Shampine and Verwer, RKC, 1998.
struct Ignition : Autonomous {
    static constexpr double kLewis = 0.9;
    double per_square;

    double weight(int s, int, int, Field::Place) const { return s == 0 ? per_square : per_square / kLewis; }
    static double outside(int side) { return side < 0 ? NAN : 1; }
    static double rate(double temperature) { return 0.25 * std::exp(20 - 20 / temperature); }
    static Pair react(int, const double* y) {
        const double burnt = y[0] * rate(y[1]);
        return {-burnt, burnt * (1 / kLewis)};
    }
    static Block derivative(int, const double* y) {
        const double k = rate(y[1]), by_heat = y[0] * k * 20 / (y[1] * y[1]);
        return {-k, k / kLewis, -by_heat, by_heat / kLewis};
    }
    static Pair start(double, double, double) { return {1, 1}; }
};

/// A bistable front grows from a ball, in a wind that turns about the cube's axis. Upwind differences.
struct Front : Autonomous {
    double k;

    double weight(int, int axis, int side, Field::Place at) const {
        const double wind = axis == 0 ? 2 * at[1] + 1 - k : axis == 1 ? k - 2 * at[0] - 1 : 0.5 * k;
        return 0.05 * k * k + std::max(0.0, -side * wind);
    }
    static double outside(int) { return NAN; }
    static std::array<double, 1> react(int, const double* y) { return {100 * y[0] * y[0] * (1 - y[0])}; }
    static std::array<double, 1> derivative(int, const double* y) { return {100 * y[0] * (2 - 3 * y[0])}; }
    static std::array<double, 1> start(double x, double y, double z) {
        return {0.5 - 0.5 * std::tanh(20 * (std::hypot(x - 0.3, y - 0.4, z - 0.3) - 0.2))};
    }
};

/// Atomic oxygen and ozone over a day, in 20 by 20 km of the stratosphere: the diurnal kinetics of Brown and
/// Hindmarsh, 1989, with no flux through the edges.
struct Ozone {
    static constexpr double kLoss = 1.63e-16 * 3.7e16, kMeeting = 4.66e-16;
    double per_km;
    std::vector<double> mixing;  ///< between the layers

    double weight(int, int axis, int side, Field::Place at) const {
        return axis == 0 ? per_km * (4e-6 * per_km + side * 5e-4) : mixing[at[1] + (side + 1) / 2];
    }
    static double outside(int) { return NAN; }
    static Pair forcing(double t) {
        const double sun = std::sin(std::numbers::pi * t / 43200);
        return sun > 0 ? Pair{7.4e16 * std::exp(-22.62 / sun), std::exp(-7.601 / sun)} : Pair{};
    }
    static Pair react(Pair light, const double* y) {
        const double formed = kLoss * y[0] - light[1] * y[1], met = kMeeting * y[0] * y[1];
        return {light[0] - formed - met, formed - met};
    }
    static Block derivative(Pair light, const double* y) {
        return {-kLoss - kMeeting * y[1], kLoss - kMeeting * y[1], light[1] - kMeeting * y[0],
                -light[1] - kMeeting * y[0]};
    }
    static Pair start(double x, double z, double) {
        const auto hump = [](double u) { return 0.5 + 0.5 * std::pow(1 - std::pow(2 * u - 1, 2), 2); };
        return {1e6 * hump(x) * hump(z), 1e12 * hump(x) * hump(z)};
    }
};

/// Robertson's three species, diffusing.
struct Kinetics : Autonomous {
    double per_square;

    double weight(int s, int, int, Field::Place) const { return 0.01 * (1 + s) * per_square; }
    static double outside(int) { return NAN; }
    static std::array<double, 3> react(int, const double* y) {
        const double net = 1e4 * y[1] * y[2] - 0.04 * y[0], fast = 3e7 * y[1] * y[1];
        return {net, -net - fast, fast};
    }
    static std::array<double, 9> derivative(int, const double* y) {
        return {-0.04, 0.04, 0, 1e4 * y[2], -1e4 * y[2] - 6e7 * y[1], 6e7 * y[1], 1e4 * y[1], -1e4 * y[1], 0};
    }
    static std::array<double, 3> start(double x, double y, double z) {
        return {1 + 0.9 * std::cos(5 * x + 3 * y * z), 0, 0};
    }
};

struct Brusselator : Autonomous {
    double per_square;

    double weight(int, int, int, Field::Place) const { return 0.02 * per_square; }
    static double outside(int) { return NAN; }
    static Pair react(int, const double* y) {
        const double r = y[0] * y[0] * y[1];
        return {1 + r - 4.4 * y[0], 3.4 * y[0] - r};
    }
    static Block derivative(int, const double* y) {
        return {2 * y[0] * y[1] - 4.4, 3.4 - 2 * y[0] * y[1], y[0] * y[0], -y[0] * y[0]};
    }
    static Pair start(double x, double y, double z) { return {0.5 + y * (1 + z), 1 + 5 * x}; }
};

}  // namespace fields

/// `ignition-K`, `front-K` or `kinetics-K` with K^3 cells; `ozone-K` or `brusselator-K` with K^2.
inline Field make_field(const std::string& name) {
    using namespace fields;
    const std::string kind = name.substr(0, name.find('-'));
    const int k = std::atoi(name.c_str() + std::min(name.size(), kind.size() + 1));
    const double size = k;
    if (k < 1 || k > 800) throw std::invalid_argument(name + " needs a size from 1 to 800");
    if (kind == "ignition")
        return define<2, 3>({.cells = {k, k, k}, .t_end = 0.3}, Ignition{{}, (size + 0.5) * (size + 0.5)});
    if (kind == "front") return define<1, 3>({.cells = {k, k, k}, .t_end = 0.3}, Front{{}, size});
    if (kind == "kinetics")
        return define<3, 3>({.cells = {k, k, k}, .t_end = 20, .atol_over_rtol = 1e-4},
                            Kinetics{{}, size * size});
    if (kind == "brusselator")
        return define<2, 2>({.cells = {k, k, 1}, .t_end = 8}, Brusselator{{}, size * size});
    if (kind != "ozone") throw std::invalid_argument("there is no field " + name);
    Ozone ozone{size / 20, {}};
    for (int j = 0; j <= k; ++j)
        ozone.mixing.push_back(1e-8 * std::exp(6 + 4 * j / size) * size * size / 400);
    return define<2, 2>({.cells = {k, k, 1}, .t_end = 86400, .atol_over_rtol = 100}, ozone);
}

}  // namespace stiffrk::testproblems
