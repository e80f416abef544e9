// The functions of model.h, but for that of ensembles.
#include "model.hpp"

#include "driver/system/model_config.hpp"

using namespace stiffrk;
using namespace stiffrk::capi;
using model::Model;
using model::Op;
using model::Recipe;
using model::Request;

namespace {

/// Runs body(), and turns what it throws into a status and a message.
template <class Body>
stiffrk_status reported(const stiffrk_model& handle, const Body& body) {
    const auto fail = [&](const Refusal& refusal) {
        const std::lock_guard lock(handle.mutex);
        handle.message = refusal.text;
        return refusal.status;
    };
    const BriefVisit visit;
    try {
        body();
        return STIFFRK_OK;
    } catch (const Refusal& refusal) {
        return fail(refusal);
    } catch (const std::bad_alloc&) {
        return fail({STIFFRK_OUT_OF_MEMORY, {"memory ran out"}});
    }
}

/// Runs body(recipe) for a function that builds.
template <class Body>
stiffrk_status build(stiffrk_model* handle, const Body& body) {
    if (handle == nullptr) return STIFFRK_BAD_OPTION;
    if (handle->mistake != STIFFRK_OK) return handle->mistake;
    const stiffrk_status status = reported(*handle, [&] {
        if (handle->finished) refuse(STIFFRK_BAD_CALL, "the model is finished, and cannot change");
        body(*handle->recipe);
    });
    if (!handle->finished) handle->mistake = status;
    return status;
}

/// The same for a body that returns a number. Gives -1 if it fails.
template <class Body>
int32_t build_numbered(stiffrk_model* handle, const Body& body) {
    int32_t number = -1;
    build(handle, [&](Recipe& recipe) { number = body(recipe); });
    return number;
}

model::Id add_node(Recipe& recipe, std::span<const int32_t, 4> given, std::span<const double> constants) {
    const model::Id id = recipe.nodes();
    check_range("the number of nodes", id + 1, 0, model::kMostNodes);
    if (given[0] < 0 || given[0] > STIFFRK_OP_STOP)
        refuse(STIFFRK_BAD_OPTION, "the operation of node %d is %d but must be from 0 to %d", id, given[0],
               STIFFRK_OP_STOP);
    if (given[0] >= STIFFRK_OP_EVENT) return recipe.add_node({Op::held, {given[0] - STIFFRK_OP_EVENT}});
    model::Node node{Op{given[0]}, {}};
    const auto take = [&](int k, Index count, const char* what) {
        node.x[k] = given[k + 1];
        if (node.x[k] < 0 || node.x[k] >= count)
            refuse(STIFFRK_BAD_OPTION,
                   "operand %c of node %d is %d but must be one of the %td %s, counting from 0", 'a' + k, id,
                   node.x[k], count, what);
    };
    for (int k = 0; k < arity(node.op); ++k) take(k, id, "earlier nodes");
    if (node.op == Op::state || node.op == Op::slope) take(0, recipe.n(), "components");
    if (node.op == Op::parameter) take(0, recipe.parameters(), "parameters");
    if (node.op == Op::interpolate || node.op == Op::lookup) take(1, recipe.tables(), "tables");
    if (node.op != Op::constant) return recipe.add_node(node);
    take(0, std::ssize(constants), "constants given");
    return recipe.add_constant(constants[node.x[0]]);
}

/// Runs body(model) for a function that reads an output.
template <class Body>
stiffrk_status read(const stiffrk_model* handle, int32_t output, const Body& body) {
    if (handle == nullptr) return STIFFRK_BAD_OPTION;
    if (handle->mistake != STIFFRK_OK) return handle->mistake;
    return reported(*handle, [&] {
        if (!handle->finished) refuse(STIFFRK_BAD_CALL, "the model needs stiffrk_model_finish first");
        check_range("output", output, 0, model::kOutputs - 1);
        if (handle->finished->size(output) == 0)
            refuse(STIFFRK_BAD_OPTION, "output is %d but must be one that the model has", output);
        body(*handle->finished);
    });
}

Request derivative(int32_t output, Request::Form form, int32_t by) {
    check_range("by", by, STIFFRK_OP_TIME, STIFFRK_OP_PARAMETER);
    return {output, false, form, Op{by}};
}

void evaluate(const Model& model, Request request, double t, const double* y, const double* yp,
              const double* parameters, const char* name, double* results,
              std::span<const double> factors = {}) {
    model::Kernel kernel(model, request);
    check_present("y", y);
    if (request.output != STIFFRK_OUTPUT_RHS && request.output != STIFFRK_OUTPUT_EVENTS)
        check_present("yp", yp);
    check_present("parameters", parameters, model.parameters());
    check_present(name, results, std::ssize(kernel.function().results));
    std::vector<double> inputs{t};
    if (request.output == STIFFRK_OUTPUT_HANDLER) inputs.insert(inputs.end(), yp, yp + model::kHandlerInputs);
    inputs.insert(inputs.end(), factors.begin(), factors.end());
    kernel.run(inputs.data(), y, yp, parameters, results);
}

}  // namespace

