#include "driver/system/bound_model.hpp"

#include "jacobian/extrapolation.hpp"

namespace stiffrk {
namespace {

using model::Op;
using model::Request;

/// For the stages of a step.
constexpr Index kLanes = 4;
constexpr double kRoundings = 64;

BoundModel& bound(void* self) { return *static_cast<BoundModel*>(self); }

std::array<double, 1 + model::kHandlerInputs> handler_inputs(int32_t event, int64_t stop, double t) {
    return {t, static_cast<double>(event), static_cast<double>(stop)};
}

/// Where entry (i, j) lies in column j of a layout, or for a sparse one among all values. -1 if nowhere.
Index row_in(const JacobianConfig& layout, int32_t i, Index j) {
    if (layout.layout == Layout::band)
        return i - j > layout.band.lower || j - i > layout.band.upper ? -1 : i - j + layout.band.upper;
    if (layout.layout != Layout::sparse) return i;
    const auto first = layout.pattern.rows.begin();
    const auto end = first + layout.pattern.starts[j + 1];
    const auto found = std::lower_bound(first + layout.pattern.starts[j], end, i);
    return found != end && *found == i ? found - first : -1;
}

}  // namespace

BoundModel::BoundModel(const Config& config, std::shared_ptr<const model::Model> model)
    : config_(&config),
      model_(std::move(model)),
      switches_(*model_, config.locates_switches),
      equations_(*model_, {model_->equations(), config.locates_switches}),
      stages_(*model_, {STIFFRK_OUTPUT_RHS, config.locates_switches}, {kLanes, kLanes}),
      product_(*model_, {STIFFRK_OUTPUT_RHS, config.locates_switches, Request::product, Op::state}),
      events_(*model_, {STIFFRK_OUTPUT_EVENTS}),
      handler_(*model_, {STIFFRK_OUTPUT_HANDLER}),
      parameter_products_{
          {{*model_, {STIFFRK_OUTPUT_RHS, config.locates_switches, Request::product, Op::parameter}},
           {*model_,
            {STIFFRK_OUTPUT_RHS, config.locates_switches, Request::transposed_product, Op::parameter}}}},
      room_(kLanes * (1 + switches_.count() + 2 * config.n) + model_->parameters()) {
    const int32_t equations = model_->equations();
    if (!config.is_matrix_free()) lay_out(by_state_, equations, Op::state, config.jacobian);
    if (config.residual != nullptr) lay_out(by_slope_, equations, Op::slope, config.jacobian);
    if (config.mass_function.sparse != nullptr)
        lay_out(by_slope_, STIFFRK_OUTPUT_MASS, Op::slope, config.mass_function);
}

Problem::ModelCosts BoundModel::costs() const {
    return {static_cast<double>(equations_.function().cycles),
            static_cast<double>(by_state_.pattern != nullptr ? by_state_.kernel.function().cycles : 0)};
}

void BoundModel::lay_out(Matrix& matrix, int32_t output, Op by, const JacobianConfig& layout) const {
    matrix.kernel = {*model_, {output, config_->locates_switches, Request::entries, by}};
    const SparseMatrix& pattern = matrix.kernel.function().pattern;
    matrix.rows.resize(pattern.rows.size());
    matrix.values.resize(2 * pattern.rows.size());
    for (Index j = 0; j < pattern.size(); ++j)
        for (Index e = pattern.starts[j]; e < pattern.starts[j + 1]; ++e)
            if ((matrix.rows[e] = static_cast<int32_t>(row_in(layout, pattern.rows[e], j))) < 0)
                refuse(STIFFRK_BAD_OPTION,
                       "the model's %s has the entry (%d, %td) (counting from 0), which must lie in its %s",
                       output == STIFFRK_OUTPUT_MASS ? "mass matrix" : "Jacobian", pattern.rows[e], j,
                       layout.layout == Layout::band ? "band" : "pattern");
    matrix.pattern = &pattern;
}

/// A step takes a held branch beyond its switch, where it may have no value, as a guarded root has none.
/// There the true branch stands in.
void BoundModel::evaluate(model::Kernel& kernel, const ModelPoint& point, double* results, Index count) {
    kernel.run(switches_.inputs(point), point.y, point.yp, point.parameters, results);
    if (!switches_.empty() && !all_finite(results, count))
        kernel.run(switches_.true_inputs(point), point.y, point.yp, point.parameters, results);
}

/// Of one row, or for -1 of all.
void BoundModel::find_terms(int32_t output, const double* inputs, const ModelPoint& point, Index row,
                            Terms& terms) {
    const std::array kinds{Op::time, Op::state, Op::parameter};
    terms.clear();
    for (size_t k = 0; k < kinds.size(); ++k) {
        Matrix& matrix = gradients_[output - STIFFRK_OUTPUT_EVENTS][k];
        if (matrix.pattern == nullptr) lay_out(matrix, output, kinds[k], {});
        matrix.kernel.run(inputs, point.y, nullptr, point.parameters, matrix.values.data());
        const Index first = kinds[k] == Op::parameter ? unnamed_parameters() : 0;
        for (Index j = first; j < matrix.pattern->size(); ++j)
            for (Index e = matrix.pattern->starts[j]; e < matrix.pattern->starts[j + 1]; ++e)
                if (row < 0 || matrix.rows[e] == row)
                    terms.push_back(
                        {matrix.rows[e], kinds[k], static_cast<int32_t>(j - first), matrix.values[e]});
    }
}

void BoundModel::find_gradient(const ModelPoint& point, bool of_switch, Index number, Terms& terms) {
    find_terms(of_switch ? Request::kWatched : STIFFRK_OUTPUT_EVENTS, switches_.inputs(point), point, number,
               terms);
}

void BoundModel::differentiate_handler(int32_t event, int64_t stop, const ModelPoint& point, Terms& terms) {
    find_terms(STIFFRK_OUTPUT_HANDLER, handler_inputs(event, stop, point.t).data(), point, -1, terms);
}

void BoundModel::handle(int32_t event, int64_t stop, double t, double* y) {
    handler_.run(handler_inputs(event, stop, t).data(), y, nullptr, at(t, y).parameters, room_.data());
    std::copy_n(room_.data(), config_->n, y);
}

void BoundModel::multiply_by_parameters(bool transposed, double t, const double* y, const double* v,
                                        double* out) {
    const ModelPoint point = at(t, y);
    const Index count = transposed ? model_->parameters() : config_->n;
    double* const factors = std::copy_n(switches_.inputs(point), 1 + switches_.count(), room_.data());
    std::copy_n(v, config_->n + model_->parameters() - count, factors);
    parameter_products_[transposed].run(room_.data(), y, nullptr, point.parameters, out);
    if (std::isfinite(std::reduce(out, out + count))) return;

    if (by_parameters_.pattern == nullptr) lay_out(by_parameters_, STIFFRK_OUTPUT_RHS, Op::parameter, {});
    const double* value = find_entries(by_parameters_, point);
    std::fill_n(out, count, 0.0);
    by_parameters_.pattern->view().for_each_place(
        [&](Index i, Index j) { out[transposed ? j : i] += *value++ * v[transposed ? i : j]; });
}

/// Returns the start of `room_`.
const double* BoundModel::move(const double* y, double tolerances) {
    for (Index j = 0; j < config_->n; ++j)
        room_[j] = y[j] + tolerances * irregular_share(j) * config_->tolerances().at(j, y[j]);
    return room_.data();
}

BoundModel::Effect BoundModel::find_effect(const ModelPoint& point) {
    const Index n = config_->n;
    double* const before = room_.data() + n;
    double* const here = before + n;
    double* const there = here + n;
    for (const auto& [y, change] : {std::pair{move(point.y, 1), there}, {point.y, here}}) {
        equations_.run(switches_.inputs_before_pass(point), y, point.yp, point.parameters, before);
        equations_.run(switches_.inputs(point), y, point.yp, point.parameters, change);
        for (Index i = 0; i < n; ++i) change[i] -= before[i];
    }
    Effect effect = Effect::none;
    for (Index i = 0; i < n; ++i) {
        const double rounding = kRoundings * kEpsilon * std::abs(before[i]);
        if (std::abs(here[i]) > std::abs(there[i] - here[i]) + rounding) return Effect::jump;
        if (std::abs(there[i]) > rounding) effect = Effect::kink;
    }
    return effect;
}

bool BoundModel::split_jump(const ModelPoint& point, double* parts, Index stride) {
    const Index n = config_->n;
    double* const before = room_.data();
    double* const rest = before + n;
    double* const sizes = rest + n;
    equations_.run(switches_.inputs_before_pass(point), point.y, point.yp, point.parameters, before);
    equations_.run(switches_.inputs(point), point.y, point.yp, point.parameters, rest);
    for (Index i = 0; i < n; ++i) rest[i] -= before[i], sizes[i] = std::abs(before[i]);
    for (const Index k : switches_.passed()) {
        equations_.run(switches_.inputs_before_pass(point, k), point.y, point.yp, point.parameters, parts);
        for (Index i = 0; i < n; ++i) {
            sizes[i] += std::abs(parts[i]);
            rest[i] -= parts[i] -= before[i];
        }
        parts += stride;
    }
    return std::equal(rest, rest + n, sizes, [](double miss, double size) {
        return std::abs(miss) <= kRoundings * kEpsilon * size;
    });
}

bool BoundModel::hold_clear_switches(double t, const double* y) {
    const Index n = config_->n;
    double* const mirrored = room_.data() + n;
    const double* const moved = move(y, 1);
    for (Index j = 0; j < n; ++j) mirrored[j] = 2 * y[j] - moved[j];
    return switches_.hold_clear(at(t, moved), at(t, mirrored));
}

/// An entry that is not finite, as that of a root at zero, is taken a tolerance away, on either side. That is
/// what differences would give, and Newton's iteration can work with it.
const double* BoundModel::find_entries(Matrix& matrix, const ModelPoint& point) {
    const Index count = std::ssize(matrix.rows);
    double* const values = matrix.values.data();
    evaluate(matrix.kernel, point, values, count);
    for (const double side : {1.0, -1.0}) {
        if (all_finite(values, count)) break;
        for (Index j = 0; j < config_->n; ++j)
            room_[j] =
                point.y[j] + side * std::max(config_->tolerances().at(j, point.y[j]), kEpsilon * kEpsilon);
        const double t = point.t + side * kRootEpsilon * std::max(std::abs(point.t), kRootEpsilon);
        evaluate(matrix.kernel, at(t, room_.data(), point.yp), values + count, count);
        for (Index e = 0; e < count; ++e)
            if (!std::isfinite(values[e])) values[e] = values[count + e];
    }
    return values;
}

void BoundModel::fill(Matrix& matrix, const ModelPoint& point, double* storage, Index ld,
                      Index first_column) {
    const double* const values = find_entries(matrix, point);
    const std::vector<int32_t>& starts = matrix.pattern->starts;
    for (Index j = first_column; j < matrix.pattern->size(); ++j, storage += ld)
        for (Index e = starts[j]; e < starts[j + 1]; ++e) storage[matrix.rows[e]] = values[e];
}

int BoundModel::residual(double t, const double* y, const double* yp, double* residual, void* self) {
    BoundModel& m = bound(self);
    m.evaluate(m.equations_, m.at(t, y, yp), residual, m.config_->n);
    return 0;
}

int BoundModel::rhs(double t, const double* y, double* dydt, void* self) {
    return residual(t, y, nullptr, dydt, self);
}

int BoundModel::stages(int32_t count, const double* t, const double* y, double* dydt, int32_t ld,
                       void* self) {
    BoundModel& m = bound(self);
    const Index n = m.config_->n;
    double* const lane_y = m.room_.data();
    double* const lane_f = lane_y + kLanes * n;
    double* const inputs = lane_f + kLanes * n;
    const ModelPoint point = m.at(t[0], y);
    const double* const held = m.switches_.inputs(point);
    for (Index k = 1; k <= m.switches_.count(); ++k) std::fill_n(inputs + k * kLanes, kLanes, held[k]);
    for (Index first = 0; first < count; first += kLanes) {
        const Index used = std::min(kLanes, count - first);
        std::array<const double*, kLanes> points;
        for (Index k = 0; k < kLanes; ++k) {
            inputs[k] = t[first + std::min(k, used - 1)];
            points[k] = y + (first + std::min(k, used - 1)) * ld;
        }
        for (Index i = 0; i < n; ++i)
            for (Index k = 0; k < kLanes; ++k) lane_y[i * kLanes + k] = points[k][i];
        m.stages_.run(inputs, lane_y, nullptr, point.parameters, lane_f);
        for (Index k = 0; k < used; ++k) {
            double* const f = dydt + (first + k) * ld;
            for (Index i = 0; i < n; ++i) f[i] = lane_f[i * kLanes + k];
            if (!m.switches_.empty() && (m.switches_.any_is_free() || !all_finite(f, n)))
                rhs(inputs[k], points[k], f, self);
        }
    }
    return 0;
}

int BoundModel::jacobian(double t, const double* y, double* matrix, int32_t ld, void* self) {
    bound(self).fill(bound(self).by_state_, bound(self).at(t, y), matrix, ld);
    return 0;
}

int BoundModel::sparse_jacobian(double t, const double* y, double* values, void* self) {
    return jacobian(t, y, values, 0, self);
}

int BoundModel::product(double t, const double* y, const double* v, double* product, void* self) {
    BoundModel& m = bound(self);
    const Index n = m.config_->n;
    const ModelPoint point = m.at(t, y);
    double* const factors = std::copy_n(m.switches_.inputs(point), 1 + m.switches_.count(), m.room_.data());
    std::copy_n(v, n, factors);
    m.product_.run(m.room_.data(), y, nullptr, point.parameters, product);
    if (m.switches_.empty() || all_finite(product, n)) return 0;
    std::copy_n(m.switches_.true_inputs(point), 1 + m.switches_.count(), m.room_.data());
    m.product_.run(m.room_.data(), y, nullptr, point.parameters, product);
    return 0;
}

int BoundModel::derivatives(double t, const double* y, const double* yp, double* by_y, double* by_yp,
                            int32_t ld, void* self) {
    BoundModel& m = bound(self);
    m.fill(m.by_state_, m.at(t, y, yp), by_y, ld);
    m.fill(m.by_slope_, m.at(t, y, yp), by_yp, ld);
    return 0;
}

int BoundModel::by_time(double t, const double* y, double* dfdt, void* self) {
    BoundModel& m = bound(self);
    if (m.by_time_.pattern == nullptr) m.lay_out(m.by_time_, STIFFRK_OUTPUT_RHS, Op::time, {});
    std::fill_n(dfdt, m.config_->n, 0.0);
    m.fill(m.by_time_, m.at(t, y), dfdt, 0);
    return 0;
}

int BoundModel::by_parameters(double t, const double* y, double* matrix, int32_t ld, void* self) {
    BoundModel& m = bound(self);
    if (m.by_parameters_.pattern == nullptr)
        m.lay_out(m.by_parameters_, STIFFRK_OUTPUT_RHS, Op::parameter, {});
    m.fill(m.by_parameters_, m.at(t, y), matrix, ld, m.unnamed_parameters());
    return 0;
}

int BoundModel::mass(double t, const double* y, double* values, void* self) {
    bound(self).fill(bound(self).by_slope_, bound(self).at(t, y, y), values, 0);
    return 0;
}

void BoundModel::events(double t, const double* y, double* g) {
    events_.run(&t, y, nullptr, at(t, y).parameters, g);
}

}  // namespace stiffrk
