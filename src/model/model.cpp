#include "model/model.hpp"

#include "base/refusal.hpp"
#include "model/derivatives.hpp"

namespace stiffrk::model {
namespace {

/// For each node of the equations: itself, a few derivatives, and a few routines of each.
constexpr Index kBytesPerNode = 500;
constexpr Index kFixedBytes = 32 << 10;  ///< pages of machine code
constexpr Index kCyclesPerCall = 30;
constexpr std::array kEquations{STIFFRK_OUTPUT_RHS, STIFFRK_OUTPUT_RESIDUAL, STIFFRK_OUTPUT_MASS};

Traits find_traits(const Graph& graph, std::span<const Id> results) {
    Traits traits{.is_autonomous = true,
                  .is_polynomial_in_time = true,
                  .is_smooth = true,
                  .is_continuous = true,
                  .operations = 0,
                  .cycles = 0};
    const std::vector<bool> is_needed = graph.needed_for(results);
    for (Id id = 0; id < graph.size(); ++id) {
        if (!is_needed[id]) continue;
        const Node node = graph[id];
        // Equality holds only for an instant, and the pieces of a table may well meet.
        const bool may_jump = node.op == Op::less || node.op == Op::less_equal || node.op == Op::floor ||
                              node.op == Op::atan2 || (node.op == Op::interval && node.x[2] == 1);
        if (node.op == Op::time) traits.is_autonomous = false;
        if (may_jump && graph.varies(id)) traits.is_continuous = false;
        if ((may_jump || has_kink(node.op) || node.op == Op::interval) && graph.varies(id))
            traits.is_smooth = false;
        if (arity(node.op) == 0) continue;
        ++traits.operations;
        const bool is_call =
            node.op == Op::power || node.op == Op::atan2 || (node.op > Op::sqrt && node.op <= Op::erfc);
        traits.cycles += is_call || node.op > Op::erfc ? kCyclesPerCall : 1;
        if (is_call ? graph.depends(id, Op::time)
                    : node.op == Op::divide && graph.depends(node.x[1], Op::time))
            traits.is_polynomial_in_time = false;
    }
    return traits;
}

}  // namespace

Model::Model(const codegen::Key& key) : n_(key[0]), parameters_(key[1]) {
    outputs_[0] = outputs_[1] = replay(key, graph_);
    std::vector<Id> equations;
    for (const int32_t output : kEquations)
        equations.insert(equations.end(), outputs_[0][output].begin(), outputs_[0][output].end());
    check();
    traits_[0] = find_traits(graph_, equations);
    switches_ = hold_switches(graph_, n_, equations);
    traits_[1] = find_traits(graph_, equations);
    auto next = equations.begin();
    for (const int32_t output : kEquations)
        for (Id& id : outputs_[1][output]) id = *next++;
    bytes_ = kFixedBytes + kBytesPerNode * graph_.size() + 2 * Index{sizeof(int32_t)} * std::ssize(key);
}

void Model::check() const {
    const bool has_f = size(STIFFRK_OUTPUT_RHS) > 0;
    if (has_f == (size(STIFFRK_OUTPUT_RESIDUAL) > 0))
        refuse(STIFFRK_BAD_OPTION, "the model has %s but must have either; see stiffrk_model_set_output",
               has_f ? "both f and F" : "neither f nor F");
    if (!has_f && size(STIFFRK_OUTPUT_MASS) > 0)
        refuse(STIFFRK_BAD_OPTION, "the model has F, and so must have no mass matrix");
    for (int32_t output = 0; output < STIFFRK_OUTPUT_HANDLER; ++output) {
        const std::vector<bool> is_needed = graph_.needed_for(outputs_[0][output]);
        for (Id id = 0; id < std::ssize(is_needed); ++id)
            if (is_needed[id] && graph_[id].op == Op::held)
                refuse(STIFFRK_BAD_OPTION,
                       "output %d depends on the event or the stop, but only the handler may", output);
    }
    for (const int32_t output : {STIFFRK_OUTPUT_RHS, STIFFRK_OUTPUT_EVENTS, STIFFRK_OUTPUT_HANDLER})
        for (Index i = 0; i < size(output); ++i)
            if (graph_.depends(outputs_[0][output][i], Op::slope))
                refuse(STIFFRK_BAD_OPTION, "%s %td (counting from 0) depends on y', but only F and M y' may",
                       output == STIFFRK_OUTPUT_RHS      ? "f's component"
                       : output == STIFFRK_OUTPUT_EVENTS ? "event function"
                                                         : "the handler's component",
                       i);
    if (size(STIFFRK_OUTPUT_MASS) == 0) return;
    std::vector<bool> is_linear(graph_.size());
    for (Id id = 0; id < graph_.size(); ++id) {
        const Node node = graph_[id];
        const auto [a, b, c] = node.x;
        const auto is_free = [&](Id operand) { return !graph_.depends(operand, Op::slope); };
        is_linear[id] = id == Graph::kZero || node.op == Op::slope ||
                        (node.op == Op::negate && is_linear[a]) ||
                        ((node.op == Op::add || node.op == Op::subtract) && is_linear[a] && is_linear[b]) ||
                        ((node.op == Op::multiply || node.op == Op::divide) && is_linear[a] && is_free(b)) ||
                        (node.op == Op::multiply && is_free(a) && is_linear[b]) ||
                        (node.op == Op::select && is_free(a) && is_linear[b] && is_linear[c]);
    }
    for (Index i = 0; i < n_; ++i)
        if (!is_linear[outputs_[0][STIFFRK_OUTPUT_MASS][i]])
            refuse(STIFFRK_BAD_OPTION, "component %td (counting from 0) of M y' must be linear in y'", i);
}

Function Model::derive(const Request& request) const {
    Function made;
    const std::vector<Id>& nodes = request.output == Request::kWatched ? switches_.watched
                                   : request.output == Request::kRates
                                       ? switches_.rates
                                       : outputs_[request.holds][request.output];
    if (request.form == Request::values) made.results = nodes;
    if (request.form == Request::product) made.results = product(graph_, nodes, request.by);
    if (request.form == Request::transposed_product)
        made.results = transposed_product(graph_, nodes, request.by, columns(request.by));
    if (request.form == Request::entries) {
        const std::vector<Entry> entries = differentiate(graph_, nodes, request.by);
        made.pattern = SparseMatrix::collect(columns(request.by), [&](const auto& add) {
            for (const Entry& entry : entries) add(entry.row, entry.column, entry.value);
        });
        std::vector<double>& values = made.pattern.values;
        for (const double id : values) made.results.push_back(static_cast<Id>(id));
        values.clear();
        if (std::ranges::all_of(made.results, [&](Id id) { return graph_[id].op == Op::constant; }))
            for (const Id id : made.results) values.push_back(*graph_.value(id));
    }
    made.cycles = find_traits(graph_, made.results).cycles;
    return made;
}

const Function& Model::function(Request request) const {
    request.holds = request.holds && !switches_.list.empty();
    const std::lock_guard lock(mutex_);
    const auto found = functions_.find(request);
    return found != functions_.end() ? found->second
                                     : functions_.emplace(request, derive(request)).first->second;
}

const Compiled& Model::compiled(Request request, Shape shape) const {
    const Function& wanted = function(request);
    const std::lock_guard lock(mutex_);
    for (const Compiled& each : compiled_)
        if (&each.function == &wanted && each.shape == shape) return each;
    const Index held = request.output == STIFFRK_OUTPUT_HANDLER ? kHandlerInputs
                       : request.holds                          ? std::ssize(switches_.list)
                                                                : 0;
    return compiled_.emplace_back(wanted, shape, lower(graph_, wanted.results, shape, held));
}

void Kernel::compile() {
    const Compiled& found = model_->compiled(request_, shape_);
    temporaries_ = Buffer::uninitialised(found.temporaries());
    compiled_ = &found;
}

}  // namespace stiffrk::model