stiffrk_model* stiffrk_model_create(int32_t n, int32_t parameter_count) {
    if (n < 1 || n > model::kMostNodes || parameter_count < 0 || parameter_count > model::kMostNodes)
        return nullptr;
    try {
        auto handle = std::make_unique<stiffrk_model>();
        handle->recipe.emplace(n, parameter_count);
        return handle.release();
    } catch (const std::bad_alloc&) {
        return nullptr;
    }
}

void stiffrk_model_destroy(stiffrk_model* model) { delete model; }

const char* stiffrk_model_message(const stiffrk_model* model) {
    if (model != nullptr) return model->message.data();
    return "the model is NULL: stiffrk_model_create needs n from 1 and parameter_count from 0 to 67108864, "
           "and memory";
}

stiffrk_node stiffrk_model_constant(stiffrk_model* model, double value) {
    return build_numbered(model, [&](Recipe& recipe) {
        return add_node(recipe, std::array<int32_t, 4>{STIFFRK_OP_CONSTANT}, {&value, 1});
    });
}

stiffrk_node stiffrk_model_node(stiffrk_model* model, int32_t operation, int32_t a, int32_t b, int32_t c) {
    return build_numbered(model, [&](Recipe& recipe) {
        return add_node(recipe, std::array{operation, a, b, c}, {});
    });
}

stiffrk_status stiffrk_model_append(stiffrk_model* model, int32_t count, const int32_t* nodes,
                                    int32_t constant_count, const double* constants) {
    return build(model, [&](Recipe& recipe) {
        check_range("count", count, 0, model::kMostNodes);
        check_range("constant_count", constant_count, 0, INT64_MAX);
        check_present("nodes", nodes, count);
        check_present("constants", constants, constant_count);
        for (Index k = 0; k < count; ++k)
            add_node(recipe, std::span<const int32_t, 4>(nodes + 4 * k, 4),
                     {constants, constants + constant_count});
    });
}

int32_t stiffrk_model_table(stiffrk_model* model, int32_t count, const double* knots, const double* values) {
    return build_numbered(model, [&](Recipe& recipe) {
        double previous = -INFINITY;
        check_range("count", count, 1, model::kMostNodes);
        check_each("knots", knots, count, "finite, and no less than the one before",
                   [&](double knot) { return is_finite(knot) && knot >= std::exchange(previous, knot); });
        check_each("values", values, count, "finite", is_finite);
        return recipe.add_table({knots, knots + count}, {values, values + count});
    });
}

stiffrk_status stiffrk_model_set_output(stiffrk_model* model, int32_t output, int32_t count,
                                        const stiffrk_node* nodes) {
    return build(model, [&](Recipe& recipe) {
        check_range("output", output, 0, model::kOutputs - 1);
        check_range("count", count, 0, model::kMostNodes);
        if (output != STIFFRK_OUTPUT_EVENTS && count != recipe.n())
            refuse(STIFFRK_BAD_OPTION, "count is %d but must be n = %d for output %d", count, recipe.n(),
                   output);
        check_each("nodes", nodes, count, "a node of the model",
                   [&](stiffrk_node id) { return id >= 0 && id < recipe.nodes(); });
        recipe.set_output(output, {nodes, nodes + count});
    });
}

