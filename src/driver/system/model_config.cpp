#include "driver/system/model_config.hpp"

#include "driver/system/bound_model.hpp"

namespace stiffrk {
namespace {

using model::Model;
using model::Op;
using model::Request;

/// Up to this size, and from this share of entries on, the dense solvers are the fastest.
constexpr Index kLargestSmall = 8;
constexpr Index kDenseShare = 3;  ///< one in so many
/// The stages go through the lanes together if f has so many operations for each equation. Below that,
/// transposing them costs more than it saves.
constexpr Index kOperationsForLanes = 12;

const SparseMatrix& pattern_of(const Model& model, int32_t output, Op by, bool holds) {
    return model.function({output, holds, Request::entries, by}).pattern;
}

/// If the model has one.
const SparseMatrix& mass_of(const Model& model) {
    return pattern_of(model, STIFFRK_OUTPUT_MASS, Op::slope, false);
}

bool is_constant(const SparseMatrix& matrix) { return matrix.values.size() == matrix.rows.size(); }

/// That of F holds both derivatives.
SparseMatrix jacobian_pattern(const Config& config) {
    SparseMatrix pattern = SparseMatrix::collect(config.n, [&](const auto& add) {
        for (const Op by : {Op::state, Op::slope})
            if (by == Op::state || config.residual != nullptr)
                pattern_of(*config.model, config.model->equations(), by, config.locates_switches)
                    .view()
                    .for_each_place([&](Index i, Index j) { add(i, j, 0.0); });
    });
    pattern.merge(false);
    pattern.values.clear();
    return pattern;
}

/// A band is taken if it is itself dense.
JacobianConfig choose_layout(const Config& config) {
    SparseMatrix pattern = jacobian_pattern(config);
    const Index n = config.n;
    const Index room = kDenseShare * std::max(n, std::ssize(pattern.rows));
    const Bandwidths band = band_of(pattern.view());
    const LinearLibrary library = config.linear.library;
    const bool may_be_sparse = kHaveSparseSolver && library != LinearLibrary::lapack;
    const bool is_full = n <= kLargestSmall || n * n <= room || (!may_be_sparse && band.width() >= n);
    if (library != LinearLibrary::klu && is_full) return {.is_left_to_model = true};
    if (library != LinearLibrary::klu && (n * band.width() <= room || !may_be_sparse))
        return {.layout = Layout::band, .band = band, .is_left_to_model = true};
    return {.layout = Layout::sparse, .pattern = std::move(pattern), .is_left_to_model = true};
}

/// Sets a callback to the model's own, or to none.
template <class Callback>
void claim(Callback& callback, Callback own, bool is_used, const char* what) {
    if (callback != nullptr && callback != own)
        refuse(STIFFRK_BAD_OPTION, "the callback for %s must be NULL, since the solver has a model", what);
    callback = is_used ? own : nullptr;
}

}  // namespace

void adopt_model(Config& config, std::shared_ptr<const Model> model) {
    const bool has_f = model->equations() == STIFFRK_OUTPUT_RHS;
    config.n = model->n();
    config.f = has_f ? BoundModel::rhs : nullptr;
    config.residual = has_f ? nullptr : BoundModel::residual;
    config.jacobian.is_left_to_model = true;
    config.model_has_handler = model->size(STIFFRK_OUTPUT_HANDLER) > 0;
    config.event_rules.resize(model->size(STIFFRK_OUTPUT_EVENTS));
    if (model->size(STIFFRK_OUTPUT_MASS) > 0) {
        if (const SparseMatrix& mass = mass_of(*model); is_constant(mass) && mass.view().is_finite()) {
            config.mass = mass;
            config.mass.merge(true);
        } else {
            config.mass_function = {.layout = Layout::sparse, .pattern = mass, .sparse = BoundModel::mass};
        }
    }
    config.model = std::move(model);
}

void bind_model(Config& config) {
    if (!config.model) return;
    const model::Traits& traits = config.model->traits(config.locates_switches);
    config.is_autonomous = traits.is_autonomous;
    if (config.bound_revision == config.revision) return;

    JacobianConfig& jacobian = config.jacobian;
    if (jacobian.is_left_to_model) jacobian = choose_layout(config);
    if (jacobian.detected) jacobian = {.layout = Layout::sparse, .pattern = jacobian_pattern(config)};
    const bool has_f = config.residual == nullptr;
    const bool is_dense = jacobian.layout == Layout::full || jacobian.layout == Layout::band;
    claim(jacobian.dense, BoundModel::jacobian, has_f && is_dense, "the Jacobian");
    claim(jacobian.sparse, BoundModel::sparse_jacobian, has_f && jacobian.layout == Layout::sparse,
          "the Jacobian");
    claim(jacobian.product, BoundModel::product, has_f && jacobian.layout == Layout::none, "J v");
    claim(config.derivatives, BoundModel::derivatives, !has_f, "the derivatives of F");
    claim(config.time_derivative, BoundModel::by_time, has_f, "df/dt");
    claim(config.sensitivities.by_parameters, BoundModel::by_parameters, !config.is_implicit(), "df/dp");
    claim(config.batch, BoundModel::stages, has_f && traits.cycles >= kOperationsForLanes * config.n,
          "f in batch form");
    JacobianConfig& mass = config.mass_function;
    claim(mass.dense, BoundModel::jacobian, false, "the mass matrix");
    claim(mass.sparse, BoundModel::mass, mass.sparse != nullptr, "the mass matrix");
    config.bound_revision = config.revision;
}

void check_successor(const Config& config, const Model& other) {
    const Model& model = *config.model;
    for (int32_t output = 0; output < model::kOutputs; ++output)
        if (other.size(output) != model.size(output))
            refuse(STIFFRK_BAD_OPTION, "output %d of the new model has %td values but must have %td", output,
                   other.size(output), model.size(output));
    if (other.parameters() != model.parameters())
        refuse(STIFFRK_BAD_OPTION, "the new model has %td parameters but must have %td", other.parameters(),
               model.parameters());
    if (model.size(STIFFRK_OUTPUT_MASS) == 0 || config.is_implicit()) return;
    const auto parts = [](const SparseMatrix& m) { return std::tie(m.starts, m.rows, m.values); };
    if (parts(mass_of(other)) != parts(mass_of(model)))
        refuse(STIFFRK_BAD_OPTION, "the new model must have the same constant mass matrix");
}

}  // namespace stiffrk