stiffrk_status stiffrk_model_finish(stiffrk_model* model) {
    if (finished(model)) return STIFFRK_OK;
    return build(model, [&](const Recipe& recipe) {
        model->finished = codegen::cached<Model>(recipe.key());
        model->recipe.reset();
    });
}

int64_t stiffrk_model_property(const stiffrk_model* model, int32_t property) {
    if (!finished(model)) return -1;
    const Model& m = *model->finished;
    const auto values = std::to_array<int64_t>(
        {m.n(), m.parameters(), m.size(STIFFRK_OUTPUT_EVENTS), m.traits(false).operations,
         std::ssize(m.switches().list), m.traits(true).is_autonomous, m.traits(true).is_smooth,
         static_cast<int64_t>(reinterpret_cast<uintptr_t>(&m) / alignof(Model))});
    return property >= 0 && property < std::ssize(values) ? values[property] : -1;
}

stiffrk_status stiffrk_model_evaluate(const stiffrk_model* model, int32_t output, double t, const double* y,
                                      const double* yp, const double* parameters, double* values) {
    return read(model, output,
                [&](const Model& m) { evaluate(m, {output}, t, y, yp, parameters, "values", values); });
}

stiffrk_status stiffrk_model_pattern(const stiffrk_model* model, int32_t output, int32_t by, int32_t* starts,
                                     int32_t* rows) {
    return read(model, output, [&](const Model& m) {
        const SparseMatrix& pattern = m.function(derivative(output, Request::entries, by)).pattern;
        if (starts != nullptr) std::ranges::copy(pattern.starts, starts);
        if (rows != nullptr) std::ranges::copy(pattern.rows, rows);
    });
}

stiffrk_status stiffrk_model_derivative(const stiffrk_model* model, int32_t output, int32_t by, double t,
                                        const double* y, const double* yp, const double* parameters,
                                        double* values) {
    return read(model, output, [&](const Model& m) {
        evaluate(m, derivative(output, Request::entries, by), t, y, yp, parameters, "values", values);
    });
}

stiffrk_status stiffrk_model_product(const stiffrk_model* model, int32_t output, int32_t by,
                                     int32_t transposed, double t, const double* y, const double* yp,
                                     const double* parameters, const double* v, double* product) {
    return read(model, output, [&](const Model& m) {
        check_range("transposed", transposed, 0, 1);
        const Request request =
            derivative(output, transposed == 1 ? Request::transposed_product : Request::product, by);
        const Index count = transposed == 1 ? m.size(output) : m.columns(request.by);
        check_present("v", v, count);
        evaluate(m, request, t, y, yp, parameters, "product", product, {v, v + count});
    });
}

stiffrk_solver* stiffrk_create_from_model(const stiffrk_model* model, void* user) {
    if (!finished(model)) return nullptr;
    std::unique_ptr<stiffrk_solver> solver(new (std::nothrow) stiffrk_solver);
    const auto adopt = [&](Config& config) {
        config.user = user;
        adopt_model(config, model->finished);
    };
    return set(solver.get(), adopt) == STIFFRK_OK ? solver.release() : nullptr;
}

stiffrk_status stiffrk_set_switching(stiffrk_solver* solver, int32_t locates) {
    return reshape(solver, [&](Config& config) {
        check_range("locates", locates, 0, 1);
        config.locates_switches = locates == 1;
    });
}

stiffrk_status stiffrk_replace_model(stiffrk_solver* solver, const stiffrk_model* model) {
    if (solver == nullptr) return STIFFRK_BAD_OPTION;
    Config& config = solver->config;
    if (!solver->busy || !config.model || !solver->run->may_replace_model())
        return solver->report.fail(
            STIFFRK_BAD_CALL, "only the handler or the observer of a solver with a model may replace that");
    const BriefVisit visit;
    try {
        if (!finished(model)) refuse(STIFFRK_BAD_OPTION, "the new model must be a finished one");
        if (model->finished == config.model) return STIFFRK_OK;
        check_successor(config, *model->finished);
        solver->run->replace_model(model->finished);
        config.model = model->finished;
        return STIFFRK_OK;
    } catch (const Refusal& refusal) {
        return solver->report.fail(refusal);
    } catch (const std::bad_alloc&) {
        return solver->report.fail(STIFFRK_OUT_OF_MEMORY, "memory ran out");
    }
}
